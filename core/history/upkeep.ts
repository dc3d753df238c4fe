// What `gc` and `clone` owe to the log.

import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import { LIMITS } from "../limits.ts";
import { parseRolePath, rolePath } from "../metadata/file-names.ts";
import { logListingOf } from "../metadata/log-listing.ts";
import { counted } from "../report/text.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { type Publisher, Superseded } from "../state/job.ts";
import { isRoleFault } from "../state/role-overlay.ts";
import type { Entry, Source, Store } from "../stores/store.ts";
import type { Repository } from "../trust/repository.ts";
import { CHECKPOINT_BYTES, CHECKPOINT_PATH, compareHeads, FOLDER, seriesOf } from "./checkpoint.ts";
import { changesPath, decodeEntry, readChangesFile } from "./entry.ts";
import { EMPTY_EDGE, extended, TILE_WIDTH } from "./merkle.ts";
import { type PastState, unlessLost } from "./past-state.ts";
import { History, readCheckpoint } from "./read.ts";
import { StoredLog, trustCheckpoint } from "./stored-log.ts";
import { putFiles, swapCheckpoint } from "./write.ts";

/** Takes from `gc`'s list what is not logged yet, and adds the log's own files that are spent. */
export async function garbageWithLog({ store, host }: Publisher, live: Repository, metadata: Entry[], cutoff: Date) {
  if (!logListingOf(live.root.signed)?.key) return metadata;
  const warn = (message: string) => host.emit({ type: "warning", message });
  try {
    const history = await History.of(live, await readCheckpoint(store));
    const [needed, spent] = await Promise.all([filesToLog(history), spentLogFiles(store, history)]);
    const garbage = metadata.filter(({ path }) => !needed.has(path));
    if (garbage.length < metadata.length) {
      const kept = counted(metadata.length - garbage.length, "old file");
      warn(`the log still needs ${kept}: run "tufseal refresh" with the history key, and then "tufseal gc" again`);
    }
    return garbage.concat(spent.filter(({ modified }) => modified <= cutoff));
  } catch (error) {
    if (!isRoleFault(error)) throw error;
    warn(`no metadata is removed, since it may not be logged: ${error.message}`);
    return [];
  }
}

/** A fault in the log must not keep a revocation from the clone. `checkpoint` was read before `live`. */
export async function tryToCopyLog(
  live: Repository,
  checkpoint: Buffer | undefined,
  {
    from,
    dest,
    host,
    sent,
    deep,
  }: { from?: Source; dest: Store; host: Host; sent: Map<string, number>; deep: boolean },
): Promise<void> {
  try {
    await copyLog(await History.of(live, checkpoint, from), dest, sent, deep);
  } catch (error) {
    if (!(error instanceof TufsealError || error instanceof Superseded)) throw error;
    host.emit({ type: "warning", message: `the log was not copied: ${error.message || "another job wrote first"}` });
  }
}

/** The metadata that the next append reads: each state that is not logged yet, and the one that the log ends with. */
async function filesToLog(history: History): Promise<Set<string>> {
  const paths = new Set<string>();
  const add = (state: PastState | undefined): void => {
    if (!state) return;
    const { version, meta } = state.snapshot.signed;
    paths.add(rolePath("snapshot", version));
    for (const [file, entry] of Object.entries(meta)) paths.add(rolePath(file.replace(/\.json$/, ""), entry.version));
  };
  if (!history.listing?.key) return paths;
  const { links, last } = await history.backlog();
  if (last) add(await history.snapshots.stateOf(last));
  for (const link of links) add(await link.open().catch(unlessLost));
  return paths;
}

/** The batches that the checkpoint has passed, and the partial tiles that a full one below it has replaced. */
async function spentLogFiles(store: Store, { log }: History): Promise<Entry[]> {
  if (!log) return [];
  const { folder } = log.tree;
  const files = await store.list(folder);
  const present = new Set(files.map(({ path }) => path));
  return files.filter(({ path }) => {
    const batch = /^batches\/(\d+)-[0-9a-f]{64}$/.exec(path.slice(folder.length));
    const [, full, level, index = ""] =
      /^(tile\/(entries|\d+)\/([x\d/]+))\.p\/\d+$/.exec(path.slice(folder.length)) ?? [];
    const end = (Number(index.replace(/\D/g, "")) + 1) * TILE_WIDTH ** (1 + (Number(level) || 0));
    return batch ? Number(batch[1]) <= log.size : full && end <= log.size && present.has(folder + full);
  });
}

/**
 * Brings a clone's log up to the original's, with what its next append would read. This comes after the clone has the
 * state, which its log must not be ahead of. `sent` gets the size of each file that was written.
 */
async function copyLog(history: History, dest: Store, sent: Map<string, number>, deep: boolean): Promise<void> {
  const { snapshots, listing, checkpoint, log, live } = history;
  const files = new Map<string, Buffer>();
  if (!listing) return;
  await dest.begin();
  await mapLimited([...(await filesToLog(history))], DEFAULT_PARALLEL, async (path) => {
    // A version above the live one, as after a recovery, would look like the clone's own.
    const { role = "", version = Infinity } = parseRolePath(path) ?? {};
    const isOlder = version < (role === "snapshot" ? live.snapshot.signed.version : live.versionOf(role));
    const file = isOlder && !(await dest.stat(path)) && (await live.source.read(path, LIMITS.metadataBytes));
    if (file) files.set(path, file.bytes);
  });
  const stored = await dest.read(CHECKPOINT_PATH, CHECKPOINT_BYTES);
  const own = stored && (await trustCheckpoint(snapshots, stored.bytes).catch(unlessLost));
  const isBehind = checkpoint && log && compareHeads(checkpoint, own, listing.origin) >= 0;
  if (isBehind && (deep || !stored?.bytes.equals(checkpoint.bytes))) {
    const isSameLog = own?.origin === checkpoint.origin;
    if (isSameLog && !(await log.tree.extends(own)))
      throw new TufsealError(
        "rollback",
        `the log does not extend the one in ${dest.location}, which is kept as proof of that`,
      );
    // The clone may be all that is left of the entries that made the original restart its log.
    if (own && !isSameLog) files.set(`${FOLDER}${seriesOf(own.origin, listing.origin)}/checkpoint`, own.bytes);
    const held =
      isSameLog && !deep ? await new StoredLog(dest, own, listing.origin).tree.edge().catch(unlessLost) : undefined;
    const edge = held ?? EMPTY_EDGE;
    const entries = await log.tree.entriesFrom(edge.size);
    await mapLimited(entries, DEFAULT_PARALLEL, async (bytes, at) => {
      const { changes } = decodeEntry(bytes, edge.size + at);
      if (typeof changes === "string") files.set(changesPath(changes), await readChangesFile(log.source, changes));
    });
    for (const [path, bytes] of entries.length > 0 ? extended(edge, entries).files : [])
      files.set(log.tree.folder + path, bytes);
    if (deep)
      for (const [path, bytes] of files)
        if ((await dest.read(path, LIMITS.metadataBytes))?.bytes.equals(bytes)) files.delete(path);
  }
  await putFiles(dest, files);
  if (isBehind && !stored?.bytes.equals(checkpoint.bytes)) {
    await swapCheckpoint(dest, checkpoint, listing.origin, checkpoint.bytes, stored?.tag);
    files.set(CHECKPOINT_PATH, checkpoint.bytes);
  }
  if (!(await dest.commit("Copy the log"))) throw new Superseded();
  for (const [path, { length }] of files) sent.set(path, length);
}
