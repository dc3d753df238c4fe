import { TufsealError } from "../errors.ts";
import { extensionOf } from "../metadata/extension.ts";
import { lifetimeOf } from "../metadata/lifetime.ts";
import { logListingOf } from "../metadata/log-listing.ts";
import { headlinesOf } from "../report/log.ts";
import type { StatusResult } from "../results.ts";
import { type Repository, readTimestamp } from "../trust/repository.ts";
import { History, readCheckpoint } from "./read.ts";
import { revivedBy } from "./revived.ts";
import { requireCheckpoint, requireCurrent, requireNoLoss, verifyLog } from "./verify.ts";

const RECENT_ENTRIES = 10;
/** A change that is not logged is found by comparing role files, so of a role this large only the newest is shown. */
const LARGE_ROLE_BYTES = 1_000_000;

/** The log's lag and its newest entries, and what is wrong with it. With `deep`, every entry is proved. */
export async function historyStatus(live: Repository, deep = false) {
  const [problems, warnings]: [string[], string[]] = [[], []];
  const noting = (list: string[]) => (error: unknown) => {
    if (!(error instanceof TufsealError)) throw error;
    list.push(error.message);
    return undefined;
  };
  const read = async (): Promise<StatusResult["history"]> => {
    const listing = logListingOf(live.root.signed);
    const history = await History.of(live, listing && (await readCheckpoint(live.source)));
    const lag = await history.lag();
    if (lag) await check(history);
    const [oldest, now] = [lag?.oldestUnlogged, live.trusted.policy.now.getTime()];
    if (oldest && now - Date.parse(oldest) > lifetimeOf(live.timestamp.signed) * 1000)
      warnings.push(`what was published since ${oldest} is not logged yet: run "tufseal refresh" with the history key`);
    const isLarge = Object.values(live.snapshot.signed.meta).some(({ length = 0 }) => length > LARGE_ROLE_BYTES);
    const { entries } = await history.entries({
      last: isLarge && (lag?.unlogged ?? Infinity) > 1 ? 1 : RECENT_ENTRIES,
    });
    // Until the return is logged, `check` reports it.
    const revived =
      entries.some(({ returned, index }) => returned !== undefined && index !== undefined) &&
      revivedBy(entries.toReversed());
    if (revived) problems.push(revived);
    const recent = entries.map((entry) => {
      return {
        snapshot: entry.snapshot,
        time: entry.time,
        by: entry.by,
        madeBy: entry.madeBy,
        changes: headlinesOf(entry),
      };
    });
    return { ...lag, recent };
  };
  const check = async (history: History): Promise<void> => {
    await requireNoLoss(history);
    // A site may serve only what clients need.
    if (!history.checkpoint)
      await requireCheckpoint(history).catch(noting(/^https?:/.test(live.source.location) ? warnings : problems));
    const { last } = await history.backlog();
    const recovered = extensionOf(live.timestamp.signed).recovered?.slice(0, 19) ?? "";
    const faults: string[] = [];
    await requireCurrent(history).catch(noting(faults));
    if (deep && faults.length === 0 && history.checkpoint?.isSignedNow) await verifyLog(history, undefined);
    // The checkpoint was read after the state, so it is ahead if jobs have published and appended meanwhile.
    if (faults.length === 0 || !(await readTimestamp(live.source)).bytes.equals(live.timestamp.bytes)) return;
    (recovered >= (last?.loggedAt?.slice(0, 19) ?? "") ? warnings : problems).push(...faults);
  };
  const history = await read().catch(noting(logListingOf(live.root.signed)?.key ? problems : warnings));
  return { history, problems, warnings };
}
