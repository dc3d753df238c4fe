import { shortId } from "../metadata/signatures.ts";
import type { WriteResult } from "../results.ts";
import {
  announce,
  type Basis,
  type PlannedChange,
  type Planner,
  queuesNear,
  queuesOf,
} from "../roles/planned-change.ts";
import type { Publisher } from "../state/job.ts";
import { canSatisfy } from "../state/needs.ts";
import { onlineSigners } from "../state/required-signers.ts";
import type { Repository } from "../trust/repository.ts";
import { withAncestors } from "./choose.ts";
import { park, pendingHeads } from "./park.ts";
import { PendingQueues } from "./pending-queues.ts";
import { altersSigners } from "./priority.ts";

/**
 * A new version of a role makes the changes that wait for it stale. So a release first publishes those that are ready,
 * and starts again. A change of trust does not: it may be removing the very key that parked them.
 * True if the plan must take other version numbers.
 */
export async function publishReadyFirst(
  publisher: Publisher,
  live: Repository,
  planned: PlannedChange,
): Promise<boolean> {
  const { host, free } = publisher;
  const queues = await PendingQueues.open(publisher, live, queuesNear(planned));
  const owners = queuesOf(planned);
  const own = queues.valid.filter((one) => !one.changesTrust && one.queues.some((role) => owners.includes(role)));
  const before = [
    ...queues.valid.filter((one) => altersSigners(one, planned.roles)),
    ...withAncestors(queues.valid, own),
  ];
  const ready = planned.changesTrust || planned.passesPending ? [] : await queues.publishable(before);
  if (ready.length > 0) return queues.publishFirst(ready);

  let claimed = false;
  const edited = new Set(planned.roles.map(({ role }) => role));
  for (const { digest, queue, documents, revisions } of queues.valid) {
    // A change of trust has the queue of a role that it renames among its own.
    if (!revisions.some(({ role }) => edited.has(role)) && !(planned.changesTrust && owners.includes(queue))) continue;
    const message = `this makes the pending change ${shortId(digest)} to role ${queue} stale`;
    host.emit({ type: "warning", message: `${message}: if it is still wanted, run the job that made it again` });
    // If this job dies before its swap, its files must not hold the versions that others have signed.
    for (const [role, { signed }] of documents) {
      if (role !== "root" && edited.has(role)) free.set(role, Math.max(free.get(role) ?? 0, signed.version + 1));
    }
    claimed = true;
  }
  return claimed;
}

/**
 * For work that the live roles already satisfy, while a waiting change would undo it, as when a target is signed again
 * whose revocation waits. The work is then done after that change.
 */
export async function redoAfterWaiting(
  publisher: Publisher,
  basis: Basis,
  planner: Planner,
  onLive: PlannedChange,
): Promise<WriteResult | undefined> {
  if (onLive.passesPending) return undefined;
  const { keyring } = publisher;
  const { live } = basis;
  const owners = queuesOf(onLive);
  await keyring.open(...owners);
  const queues = await PendingQueues.open(publisher, live, owners);
  const { overlay, heads } = await pendingHeads(publisher, basis, queues, onLive);
  const planned = heads.length > 0 ? await planner({ ...basis, overlay }) : onLive;
  if (planned.roles.length === 0) return undefined;
  if (await canSatisfy(keyring, onlineSigners(live, live.root.signed))) {
    await announce(publisher, planned, "published");
    await publishReadyFirst(publisher, live, onLive);
  }
  return park(publisher, basis, planner, onLive);
}
