import { reuseRoleFile } from "../commit/role-files.ts";
import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { entryChanges } from "../gate/effect.ts";
import { type Inspection, inspect } from "../gate/inspect.ts";
import { refuse } from "../gate/refuse.ts";
import { checkSize } from "../gate/usable/size.ts";
import { missingArtifact } from "../gate/usable/stored.ts";
import { checkDescent } from "../gate/versions.ts";
import { sameJson } from "../metadata/canonical.ts";
import { withSignatures } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import { checkSignatures } from "../metadata/signatures.ts";
import { promotionOf } from "../metadata/target-fields.ts";
import { removalsForDigest } from "../releases/stored.ts";
import { differences } from "../roles/differences/index.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { DelegationGraph } from "../state/graph.ts";
import { type NextRole, withValidSignatures } from "../state/required-signers.ts";
import { documentsOf, type RoleOverlay } from "../state/role-overlay.ts";
import { chainOf, type Step } from "../trust/lookup.ts";
import type { Parked } from "./proposal.ts";
import { queuesFor } from "./proposal.ts";
import type { Unreadable } from "./queue.ts";

/** A proposal that descends from the live roles and breaks no rule. It may still lack signatures. */
export interface ValidProposal extends Parked, Inspection {
  state: "valid";
  /** The role that users know it by: the first of `queues`. */
  queue: string;
  /** The roles under which it waits. */
  queues: string[];
  /** The waiting proposals that it builds on, oldest first. */
  ancestors: ValidProposal[];
  /** Whether a key that is trusted now vouches for the whole change. If not, anyone may have written it. */
  endorsed: boolean;
  /** Why it cannot be published as it is, although signing again would mend that. */
  missing?: string;
  /** The digest of a fully signed change to the same role, which the publisher takes first. */
  displacedBy?: string;
  /** If it has variants: all of it, as `pending/` holds it. `documents` may be one of those variants. */
  stored?: Parked;
  /** The roles as it leaves them. */
  after: RoleOverlay;
}

/** One proposal as the queues hold it. Each copy has the same signed parts, and perhaps other signatures. */
export interface Copies {
  entries: [Parked | Unreadable, ...(Parked | Unreadable)[]];
  queues: string[];
}

/** In an offline file, where proposals come without their queues. */
export const ANY_QUEUE = "";

/** Throws unless the proposal is valid on top of its ancestors. */
export async function judge(
  live: RoleOverlay,
  copies: Copies,
  ancestors: ValidProposal[],
  now: Date,
): Promise<ValidProposal> {
  const entries = copies.entries as [Parked, ...Parked[]];
  const [{ digest, documents }] = entries;
  // Where one parent builds on all the rest, their links were checked when it was judged.
  const parent = ancestors.find((one) => one.ancestors.length === ancestors.length - 1);
  let overlay = parent?.after ?? live;
  for (const ancestor of parent ? [] : ancestors) {
    await checkDescent(overlay, { origin: "proposal", documents: ancestor.documents });
    overlay = overlay.with(ancestor.documents);
  }
  const inspection = await inspect(overlay, { origin: "proposal", documents }, now);
  const { changesTrust } = inspection;
  const owners = inspection.roles.map(({ owner }) => owner);
  const found = copies.queues.filter((role) => role === ANY_QUEUE || owners.includes(role));
  if (found.length === 0) refuse(`it waits under role ${copies.queues[0]}, which it does not change`);
  if (ancestors.length > 0 && (changesTrust || ancestors.some((one) => one.changesTrust))) {
    refuse("a change to keys or delegations must build on the published roles alone");
  }
  const signed = inspection.roles.map((role) => withAllSignatures(role, entries));
  const endorsed = isEndorsed(signed, inspection.graph as DelegationGraph);
  if (!endorsed && !changesTrust && inspection.added.length > 0) {
    throw new TufsealError("signature", `no key of role ${found[0] || owners[0]} has signed it`);
  }
  // What cannot be shown to an approver cannot be approved.
  if (changesTrust) differences(inspection.revisions);
  const roles = await mapLimited(signed, DEFAULT_PARALLEL, async (role) => {
    checkSize(role.role, role.document);
    return live.live ? reuseRoleFile(live.live.source, role) : role;
  });
  const missing = live.live && (await missingArtifact(live.live, inspection));
  const queues = [...new Set([...found.filter((role) => role !== ANY_QUEUE), ...queuesFor(roles, changesTrust)])];
  const place = { digest, queue: queues[0] as string, queues, ancestors };
  const own = { documents: documentsOf(roles), roles, after: overlay.with(documentsOf(roles)) };
  return { ...inspection, ...place, ...own, state: "valid", endorsed, missing };
}

/** The valid signatures of all the copies, and nothing else. */
function withAllSignatures(role: NextRole, copies: readonly Parked[]): NextRole {
  const valid = copies.map(({ documents }) => withValidSignatures(role, documents.get(role.role) ?? role.document));
  return { ...role, document: valid.reduce((all, one) => withSignatures(all, one.signatures)) };
}

/** The roles at the top of the change answer to live keys, and sign the digest that binds the rest. */
function isEndorsed(roles: readonly NextRole[], graph: DelegationGraph): boolean {
  const names = new Set(roles.map(({ role }) => role));
  const isBelowAnother = (step: Step): boolean =>
    chainOf(step)
      .slice(0, -1)
      .some((above) => names.has(above));
  const isTop = (role: string): boolean =>
    names.has("root") ? role === "root" : !graph.get(role)?.steps.every(isBelowAnother);
  return roles.every(({ role, document, requirements }) => {
    const trusted = role === "root" ? requirements.slice(0, 1) : requirements;
    return !isTop(role) || trusted.every(({ authority }) => checkSignatures(document, authority).signed.length > 0);
  });
}

/** Whether all that it does is to change what a channel serves, so that its effect's digest covers the whole of it. */
export function onlyPromotes({ changesTrust, added, revisions, effect }: ValidProposal): boolean {
  const keepsRecords = revisions.every(
    ({ before, after }) =>
      before?._type === "targets" &&
      after._type === "targets" &&
      sameJson(removalsForDigest(before), removalsForDigest(after)),
  );
  const isAllSeen = revisions.flatMap(entryChanges).length === effect.targets.length;
  return !changesTrust && keepsRecords && isAllSeen && added.some(({ entry }) => promotionOf(entry));
}

/** A reviewer has seen the original, so a variant may do nothing else. */
export function standsInFor(variant: ValidProposal, original: Parked): boolean {
  const effects = [...original.documents.values()].map(({ signed }) => extensionOf(signed).intent?.effect);
  return onlyPromotes(variant) && effects.every((effect) => effect === variant.effectDigest);
}
