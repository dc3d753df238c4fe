// The folder that `sync` keeps. The installers lay it out too, so a shell script can write every part of it.
import type { TargetEntry } from "../metadata/documents.ts";
import { isExecutable } from "../metadata/target-fields.ts";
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
  locks: ".tufseal/locks",
} as const;

export interface SyncState {
  format: 1;
  /** Without any secret. */
  settings: Settings;
  /** The fields of `sync` that choose a release and its files. */
  selection: Record<string, unknown>;
  /** The folders in `releases`, by their names. */
  current?: string;
  previous?: string;
}

/** A target, and its place in a release's folder. */
export interface PlannedTarget {
  name: string;
  path: string;
  length: number;
  sha256: string;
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
  return { name, path, length: entry.length, sha256: entry.hashes.sha256 ?? "", ...how };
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
