import { TufsealError } from "../errors.ts";
import type { LogEntry } from "../results.ts";
import { entriesOf } from "./backlog.ts";
import { CHECKPOINT_BYTES, CHECKPOINT_PATH, compareHeads, LOST_PATH, seriesOf, type TreeHead } from "./checkpoint.ts";
import { Contents } from "./contents.ts";
import { TILE_WIDTH } from "./merkle.ts";
import { unlessLost } from "./past-state.ts";
import type { History } from "./read.ts";
import { trustCheckpoint } from "./stored-log.ts";
import { missingFromLog } from "./tree.ts";

export const RESTART = `Restore history/ from a clone or a newer backup, or go on without those entries with "tufseal refresh --restart-log"`;

export function lostEntries(known: TreeHead, stored: TreeHead | undefined): TufsealError {
  const held = !stored ? "none" : stored.origin === known.origin ? stored.size : "an earlier log";
  const problem = `the log has had ${known.size} entries, but the store holds ${held}: it was put back, or has lost files`;
  return new TufsealError("rollback", `${problem}. ${RESTART}`);
}

/** Throws if an append has found that the store lacks entries which were signed. */
export async function requireNoLoss({ snapshots, checkpoint, listing, log, live }: History): Promise<void> {
  const file = await live.source.read(LOST_PATH, CHECKPOINT_BYTES);
  const lost = file && (await trustCheckpoint(snapshots, file.bytes, LOST_PATH).catch(unlessLost));
  if (!lost || !listing) return;
  if (compareHeads(lost, checkpoint, listing.origin) > 0) throw lostEntries(lost, checkpoint);
  if (lost.origin === checkpoint?.origin && !(await log?.tree.extends(lost))) throw forkedLog(lost);
}

export function forkedLog({ size }: TreeHead): TufsealError {
  return new TufsealError(
    "rollback",
    `the stored log is not the one whose ${size} entries the history key has signed. ${RESTART}`,
  );
}

export async function requireCheckpoint({ checkpoint, log, live }: History) {
  if (checkpoint && log) return { checkpoint, log };
  const { code, message } = missingFromLog(live.source, CHECKPOINT_PATH);
  throw new TufsealError(code, `${message}. If the log is new, "tufseal refresh" starts it`);
}

/** Throws unless the live state is that of the log's last entry, or follows from it. */
export async function requireCurrent(history: History): Promise<void> {
  const { last, marks } = await history.backlog();
  const record = `If that was meant, "tufseal refresh" records it`;
  if (marks.returned !== undefined) {
    const problem = `the store was put back to snapshot ${marks.returned}, although the log ends at snapshot ${last?.snapshot}`;
    throw new TufsealError("rollback", `${problem}, or a cache serves an old timestamp. ${record}`);
  }
  if (marks.gap) {
    const problem = `the live state does not follow from the log's last entry, snapshot ${last?.snapshot}`;
    throw new TufsealError("mismatch", `${problem}: the snapshots between them are missing or altered. ${record}`);
  }
}

/**
 * Proves every entry, and that replaying them gives the live state. With a checkpoint that was verified before, it
 * proves that the log extends it, and reads only what is new. Gives the entries that a reader should know about.
 */
export async function verifyLog(history: History, saved: TreeHead | undefined): Promise<LogEntry[]> {
  const { snapshots, listing } = history;
  if (saved && !history.checkpoint) throw lostEntries(saved, undefined);
  if (!listing?.key) {
    const fix = `add "history: { key: REF }" to the config, and run "tufseal apply"`;
    throw new TufsealError("not-found", `the repository keeps no log, so there is nothing to verify: ${fix}`);
  }
  await requireNoLoss(history);
  const { checkpoint, log } = await requireCheckpoint(history);
  if (!checkpoint.isSignedNow) {
    const problem = `${CHECKPOINT_PATH} is signed by a history key that was replaced since`;
    throw new TufsealError("signature", `${problem}: "tufseal refresh" signs it with the new one`);
  }
  if (saved) await requireExtension(history, saved);
  await requireCurrent(history);
  const replayed = new Contents();
  const breaks: LogEntry[] = [];
  const known = saved?.size ?? 0;
  // The bundle that the saved checkpoint ends in is read in any case.
  if (known > 0) await log.tree.bundle(Math.floor((known - 1) / TILE_WIDTH));
  for await (const entry of log.from(known)) {
    if (!saved) replayed.replay(entry);
    if (entry.start || entry.gap || entry.follows || entry.returned !== undefined) breaks.push(entry);
  }
  if (saved) return breaks;
  for (const entry of await entriesOf(snapshots, log, await history.backlog())) replayed.replay(entry);
  const { added, removed } = (await (await snapshots.newest.open()).contents()).changesSince(replayed);
  const [differing] = [added, removed].flatMap((items) => Object.values(items).flat());
  if (!differing) return breaks;
  const problem = `replaying the log does not give the live state: they differ in ${JSON.stringify(differing)}`;
  throw new TufsealError("mismatch", `${problem}. Find out who else holds the history key`);
}

async function requireExtension({ listing, checkpoint, log }: History, saved: TreeHead): Promise<void> {
  if (!listing || !checkpoint || !log) return;
  if (!seriesOf(saved.origin, listing.origin)) {
    const problem = `the saved checkpoint is of the log ${saved.origin}, and this repository's is ${checkpoint.origin}`;
    throw new TufsealError("mismatch", `${problem}: the file is another repository's, or this one was replaced`);
  }
  if (compareHeads(saved, checkpoint, listing.origin) > 0) {
    const error = lostEntries(saved, checkpoint);
    if (!/^https?:/.test(log.source.location)) throw error;
    const advice = "A mirror or a cache may only be behind, so verify the store itself before you repair anything";
    throw new TufsealError(error.code, error.message.replace(RESTART, advice));
  }
  if (saved.origin !== checkpoint.origin) {
    const problem = `the log ${saved.origin} lost entries, as when a store is put back, and was restarted as ${checkpoint.origin}`;
    throw new TufsealError("rollback", `${problem}. If that was meant, keep the saved checkpoint, and name a new file`);
  }
  if (await log.tree.extends(saved)) return;
  const problem = `the log's first ${saved.size} entries are not those of the saved checkpoint`;
  const advice = "Keep both checkpoints, which prove that, and find out who holds the history key";
  throw new TufsealError(
    "rollback",
    `${problem}: the store was put back and written again, or the log was forged. ${advice}`,
  );
}
