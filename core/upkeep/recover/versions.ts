// The versions that clients and publishers may have seen, which a recovery must go above.
import { dictionary } from "../../json.ts";
import type { Mark } from "../../keys/signer.ts";
import type { MetaEntry, Snapshot } from "../../metadata/documents.ts";
import type { Publisher } from "../../state/job.ts";
import { departureFrom } from "../../trust/history.ts";
import { snapshotEntry } from "../../trust/trusted-set.ts";
import type { LostChanges } from "./lost-changes.ts";
import type { Recovery } from "./state.ts";

/** Only a thief raises a version beyond this, and going above it would leave no room for later ones. */
const HIGHEST_FOLLOWED = 2 ** 48;

export interface SeenVersions {
  timestamps: number[];
  snapshot: number;
  /** The highest entry of each role in the snapshots after the chosen one. */
  roles: Snapshot["meta"];
  /** The store may have lost higher ones. */
  isIncomplete: boolean;
}

export function isFollowed(version: number): boolean {
  return version < HIGHEST_FOLLOWED;
}

export function seenVersions(recovery: Recovery, marks: readonly Mark[], { states, logs }: LostChanges): SeenVersions {
  const { live, later, timestamp, seen, lost } = recovery;
  const snapshots = [...later, ...states, ...(lost && seen ? [seen] : [])].map(({ snapshot }) => snapshot.signed);
  const known = Math.max(live.snapshot.signed.version, ...snapshots.map(({ version }) => version));
  return {
    timestamps: [timestamp?.signed, seen?.timestamp.signed, ...marks].map((one) => one?.version ?? 0),
    snapshot: Math.max(known, ...marks.map(({ snapshot = 0 }) => snapshot)),
    roles: highestListed(snapshots),
    isIncomplete: hasUnknownVersions(recovery, marks, known) || logs.some(({ snapshot }) => snapshot > known),
  };
}

/** A version that was lost with its file is unknown, but no count of publishes outruns the seconds of the clock. */
export function numberAbove({ free, host }: Publisher, seen: SeenVersions, roles: readonly { role: string }[]): void {
  const seconds = Math.floor(host.now().getTime() / 1000);
  const goAbove = (role: string, versions: number[], isLost: boolean): void => {
    const next = versions.filter(isFollowed).map((version) => version + 1);
    free.set(role, Math.max(free.get(role) ?? 0, isLost ? seconds : 0, ...next));
  };
  goAbove("timestamp", seen.timestamps, true);
  goAbove("snapshot", [seen.snapshot], seen.isIncomplete);
  for (const { role } of roles) goAbove(role, [seen.roles[`${role}.json`]?.version ?? 0], seen.isIncomplete);
}

/** Whether the store may have lost roles of which neither it nor this machine knows the versions. */
function hasUnknownVersions({ live, timestamp, later, lost }: Recovery, marks: readonly Mark[], lastSnapshot: number) {
  if (marks.length === 0) {
    // Only a backup gives a reason to name the snapshot that is current already.
    const isCurrent = timestamp && snapshotEntry(timestamp).version === live.snapshot.signed.version;
    return lost !== undefined || (isCurrent === true && later.length === 0);
  }
  return marks.some((mark) => {
    const departs = timestamp && departureFrom(mark, timestamp) !== undefined;
    if (mark.snapshot === undefined) return departs;
    return mark.snapshot > lastSnapshot || (departs && timestamp.signed.version >= mark.version);
  });
}

function highestListed(snapshots: readonly Snapshot[]): Snapshot["meta"] {
  const highest = dictionary<MetaEntry>();
  for (const [file, entry] of snapshots.flatMap(({ meta }) => Object.entries(meta))) {
    if (entry.version > (highest[file]?.version ?? 0)) highest[file] = entry;
  }
  return highest;
}
