// `clone` leaves a mark for each timestamp that it swaps in. The mark holds the version of the snapshot that the copy
// served until then, and its age says since when it has not. A store whose live timestamp has no mark is no clone:
// it is the original, or has been published to since.
import { mapLimited } from "../concurrency.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "../metadata/canonical.ts";
import { TIMESTAMP_PATH } from "../metadata/file-names.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Entry, Store } from "../stores/store.ts";

const MARK_BYTES = 64;

export function cloneMarkPath(timestamp: Buffer): string {
  return `metadata/${sha256(timestamp)}.cloned`;
}

export function isCloneMark(path: string): boolean {
  return /^metadata\/[0-9a-f]{64}\.cloned$/.test(path);
}

export async function isClone(store: Store): Promise<boolean> {
  const timestamp = await store.read(TIMESTAMP_PATH, LIMITS.timestampBytes);
  return !!timestamp && !!(await store.stat(cloneMarkPath(timestamp.bytes)));
}

/** Before the swap from `old` to `timestamp`. The mark of a run that died is written again, since its age counts. */
export async function markAsClone(store: Store, timestamp: Buffer, old: Buffer | undefined, replacedSnapshot = 0) {
  const path = cloneMarkPath(timestamp);
  const stored = await store.read(path, MARK_BYTES);
  if (stored && old?.equals(timestamp)) return undefined;
  const bytes = Buffer.from(`${replacedSnapshot}\n`);
  await store.swap(path, bytes, stored?.tag);
  return { path, size: bytes.length };
}

/** The versions of the snapshots that a clone has served since the cutoff. */
export function replacedSnapshots(store: Store, files: readonly Entry[], cutoff: Date): Promise<number[]> {
  const marks = files.filter(({ path, modified }) => isCloneMark(path) && modified > cutoff);
  return mapLimited(
    marks,
    DEFAULT_PARALLEL,
    async ({ path }) => Number((await store.read(path, MARK_BYTES))?.bytes) || 0,
  );
}
