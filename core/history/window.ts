// Which changes lie in a window of time, when the job that made them may have lied about the time and about itself.
import { isAbsolute } from "node:path";
import { quoteNames } from "../artifacts/names.ts";
import { rolePath } from "../metadata/file-names.ts";
import type { Actor, LogEntry } from "../results.ts";
import type { Store } from "../stores/store.ts";
import { type Filter, matcherOf } from "./filter.ts";
import type { History } from "./read.ts";

export type Bounds = Pick<Filter, "until" | "by"> & { since: Date };

export interface WindowEntry {
  entry: LogEntry;
  /** The list of what it added also holds the work of earlier jobs, whose entries are lost. */
  coversLost: boolean;
  /** Whether its change to this role, or to one release there, is in the window. */
  takes(role: string, release?: string): boolean;
}

export interface Window {
  /** From the window's start up to now, oldest first. */
  entries: WindowEntry[];
  /** What lies outside the window only by its signer's word. */
  doubts: string[];
}

/** How many changes before the window are looked at, where nothing proves that they are older. */
const LOOKED_BACK = 20;
/** No honest job signs with a clock that is further off than this. */
const SKEW_MS = 3_600_000;

interface Dated {
  entry: LogEntry;
  side: "before" | "within" | "after";
  /** Someone other than the signer vouches for the side. */
  isProved: boolean;
}

export async function readWindow(history: History, store: Store, bounds: Bounds): Promise<Window> {
  const dated = await datedEntries(history, store, bounds);
  const first = dated.findLastIndex(({ side }) => side !== "before");
  const entries = dated
    .slice(0, first + 1)
    .reverse()
    .map((one) => windowEntry(one, bounds));
  const unproved = (side: Dated["side"]) =>
    dated.flatMap((one) => (one.side === side && !one.isProved ? one.entry.added.targets : []));
  const within = new Set(dated.flatMap(({ entry, side }) => (side === "within" ? entry : [])));
  const ofOthers = entries.flatMap(({ entry, takes }) =>
    within.has(entry) ? entry.added.targets.filter(({ role, releases }) => !takes(role, releases.at(-1))) : [],
  );
  const doubt = (claim: string, targets: LogEntry["added"]["targets"]): string[] => {
    const names = new Set(targets.map(({ name, releases, drafts }) => releases.at(-1) ?? drafts?.at(-1) ?? name));
    return names.size > 0
      ? [`only the signer says that ${quoteNames([...names], 20)} ${claim}: compare with your builds`]
      : [];
  };
  const lost = entries.find(({ entry, coversLost }) => coversLost && within.has(entry));
  return {
    entries,
    doubts: [
      ...doubt("came before the window", unproved("before")),
      ...doubt("came after the window", unproved("after")),
      ...doubt("came from another job", ofOthers),
      ...(lost
        ? [
            `the changes before snapshot ${lost.entry.snapshot} are lost, so what they signed is judged by the time in each release`,
          ]
        : []),
    ],
  };
}

function windowEntry({ entry, side }: Dated, { since, until, by }: Bounds): WindowEntry {
  // A change that names no job may be anyone's.
  const isSuspect = (actor: Actor | undefined) =>
    !actor || matcherOf({ by })({ ...entry, by: actor, madeBy: undefined });
  const isWithin = (time: string | undefined) =>
    !!time && new Date(time) >= since && !(until && new Date(time) > until);
  return {
    entry,
    coversLost: Boolean(entry.gap || entry.start || (entry.snapshot > 1 && !entry.previous && entry.by)),
    takes: (role, release) =>
      (side === "within" && isSuspect(entry.by)) ||
      (entry.madeBy ?? []).some((maker) => {
        const isOwn =
          maker.role === role && (!release || maker.releases.length === 0 || maker.releases.includes(release));
        return isOwn && (side === "within" || isWithin(maker.time)) && isSuspect(maker);
      }),
  };
}

/** Newest first, back to the first entry that is proved to be older than the window. */
async function datedEntries(history: History, store: Store, bounds: Bounds): Promise<Dated[]> {
  // Whoever writes a folder can choose the times there, and a git commit's time is only the signer's word again.
  const hasOwnClock = store.location.startsWith("s3:");
  const writtenAt = async (path: string): Promise<Date | undefined> => {
    const file = hasOwnClock || isAbsolute(store.location) ? await store.stat(path) : undefined;
    // S3's times are whole seconds, of which `stat` gives the end.
    return file && new Date(file.modified.getTime() - (hasOwnClock ? 999 : 0));
  };
  // In a store that was copied or restored since, every file is new.
  const hasTimes = ((await writtenAt(rolePath("root", 1))) ?? bounds.since) < bounds.since;
  const dated: Dated[] = [];
  let before = 0;
  for (let last = 2 * LOOKED_BACK; ; last *= 4) {
    const { entries } = await history.entries({ last });
    for (const entry of entries.slice(dated.length)) {
      const isClaimed = !!entry.time && sideOf(new Date(entry.time), bounds) === "within";
      // An entry of a return has no file of its own.
      const asksStore = hasTimes && !isClaimed && entry.returned !== entry.snapshot;
      const written = asksStore ? await writtenAt(rolePath("snapshot", entry.snapshot)) : undefined;
      const one = placed(entry, written, bounds, dated.at(-1));
      dated.push({
        ...one,
        isProved: one.isProved || (hasOwnClock && !!written && sideOf(written, bounds) === one.side),
      });
      if (one.side === "before" && (dated.at(-1)?.isProved || ++before === LOOKED_BACK)) return dated;
    }
    if (entries.length < last) return dated;
  }
}

/** One sign that it is within the window is enough, unless the log had it before the window began. */
function placed(entry: LogEntry, written: Date | undefined, bounds: Bounds, next: Dated | undefined): Dated {
  const [time, claimed, logged] = [entry.time, entry.claimedTime, entry.loggedAt].map((one) =>
    one ? new Date(one) : undefined,
  );
  if (logged && logged < bounds.since) return { entry, side: "before", isProved: true };
  const sides = [time, claimed, written].flatMap((one) => (one ? sideOf(one, bounds) : []));
  const [side = next?.side === "before" ? "before" : "within"] = sides;
  const lie = time && claimed ? claimed.getTime() - time.getTime() : 0;
  const isLiedAway = side === "before" ? lie < -SKEW_MS : lie > SKEW_MS;
  return { entry, side: sides.includes("within") || isLiedAway ? "within" : side, isProved: false };
}

function sideOf(time: Date, { since, until }: Bounds): Dated["side"] {
  return time < since ? "before" : until && time > until ? "after" : "within";
}
