import { shortId } from "../../metadata/signatures.ts";
import type { WriteResult } from "../../results.ts";
import type { Repository } from "../../trust/repository.ts";
import { onlineDuties } from "../commit.ts";
import { announce, ownersOf, type Plan, queuesNear, type Work } from "../publish.ts";
import { type Publisher, Superseded } from "../publisher.ts";
import { canSatisfy } from "../requirements.ts";
import { Desk } from "./desk.ts";
import { park, pendingHeads } from "./park.ts";
import type { Sound } from "./review.ts";

/**
 * A new version of a role makes the changes that wait for it stale. So a job that can publish first countersigns those
 * that are ready, and replays. A change to keys does not: it may be removing the very key that parked them.
 * True if the draft must take other version numbers.
 */
export async function yieldToWaiting(publisher: Publisher, base: Repository, plan: Plan): Promise<boolean> {
  const { host, free } = publisher;
  const desk = await Desk.open(publisher, base, queuesNear(plan));
  const owners = ownersOf(plan);
  const isOwn = ({ structural, queue }: Sound): boolean => !structural && owners.includes(queue);
  const ready = plan.structural ? [] : await desk.publishable(desk.sound.filter(isOwn));
  if (ready.length > 0) {
    await desk.countersign(ready);
    const digests = ready.map(({ digest }) => shortId(digest)).join(", ");
    host.emit({ type: "info", message: `Published what was ready in pending/ first: ${digests}` });
    throw new Superseded();
  }
  let claimed = false;
  const edited = new Set(plan.edits.map(({ role }) => role));
  for (const { digest, queue, documents } of desk.sound) {
    const overtaken = [...documents].filter(([role]) => edited.has(role));
    if (overtaken.length === 0) continue;
    const message = `this makes the waiting change ${shortId(digest)} to role ${queue} stale`;
    host.emit({ type: "warning", message: `${message}: if it is still wanted, run the job that made it again` });
    // If this job dies before its swap, its files must not hold the versions that others have signed.
    for (const [role, { signed }] of overtaken) {
      if (role !== "root") free.set(role, Math.max(free.get(role) ?? 0, signed.version + 1));
    }
    claimed = true;
  }
  return claimed;
}

/** For work that the live roles satisfy: does it after the waiting changes, if they would undo it. */
export async function redo(
  publisher: Publisher,
  base: Repository,
  work: Work,
  onLive: Plan,
): Promise<WriteResult | undefined> {
  const { keyring } = publisher;
  const owners = ownersOf(onLive);
  await keyring.open(...owners);
  const { view, heads } = await pendingHeads(publisher, base, await Desk.open(publisher, base, owners), () => {});
  const plan = heads.length > 0 ? await work({ base, view, order: base.snapshot.signed.version + 1 }) : onLive;
  if (plan.edits.length === 0) return undefined;
  if (await canSatisfy(keyring, onlineDuties(base, base.root.signed))) {
    await announce(publisher, plan, "published");
    await yieldToWaiting(publisher, base, onLive);
  }
  return park(publisher, base, work, onLive);
}
