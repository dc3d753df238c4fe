import { mapLimited } from "../concurrency.ts";
import { LIMITS } from "../limits.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { Superseded } from "../state/job.ts";
import type { Store } from "../stores/store.ts";
import { CHECKPOINT_PATH, FOLDER, type TreeHead, tileFolder } from "./checkpoint.ts";

/** Each path has only one right content, so whatever else it holds is damage, and is written over. */
export async function putFiles(store: Store, files: ReadonlyMap<string, Buffer>, folder = ""): Promise<void> {
  await mapLimited([...files], DEFAULT_PARALLEL, async ([name, bytes]) => {
    const path = folder + name;
    if (await store.create(path, bytes)) return;
    if (!(await store.swap(path, bytes, (await store.read(path, LIMITS.metadataBytes))?.tag))) throw new Superseded();
  });
}

/** Comes after the tiles. Other tools look for a checkpoint beside them, so a restarted log has a second copy there. */
export async function swapCheckpoint(
  store: Store,
  head: TreeHead,
  listed: string,
  bytes: Buffer,
  tag: string | undefined,
) {
  if (!(await store.swap(CHECKPOINT_PATH, bytes, tag))) throw new Superseded();
  const folder = tileFolder(head.origin, listed);
  if (folder !== FOLDER) await putFiles(store, new Map([["checkpoint", bytes]]), folder);
}

export function batchPath({ origin, size }: TreeHead, listed: string, hash: string): string {
  return `${tileFolder(origin, listed)}batches/${size}-${hash}`;
}
