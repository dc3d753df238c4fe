import { hasCode } from "../errors.ts";
import { type LogListing, logListingOf } from "../metadata/log-listing.ts";
import type { LogLag, LogResult } from "../results.ts";
import type { Source } from "../stores/store.ts";
import { openRepository, type Reader, startTrust } from "../trust/open.ts";
import { type Repository, readRepository } from "../trust/repository.ts";
import { type Backlog, entriesOf, findBacklog } from "./backlog.ts";
import { CHECKPOINT_BYTES, CHECKPOINT_PATH } from "./checkpoint.ts";
import { withChanges } from "./entry.ts";
import { type Filter, matcherOf } from "./filter.ts";
import { type Link, Snapshots } from "./snapshots.ts";
import { StoredLog, type TrustedCheckpoint, trustCheckpoint } from "./stored-log.ts";

/** Read this before the live state. A checkpoint that is read after it may be ahead, which looks like a rollback. */
export async function readCheckpoint(source: Source): Promise<Buffer | undefined> {
  return (await source.read(CHECKPOINT_PATH, CHECKPOINT_BYTES))?.bytes;
}

/** Needs no key. Unless it is `strict`, it also reads a store that has gone back, since that is when it is needed. */
export async function openHistory(session: Reader, { strict = false } = {}): Promise<History> {
  const source = await session.source();
  const checkpoint = readCheckpoint(source);
  await Promise.allSettled([checkpoint]);
  const live = await openRepository(session, { acceptExpired: true }).catch(async (error: unknown) => {
    if (strict || !hasCode(error, "rollback")) throw error;
    session.host.emit({ type: "warning", message: error.message });
    const { root } = await startTrust(session, source);
    return readRepository(source, root, { now: session.host.now(), acceptExpired: true });
  });
  // Where there is no log, a reader need not have access to its folder.
  return History.of(live, logListingOf(live.root.signed) && (await checkpoint));
}

/** A repository's changes: those in its log, if it has one, and those that its snapshots show. */
export class History {
  #backlog: Promise<Backlog> | undefined;

  private constructor(
    readonly snapshots: Snapshots,
    readonly listing: LogListing | undefined,
    readonly checkpoint: TrustedCheckpoint | undefined,
    readonly log: StoredLog | undefined,
  ) {}

  /** `source` has the log's files. */
  static async of(live: Repository, bytes: Buffer | undefined, source = live.source): Promise<History> {
    const snapshots = new Snapshots(live);
    const listing = logListingOf(live.root.signed);
    const checkpoint = listing && bytes && (await trustCheckpoint(snapshots, bytes));
    return new History(snapshots, listing, checkpoint, checkpoint && new StoredLog(source, checkpoint, listing.origin));
  }

  get live(): Repository {
    return this.snapshots.live;
  }

  backlog(): Promise<Backlog> {
    this.#backlog ??= findBacklog(this.snapshots, this.log);
    return this.#backlog;
  }

  /** Undefined if the repository keeps no log. */
  async lag(): Promise<LogLag | undefined> {
    if (!this.listing?.key) return undefined;
    const { links } = await this.backlog();
    const oldestUnlogged = links.find(({ time }) => time)?.time;
    return { size: this.log?.size ?? 0, unlogged: links.length, ...(oldestUnlogged && { oldestUnlogged }) };
  }

  /** Newest first. */
  async entries(filter: Filter = {}): Promise<Pick<LogResult, "entries" | "endsAt">> {
    const { since, last = Infinity } = filter;
    const matches = matcherOf(filter);
    const isTooOld = ({ time }: Pick<Link, "time">): boolean => Boolean(since && time && new Date(time) < since);
    const entries: LogResult["entries"] = [];
    const takesAll = Object.entries(filter).every(([name, value]) => name === "last" || value === undefined);
    const backlog = await (takesAll && !this.log
      ? findBacklog(this.snapshots, undefined, (_, count) => count >= last)
      : this.backlog());
    let oldest: LogResult["entries"][number] | undefined;
    for await (const entry of this.#newestFirst(wantedOf(backlog, isTooOld, takesAll ? last : Infinity), isTooOld)) {
      oldest = entry;
      if (matches(entry)) entries.push(entry);
      if (entries.length === last) break;
    }
    return { entries, ...(oldest?.start && { endsAt: { snapshot: oldest.snapshot, time: oldest.time } }) };
  }

  async *#newestFirst(backlog: Backlog, isTooOld: (entry: Pick<Link, "time">) => boolean) {
    yield* (await entriesOf(this.snapshots, this.log, backlog)).reverse();
    for (let index = backlog.base ? -1 : (this.log?.size ?? 0) - 1; this.log && index >= 0; index--) {
      const stored = await this.log.at(index);
      if (isTooOld(stored)) return;
      yield await withChanges(this.live.source, stored);
    }
  }
}

/** Goes from the oldest link, since a later one may claim any time. */
function wantedOf(backlog: Backlog, isTooOld: (link: Pick<Link, "time">) => boolean, most: number): Backlog {
  const { links, last } = backlog;
  const wanted = links.findIndex((link) => !isTooOld(link));
  const old = last && !isTooOld(last) ? 0 : wanted < 0 ? links.length : wanted;
  const cut = Math.max(old, links.length - most);
  if (cut === 0) return backlog;
  return { links: links.slice(cut), last, marks: {}, base: links[cut - 1] };
}
