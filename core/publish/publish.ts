import { refuseRetired } from "../keys/retired.ts";
import type { WriteResult } from "../results.ts";
import { mendAliases } from "./commit/aliases.ts";
import { commit, unchanged } from "./commit/commit.ts";
import { signChange } from "./commit/signed-change.ts";
import {
  announce,
  type Basis,
  basisOf,
  candidateOf,
  type Draft,
  type Drafter,
  nextRoles,
  queuesNear,
  queuesOf,
  withIndexedOwners,
} from "./draft/draft.ts";
import { finish, type Publisher, replay } from "./job.ts";
import { anyWaiting } from "./pending/queue.ts";
import { type CheckedChange, check, inspectFor } from "./rules/check.ts";
import { refuseExpired } from "./rules/expired.ts";
import { requireConsistentSnapshots } from "./rules/form.ts";
import { readLive } from "./state/live.ts";
import { binding, canSatisfy, onlineSigners } from "./state/required-signers.ts";
import { stateOf } from "./state/watermark.ts";

// Most jobs find nothing waiting, and do not load this.
const waiting = () => import("./pending/ready-first.ts");

/** A command's write. A dry run says what the outcome would be, and stops before the first write. */
export function publish(publisher: Publisher, command: Drafter, { dryRun = false } = {}): Promise<WriteResult> {
  const drafter: Drafter = async (basis) => withIndexedOwners(basis.overlay, await command(basis));
  // Vault answers while the store is being read; a failure shows when the keys are needed.
  publisher.keyring.open("snapshot", "timestamp").catch(() => {});
  return replay(publisher, async () => {
    const basis = basisOf(await readLive(publisher, { toPublish: true }));
    const draft = await drafter(basis);
    if (draft.targets && !draft.withdraws) {
      const [names, renewed] = [draft.targets.map(({ name }) => name), draft.roles.map(({ role }) => role)];
      await refuseExpired(basis.overlay, names, publisher.host.now(), new Set(renewed));
    }
    const outcome = await outcomeOf(publisher, basis, draft);
    if (outcome !== "unchanged") requireConsistentSnapshots(draft.root ?? basis.live.root.signed);
    if (dryRun) return rehearse(publisher, basis, draft, outcome);
    if (outcome === "unchanged") return leaveUnchanged(publisher, basis, drafter, draft);
    if (outcome === "parked") return (await import("./pending/park.ts")).park(publisher, basis, drafter, draft);
    return publishDraft(publisher, basis, draft);
  });
}

/** Upload, check, sign and commit. The upload comes first because it also gives the hashes. */
export async function publishDraft(publisher: Publisher, { live, overlay }: Basis, draft: Draft): Promise<WriteResult> {
  const { store } = publisher;
  await announce(publisher, draft, "published");
  const changes = (await draft.changes?.(false)) ?? [];
  const checkDraft = async (): Promise<CheckedChange> => {
    const roles = await nextRoles(publisher, overlay, draft.roles, changes);
    const change = { candidates: [candidateOf(draft, roles)], online: draft.online };
    if (draft.replaces) return check(publisher, draft.replaces, { ...change, returnsTo: overlay });
    return check(publisher, overlay, change);
  };
  const checked = await checkDraft();
  await draft.confirm?.(checked);
  // pending/ is read as late as can be, and at no cost in time, since Vault is signing meanwhile.
  let [signed, waits] = await Promise.all([signChange(publisher, checked), anyWaiting(store, queuesNear(draft))]);
  const renumbered = waits && (await (await waiting()).publishReadyFirst(publisher, live, draft));
  if (renumbered) signed = await signChange(publisher, await checkDraft());
  const result = await commit(publisher, signed, draft);
  leaveForRegistries(publisher, draft, "published");
  return result;
}

async function outcomeOf(
  { keyring }: Publisher,
  { live }: Basis,
  { roles, root, online }: Draft,
): Promise<WriteResult["outcome"]> {
  if (roles.length === 0) return online ? "published" : "unchanged";
  const signers = [...roles, ...onlineSigners(live, root ?? live.root.signed)];
  if (await canSatisfy(keyring, signers)) return "published";
  // What nobody can sign any more would wait for ever.
  for (const one of signers)
    for (const { authority } of binding(one))
      refuseRetired(one.owner, authority, keyring.retired(one.owner, authority));
  return "parked";
}

async function leaveUnchanged(
  publisher: Publisher,
  basis: Basis,
  drafter: Drafter,
  draft: Draft,
): Promise<WriteResult> {
  const waits = await anyWaiting(publisher.store, queuesOf(draft));
  const redone = waits && (await (await waiting()).redoAfterWaiting(publisher, basis, drafter, draft));
  if (redone) return redone;
  await announce(publisher, draft, "unchanged");
  await draft.changes?.(false);
  await mendAliases(publisher, basis.live, draft.targets?.map(({ name }) => name) ?? []);
  await finish(publisher, "Restore missing artifacts");
  leaveForRegistries(publisher, draft, "unchanged");
  return unchanged(publisher, basis.live);
}

/** Beside its effect, the registries follow what a job was given: an earlier run may have died before it reached them. */
function leaveForRegistries({ session }: Publisher, { targets = [], allow }: Draft, outcome: WriteResult["outcome"]) {
  const work = session.registryWork;
  const names = targets.map(({ name }) => name);
  work.given = work.given.concat(names);
  if (outcome === "unchanged") work.sweep = work.sweep.concat(names);
  if (allow?.strand || allow?.empty?.size) work.sweepFor = "all";
}

async function rehearse(
  publisher: Publisher,
  { live, overlay }: Basis,
  draft: Draft,
  outcome: WriteResult["outcome"],
): Promise<WriteResult> {
  await announce(publisher, draft, outcome);
  const roles = await nextRoles(publisher, overlay, draft.roles, (await draft.changes?.(true)) ?? []);
  if (outcome !== "unchanged") await inspectFor(publisher, overlay, candidateOf(draft, roles));
  return { outcome, dryRun: true, roles: [], pending: [], state: stateOf(live.timestamp) };
}
