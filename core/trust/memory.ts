// The newest state that this machine has seen in a store, or written to it. Unlike a consumer's cache it belongs to no
// pin, and no root in it is ever trusted: it can only make a publisher refuse.
import { realpathSync } from "node:fs";
import { isAbsolute, join } from "node:path";
import { TufsealError } from "../errors.ts";
import { sha256 } from "../metadata/canonical.ts";
import type { Bodies, Document, Snapshot } from "../metadata/documents.ts";
import { parseDocument } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import { MetadataCache } from "./cache.ts";
import { departureFromState, type RepositoryState } from "./history.ts";

/** One memory for each store and repository, so that a repository which is started anew there starts with none. */
export function openMemory(
  cacheFolder: string | undefined,
  location: string,
  snapshot: Document<Snapshot>,
  onFailure: (error: TufsealError) => void = () => {},
): MetadataCache | undefined {
  // A folder is the same store through any link to it.
  const store = isAbsolute(location) ? realpathSync.native(location) : location;
  const name = sha256(`${store}\n${extensionOf(snapshot.signed).repository ?? ""}`);
  return cacheFolder ? new MetadataCache(join(cacheFolder, ".stores", name), onFailure) : undefined;
}

/** A damaged file is as good as none. */
export function recallFile<Type extends keyof Bodies>(memory: MetadataCache, role: string, type: Type) {
  const bytes = memory.load(role);
  try {
    return bytes && parseDocument(bytes, type, role);
  } catch (error) {
    if (error instanceof TufsealError) return undefined;
    throw error;
  }
}

export function recall(memory: MetadataCache): RepositoryState | undefined {
  const root = recallFile(memory, "root", "root");
  const timestamp = recallFile(memory, "timestamp", "timestamp");
  const snapshot = recallFile(memory, "snapshot", "snapshot");
  return root && timestamp && snapshot && { root, timestamp, snapshot };
}

export function isRemembered(memory: MetadataCache, { root, timestamp }: RepositoryState): boolean {
  return [root, timestamp].every(({ signed, bytes }) => memory.load(signed._type)?.equals(bytes));
}

/** Keeps the state, unless the memory holds a later one. */
export function remember(memory: MetadataCache, state: RepositoryState): void {
  if (isRemembered(memory, state)) return;
  const seen = recall(memory);
  if (seen && departureFromState(seen, state)) return;
  for (const { signed, bytes } of [state.root, state.snapshot, state.timestamp]) {
    if (!memory.load(signed._type)?.equals(bytes)) memory.save(signed._type, bytes);
  }
}
