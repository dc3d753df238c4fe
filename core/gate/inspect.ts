import { mapLimited } from "../concurrency.ts";
import { sameJson } from "../metadata/canonical.ts";
import type { Root, TargetEntry, Targets } from "../metadata/documents.ts";
import { type Extension, extensionOf } from "../metadata/extension.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { type DelegationGraph, readGraph } from "../state/graph.ts";
import { renamedAway } from "../state/renamed-roles.ts";
import type { NextRole } from "../state/required-signers.ts";
import { signersIn } from "../state/required-signers.ts";
import { isRoleFault, type RoleOverlay } from "../state/role-overlay.ts";
import type { Candidate } from "./change.ts";
import { checkDelegations } from "./delegations.ts";
import {
  droppedBins,
  type Effect,
  type EntryChange,
  effectDigest,
  effectOfEntries,
  effectOfTrust,
  entryChanges,
  type Revision,
} from "./effect.ts";
import { checkEntryEffect, checkSignedEffect, checkUnsignedEffect, unintendedEffects } from "./effects.ts";
import { checkOverwrites } from "./overwrites.ts";
import { refuse } from "./refuse.ts";
import { checkNotRejected } from "./rejected.ts";
import { checkIndexes } from "./release-index.ts";
import { checkChannelsStayLive, checkPromotedIsLive } from "./usable/channels.ts";
import { checkContent, checkForm } from "./usable/form.ts";
import { checkNameOrder } from "./usable/name-order.ts";
import { checkDescent, checkSuccessor } from "./versions.ts";
import { checkNotWithdrawn, checkOriginalsStand } from "./withdrawn.ts";

/** What a candidate would do. */
export interface Inspection {
  roles: NextRole[];
  revisions: Revision[];
  /** Entries that are new or changed. */
  added: { name: string; entry: TargetEntry }[];
  changesTrust: boolean;
  lifetimes: Extension["online"];
  effect: Effect;
  effectDigest: string;
  /** The graph that it leaves. Absent for a command that changes no trust. */
  graph?: DelegationGraph;
}

/** Applies every rule that depends on the roles alone, and not on signatures or the store. */
export async function inspect(before: RoleOverlay, candidate: Candidate, now: Date): Promise<Inspection> {
  const { origin, documents, allow = {} } = candidate;
  if (origin !== "command") checkNotRejected(before.live, documents);
  await checkDescent(before, candidate);
  const after = before.with(documents);
  const known = candidate.signers ? undefined : await readGraph(before);
  const previous = await verifiedVersions(before, candidate, known);
  const changesTrust = [...documents].some(([role, { signed }]) => {
    const old = previous.get(role);
    return role === "root" || !old || !sameJson(signed.delegations, old.delegations);
  });
  const graph = changesTrust ? await readGraph(after, { bins: true }) : known;
  if (changesTrust) await checkDelegations(before, graph as DelegationGraph, documents, allow);

  const given = new Map(candidate.signers?.map((signers) => [signers.role, signers]));
  const roles = [...documents].map(([role, document]) => {
    const signers = graph ? signersIn(graph, role, after.root?.signed, before.root?.signed) : given.get(role);
    return { ...(signers ?? refuse(`no delegation leads to role ${role}`)), document };
  });
  for (const role of roles) checkSuccessor(role, before.versionOf(role.role), origin === "command", now);
  const revisions = roles.map(({ role, owner, document }) => ({
    role,
    owner,
    before: previous.get(role),
    after: document.signed,
  }));
  const changes = revisions.flatMap(entryChanges);
  if (!changesTrust) checkNameOrder(documents, revisions, changes);
  if (origin !== "command") checkContent(graph as DelegationGraph, documents, changes);
  if (origin === "proposal") await checkForm(before, documents, changes, now);

  const effect = changesTrust ? await effectOfTrust(before, after) : await effectOfEntries(before, after, changes);
  const dropped = [...(await droppedBins(before, revisions)), ...(await renamedAway(before, revisions))];
  const top = documents.get("root") ?? documents.get("targets");
  const inspection: Inspection = {
    roles,
    revisions: [...revisions, ...dropped],
    added: changes.flatMap(({ name, after: entry }) => (entry ? [{ name, entry }] : [])),
    changesTrust,
    lifetimes: top && extensionOf(top.signed).online,
    effect,
    graph,
    // A release that is published at once never needs it.
    get effectDigest() {
      return effectDigest(effect, dropped);
    },
  };
  await checkEffect(before, after, candidate, inspection, changes);
  return inspection;
}

/** A command may do what it allows, a proposal what it signed, and a file what `accept` shows. */
async function checkEffect(
  before: RoleOverlay,
  after: RoleOverlay,
  candidate: Candidate,
  inspection: Inspection,
  changes: EntryChange[],
) {
  const { origin, documents, allow = {} } = candidate;
  const { effect, changesTrust } = inspection;
  const intents =
    origin === "proposal" ? [...documents.values()].flatMap(({ signed }) => extensionOf(signed).intent ?? []) : [];
  const signed = intents.length > 0;
  if (!changesTrust && origin !== "file")
    await checkEntryEffect(after, changes, effect, signed ? { uncover: true } : allow);
  if (signed) checkSignedEffect(documents, effect, inspection.effectDigest);
  else if (changesTrust && origin === "proposal") await checkUnsignedEffect(before, documents, effect);

  if (changesTrust && origin === "command") {
    const problems = unintendedEffects(effect, allow);
    if (problems.length > 0) refuse(problems.join("\n"));
  }
  // A change of trust shows its signers every target that it brings to light.
  const shown = changesTrust && (signed || origin === "command");
  if (origin !== "command") await checkIndexes(before, documents);
  if (!changesTrust && origin !== "file")
    checkOverwrites(effect, changes, origin === "command" ? allow : { replace: true });
  if (!changesTrust && origin === "proposal") await checkChannelsStayLive(before, after, effect);
  if (!shown) await checkOriginalsStand(before, effect);
  if (!changesTrust && origin === "proposal") await checkPromotedIsLive(before, effect);
  if (!shown && !allow.restore && !intents.some(({ restore }) => restore)) await checkNotWithdrawn(before, effect);
}

/** Each role's present version, if clients trust it. */
async function verifiedVersions(
  before: RoleOverlay,
  { documents, signers = [] }: Candidate,
  graph: DelegationGraph | undefined,
) {
  const routed = new Map(
    signers.map(({ role, requirements }) => [role, requirements.map(({ authority }) => authority)]),
  );
  const versions = new Map<string, Root | Targets | undefined>([["root", before.root?.signed]]);
  await mapLimited(
    [...documents.keys()].filter((role) => role !== "root"),
    DEFAULT_PARALLEL,
    async (role) => {
      const authorities = routed.get(role) ?? graph?.get(role)?.steps.map(({ edge }) => edge.authority) ?? [];
      try {
        for (const authority of authorities)
          versions.set(role, await before.load({ role, authority, terminating: false, bin: false }));
      } catch (error) {
        if (!isRoleFault(error)) throw error;
        versions.delete(role);
      }
    },
  );
  return versions;
}
