import { mendAliases } from "../commit/aliases.ts";
import { commit, unchanged } from "../commit/commit.ts";
import { signChange } from "../commit/signed-change.ts";
import { type CheckedChange, check, inspectFor } from "../gate/check.ts";
import { refuseExpired } from "../gate/usable/expired.ts";
import { requireConsistentSnapshots } from "../gate/usable/form.ts";
import { refuseRetired } from "../keys/retired.ts";
import { anyWaiting } from "../pending/queue.ts";
import type { WriteResult } from "../results.ts";
import {
  announce,
  type Basis,
  basisOf,
  candidateOf,
  nextRoles,
  type PlannedChange,
  type Planner,
  queuesNear,
  queuesOf,
  withIndexedOwners,
} from "../roles/planned-change.ts";
import { finish, type Publisher, replay } from "../state/job.ts";
import { readLive } from "../state/live.ts";
import { canSatisfy } from "../state/needs.ts";
import { orphanedCopies, orphanProblems } from "../state/orphans.ts";
import { binding, onlineSigners } from "../state/required-signers.ts";
import { stateOf } from "../state/watermark.ts";

// Most jobs find nothing waiting, and do not load this.
const waiting = () => import("../pending/ready-first.ts");

/** A command's write. A dry run says what the outcome would be, and stops before the first write. */
export async function publish(publisher: Publisher, command: Planner, { dryRun = false } = {}): Promise<WriteResult> {
  const planner: Planner = async (basis) => withIndexedOwners(basis.overlay, await command(basis));
  // Vault answers while the store is being read; a failure shows when the keys are needed.
  publisher.keyring.open("snapshot", "timestamp").catch(() => {});
  const result = await replay(publisher, async () => {
    const basis = basisOf(await readLive(publisher, { toPublish: true }));
    const planned = await planner(basis);
    if (planned.targets && !planned.withdraws) {
      const [names, renewed] = [planned.targets.map(({ name }) => name), planned.roles.map(({ role }) => role)];
      await refuseExpired(basis.overlay, names, publisher.host.now(), new Set(renewed));
    }
    const outcome = await outcomeOf(publisher, basis, planned);
    if (outcome !== "unchanged") requireConsistentSnapshots(planned.root ?? basis.live.root.signed);
    if (dryRun) return rehearse(publisher, basis, planned, outcome);
    if (outcome === "unchanged") return leaveUnchanged(publisher, basis, planner, planned);
    if (outcome === "parked") return (await import("../pending/park.ts")).park(publisher, basis, planner, planned);
    return publishPlanned(publisher, basis, planned);
  });
  if (!publisher.leftCopies) return result;
  const orphans = await orphanedCopies(basisOf(await readLive(publisher)).overlay);
  return { ...result, problems: [...(result.problems ?? []), ...orphanProblems(orphans)] };
}

/** Upload, check, sign and commit. The upload comes first because it also gives the hashes. */
export async function publishPlanned(
  publisher: Publisher,
  { live, overlay }: Basis,
  planned: PlannedChange,
): Promise<WriteResult> {
  const { store } = publisher;
  await announce(publisher, planned, "published");
  const changes = (await planned.changes?.(false)) ?? [];
  const checkPlanned = async (): Promise<CheckedChange> => {
    const roles = await nextRoles(publisher, overlay, planned.roles, changes);
    const change = { candidates: [candidateOf(planned, roles)], online: planned.online };
    if (planned.replaces) return check(publisher, planned.replaces, { ...change, returnsTo: overlay });
    return check(publisher, overlay, change);
  };
  const checked = await checkPlanned();
  await planned.confirm?.(checked);
  // pending/ is read as late as can be, and at no cost in time, since Vault is signing meanwhile.
  let [signed, waits] = await Promise.all([signChange(publisher, checked), anyWaiting(store, queuesNear(planned))]);
  const renumbered = waits && (await (await waiting()).publishReadyFirst(publisher, live, planned));
  if (renumbered) signed = await signChange(publisher, await checkPlanned());
  const result = await commit(publisher, signed, planned);
  leaveForRegistries(publisher, planned, "published");
  return result;
}

async function outcomeOf(
  { keyring }: Publisher,
  { live }: Basis,
  { roles, root, online }: PlannedChange,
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
  planner: Planner,
  planned: PlannedChange,
): Promise<WriteResult> {
  const waits = await anyWaiting(publisher.store, queuesOf(planned));
  const redone = waits && (await (await waiting()).redoAfterWaiting(publisher, basis, planner, planned));
  if (redone) return redone;
  await announce(publisher, planned, "unchanged");
  await planned.changes?.(false);
  await mendAliases(publisher, basis.live, planned.targets?.map(({ name }) => name) ?? []);
  await finish(publisher, "Restore missing artifacts");
  leaveForRegistries(publisher, planned, "unchanged");
  return unchanged(publisher, basis.live);
}

/** Beside its effect, the registries follow what a job was given: an earlier run may have died before it reached them. */
function leaveForRegistries(
  { session }: Publisher,
  { targets = [], allow }: PlannedChange,
  outcome: WriteResult["outcome"],
) {
  const work = session.registryWork;
  const names = targets.map(({ name }) => name);
  work.given = work.given.concat(names);
  if (outcome === "unchanged") work.sweep = work.sweep.concat(names);
  // While the top role did not verify, no job could tell which images are released.
  if (allow?.strand || allow?.empty?.size || allow?.adopt?.has("targets")) work.sweepFor = "all";
}

async function rehearse(
  publisher: Publisher,
  { live, overlay }: Basis,
  planned: PlannedChange,
  outcome: WriteResult["outcome"],
): Promise<WriteResult> {
  await announce(publisher, planned, outcome);
  const roles = await nextRoles(publisher, overlay, planned.roles, (await planned.changes?.(true)) ?? []);
  if (outcome !== "unchanged") await inspectFor(publisher, overlay, candidateOf(planned, roles));
  return { outcome, dryRun: true, roles: [], pending: [], state: stateOf(live.timestamp) };
}
