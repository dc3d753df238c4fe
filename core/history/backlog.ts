// What was published after the log's last entry, as entries. `refresh` appends these, and `log` shows them meanwhile.
import { extensionOf } from "../metadata/extension.ts";
import type { LogEntry } from "../results.ts";
import { Contents, noItems } from "./contents.ts";
import type { Changes, Header, StoredEntry } from "./entry.ts";
import { type PastState, unlessLost } from "./past-state.ts";
import type { Link, Snapshots } from "./snapshots.ts";
import type { StoredLog } from "./stored-log.ts";

export interface Backlog {
  /** Oldest first. */
  links: Link[];
  /** The log's last entry. */
  last: StoredEntry | undefined;
  /** How the first link stands to that entry, where it does not simply follow it. */
  marks: Pick<Header, "returned" | "gap" | "start" | "follows">;
  /** Where the walk was ended early: the snapshot before the first link. */
  base?: Link;
}

/** Walks back from the live snapshot to one that is logged, or until `isEnough` says that a snapshot is not wanted. */
export async function findBacklog(
  snapshots: Snapshots,
  log: StoredLog | undefined,
  isEnough: (link: Link, count: number) => boolean = () => false,
): Promise<Backlog> {
  const last = log?.size ? await log.at(log.size - 1) : undefined;
  const logged = new Set<string>();
  let unread = log?.size ?? 0;
  let lowest = Infinity;
  // Versions rise, but for a return, so a snapshot above the last entry's costs no reading.
  const isLogged = async ({ snapshot, digest }: Link): Promise<boolean> => {
    while (log && unread > 0 && !logged.has(digest) && lowest >= snapshot) {
      const entry = await log.at(--unread);
      logged.add(entry.digest);
      if (entry.returned === undefined || unread + 1 === log.size) lowest = entry.snapshot;
    }
    return logged.has(digest);
  };
  const links: Link[] = [];
  let link: Link | undefined = snapshots.newest;
  for (; link && !(await isLogged(link)); link = await snapshots.before(link)) {
    if (isEnough(link, links.length)) return { links: links.reverse(), last, marks: {}, base: link };
    links.push(link);
  }
  const [oldest] = links.reverse();
  if (!last) return { links, last, marks: oldest?.isFirst ? {} : { start: true } };
  if (!link) {
    const isBack = oldest && oldest.snapshot <= last.snapshot;
    return { links, last, marks: { gap: true, ...(isBack && { returned: oldest.snapshot }) } };
  }
  const isBack = link.digest !== last.digest || snapshots.newest.root < last.root;
  if (!oldest && (isBack || link.rootDigest !== last.rootDigest)) links.push(liveAgain(snapshots, last));
  return { links, last, marks: isBack ? { returned: link.snapshot } : {} };
}

/** For a live snapshot that the log has already. Its signer did not bring it back, so nobody is named. */
export function liveAgain({ newest, live }: Snapshots, last: Header | undefined): Link {
  const recovered = new Date(extensionOf(live.timestamp.signed).recovered ?? "").toJSON();
  const time = recovered && recovered.slice(0, 19) >= (last?.time?.slice(0, 19) ?? "") ? recovered : undefined;
  return { ...newest, time, by: undefined, madeBy: undefined };
}

/**
 * One entry for each link whose files the store has, oldest first. Each lists what changed since the entry before it,
 * whatever its snapshot was built on, so a revoked target that returns shows as added. `onLost` is told why the live
 * state cannot be read, and may throw.
 */
export async function entriesOf(
  snapshots: Snapshots,
  log: StoredLog | undefined,
  { links, last, base, marks: first }: Backlog,
  onLost: (error: unknown) => void = unlessLost,
): Promise<LogEntry[]> {
  if (links.length === 0) return [];
  const entries: LogEntry[] = [];
  const now = snapshots.live.trusted.policy.now.toISOString();
  // Where the state before is lost, the log itself tells what it held.
  const againstLog = async (state: PastState): Promise<Changes> => {
    const [contents, before] = [await state.contents(), new Contents()];
    for await (const entry of log?.from(0) ?? []) before.replay(entry);
    for (const entry of entries) before.replay(entry);
    return contents.changesSince(before);
  };
  let before = base ? await base.open().catch(unlessLost) : last && (await snapshots.stateOf(last));
  let [marks, floor] = [first, (base ?? last)?.time];
  for (const link of links) {
    const { open, isFirst, madeBy, time: claimed, ...header } = link;
    const isLive = link === links.at(-1);
    const lost = (error: unknown): undefined => void (isLive ? onLost : unlessLost)(error);
    const state = await open().catch(lost);
    let changes = state && before && (await state.changesSince(before).catch(unlessLost));
    if (state && !base) changes ??= await againstLog(state).catch(lost);
    if (!changes) marks = { ...marks, ...(last || base || entries.length > 0 ? { gap: true } : { start: true }) };
    if (!changes && !isLive && !base) continue;
    // A signer can claim any time, but not one before the entry that it follows, nor one that is still to come.
    const earliest = floor && floor <= now ? floor : "";
    const time = claimed && [earliest, claimed, now].sort()[1];
    const lists = changes ?? { roles: [], added: noItems(), removed: noItems() };
    const entry = { ...header, time, claimedTime: time === claimed ? undefined : claimed, ...marks, madeBy, ...lists };
    entries.push(Object.fromEntries(Object.entries(entry).filter(([, value]) => value !== undefined)) as typeof entry);
    [before, marks, floor] = [state, {}, time ?? floor];
  }
  return entries;
}
