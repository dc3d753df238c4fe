// The folder that `sync` keeps. The installers lay it out too, so a shell script can write every part of it.
import { canonical, sha256 } from "../metadata/canonical.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import { isExecutable, promotionOf } from "../metadata/target-fields.ts";
import type { Settings } from "../schema/settings.ts";

/** Paths below the folder. */
export const LAYOUT = {
  /** A link to one of `releases`. Where no link can be made, that release's folder itself. */
  current: "current",
  releases: "releases",
  own: ".tufseal",
  state: ".tufseal/sync.json",
  /** The trusted metadata. Its `root.json` is the pin. */
  metadata: ".tufseal/metadata",
  /** `ID.json` for each of `releases`. */
  records: ".tufseal/releases",
  /** Unfinished downloads, and the archives that were unpacked, each named by its hash. */
  downloads: ".tufseal/downloads",
  /** A release that is being put together. */
  staging: ".tufseal/staging",
  locks: ".tufseal/locks",
} as const;

export interface SyncState {
  format: 1;
  /** Without any secret. */
  settings: Settings;
  /** The fields of `sync` that choose a release and its files. */
  selection: Record<string, unknown>;
  /** Tells the pin that was given last from a new one. */
  pin?: string;
  /** These name folders in `releases`. A switch has ended once `current` names the folder that the link does. */
  current?: string;
  previous?: string;
  /** Written before a switch. After one that was taken back, it spares the next try its downloads. */
  next?: string;
  /** Was left because it was altered, or because its switch never ended. A program may still run from it. */
  spare?: string;
  /** The switch to `next` has not ended until a command has succeeded. */
  needs_command?: true;
}

/** A target, and its place in a release's folder. */
export interface PlannedTarget {
  name: string;
  path: string;
  length: number;
  /** Names its content. For a target that another tool signed without a SHA-256, it is the digest of its hashes. */
  sha256: string;
  /** The original of a promoted copy, whose revocation still counts when the channel has moved on. */
  from?: string;
  executable?: true;
  /** Its entries take its place. */
  unpack?: true;
}

/** What a release's folder was made from. */
export interface ReleaseRecord {
  release: string;
  targets: PlannedTarget[];
}

export function plannedTarget(
  { name, entry }: { name: string; entry: TargetEntry },
  path: string,
  unpack: boolean,
): PlannedTarget {
  const how = unpack ? { unpack } : isExecutable(entry) && { executable: true as const };
  const { length, hashes } = entry;
  const digest = /^[0-9a-f]{64}$/.exec(hashes.sha256 ?? "")?.[0] ?? sha256(canonical(hashes));
  const from = promotionOf(entry)?.from;
  return { name, path, length, sha256: digest, ...(from && { from }), ...how };
}

/** The start of a name for a release's folder, which every file system and shell takes as it is. */
export function releaseFolderName(release: string): string {
  return (
    release
      .replace(/^[^A-Za-z0-9]+/, "")
      .replace(/[^\w.+-]/g, "_")
      .slice(0, 60) || "release"
  );
}

/** Whether two folders that were made from these hold the same. */
export function isSameRelease(one: ReleaseRecord | undefined, other: ReleaseRecord): boolean {
  const byName = new Map(one?.targets.map((target) => [target.name, target]));
  const isKnown = (target: PlannedTarget): boolean =>
    (["path", "sha256", "executable", "unpack"] as const).every(
      (key) => byName.get(target.name)?.[key] === target[key],
    );
  return one?.release === other.release && byName.size === other.targets.length && other.targets.every(isKnown);
}
