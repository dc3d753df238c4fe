import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { logListingOf } from "../metadata/log-listing.ts";
import type { LogEntry } from "../results.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Source } from "../stores/store.ts";
import {
  CHECKPOINT_PATH,
  type Checkpoint,
  parseCheckpoint,
  seriesOf,
  type TreeHead,
  tileFolder,
} from "./checkpoint.ts";
import { decodeEntry, type StoredEntry, withChanges } from "./entry.ts";
import { TILE_WIDTH } from "./merkle.ts";
import { unlessLost } from "./past-state.ts";
import type { Snapshots } from "./snapshots.ts";
import { Tree } from "./tree.ts";

/** A log at one size. Every entry that it gives has been proved to be in that tree. */
export class StoredLog {
  readonly tree: Tree;
  #held: { index: number; bundle: Promise<Buffer[]> } | undefined;

  constructor(
    readonly source: Source,
    head: TreeHead,
    listed: string,
    /** Less than the tree's, to read only its first entries. */
    readonly size = head.size,
  ) {
    this.tree = new Tree(source, tileFolder(head.origin, listed), head.size, head.root);
  }

  async at(index: number): Promise<StoredEntry> {
    const wanted = Math.floor(index / TILE_WIDTH);
    if (this.#held?.index !== wanted) this.#held = { index: wanted, bundle: this.tree.bundle(wanted) };
    return decodeEntry((await this.#held.bundle)[index % TILE_WIDTH] as Buffer, index);
  }

  /** With their lists, oldest first. */
  async *from(start: number): AsyncGenerator<LogEntry> {
    for (let index = start; index < this.size; ) {
      const end = Math.min(this.size, (Math.floor(index / TILE_WIDTH) + 1) * TILE_WIDTH);
      const indexes = Array.from({ length: end - index }, (_, offset) => index + offset);
      yield* await mapLimited(indexes, DEFAULT_PARALLEL, async (at) => withChanges(this.source, await this.at(at)));
      index = end;
    }
  }

  /** The entries as stored, up to the first that is lost or altered. */
  async readableStart(): Promise<Buffer[]> {
    const entries: Buffer[] = [];
    const read = async () => {
      for (let index = 0; index < this.tree.bundles; index++) {
        for (const bytes of await this.tree.bundle(index)) {
          await withChanges(this.source, decodeEntry(bytes, entries.length));
          entries.push(bytes);
        }
      }
    };
    await read().catch(unlessLost);
    return entries;
  }
}

export interface TrustedCheckpoint extends Checkpoint {
  /** False between a change of the history key and the next append. */
  isSignedNow: boolean;
}

/** The checkpoint, if it is this repository's, and a key that one of its roots lists has signed it. */
export async function trustCheckpoint(snapshots: Snapshots, bytes: Buffer, path = CHECKPOINT_PATH) {
  const checkpoint = parseCheckpoint(bytes);
  const newest = snapshots.live.root.signed.version;
  for (let version = newest; checkpoint && version > 0; version--) {
    const { origin, key } = logListingOf((await snapshots.root(version))?.signed) ?? {};
    if (!origin || !seriesOf(checkpoint.origin, origin)) break;
    if (key && checkpoint.isSignedBy(key)) return { ...checkpoint, isSignedNow: version === newest };
  }
  const problem = checkpoint ? "is not signed by this repository's history key" : "is not a checkpoint";
  throw new TufsealError("signature", `${path} ${problem}: it was altered, or the store was put back to an older root`);
}
