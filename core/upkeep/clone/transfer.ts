import { open, rm } from "node:fs/promises";
import { join } from "node:path";
import type { ExistingCopy } from "../../commit/clone.ts";
import { mapLimited } from "../../concurrency.ts";
import { hasCode, messageOf, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { LIMITS } from "../../limits.ts";
import { parseRolePath, TIMESTAMP_PATH } from "../../metadata/file-names.ts";
import { aliasesAmong, hasAliases, recordedCopies } from "../../state/aliases.ts";
import { markAsClone } from "../../state/clone-marks.ts";
import { readMoveNote } from "../../state/moved.ts";
import { makeScratch } from "../../stores/scratch.ts";
import type { Store, StorePath, Upload } from "../../stores/store.ts";
import { checkChunks, fetchInto, type Signed } from "../../trust/download.ts";
import { forked } from "./existing.ts";
import type { Original } from "./original.ts";
import { recordPaths } from "./partial.ts";

/** Artifacts pass through a temporary folder, this much at a time, or one at a time where they are larger. */
const BATCH = { files: 512, bytes: 256 * 1024 * 1024 };

type Artifact = [path: StorePath, target: Signed];

/** Sends a copy the files that it lacks. No client looks for them until the timestamp leads there. */
export class Transfer {
  /** The size of each file that was sent. */
  readonly sent = new Map<StorePath, number>();

  constructor(
    private readonly original: Original,
    private readonly dest: Store,
    private readonly options: { host: Host; parallel: number; deep: boolean },
  ) {}

  async artifacts(): Promise<void> {
    const { host, parallel } = this.options;
    const all = [...new Map([...this.original.optional, ...this.original.artifacts])];
    const present = await mapLimited(all, parallel, (artifact) => this.holds(artifact));
    const missing = all.filter((_, at) => !present[at]);
    if (missing.length === 0) return;
    const total = missing.reduce((sum, [, { entry }]) => sum + entry.length, 0);
    let done = 0;
    const onBytes = (count: number): void => {
      done = Math.min(done + count, total);
      host.emit({ type: "progress", action: "upload", done, total });
    };
    const scratch = await makeScratch(host, "clone").catch((error: unknown) => {
      throw new TufsealError("store", `cannot make a temporary folder: ${messageOf(error)}`);
    });
    try {
      for (const batch of batchesOf(missing)) {
        const fileAt = (at: number) => join(scratch.path, String(at));
        const uploads = await mapLimited(batch, parallel, (artifact, at) => this.fetch(artifact, fileAt(at)));
        await this.dest.upload(
          uploads.filter((upload) => !!upload),
          onBytes,
        );
        for (const [at, [path, { entry }]] of batch.entries()) if (uploads[at]) this.sent.set(path, entry.length);
        await mapLimited(batch, parallel, (_, at) => rm(fileAt(at), { force: true }));
      }
    } finally {
      await scratch.remove();
    }
  }

  async metadata({ versionsInUse, timestamp }: ExistingCopy): Promise<void> {
    const { dest } = this;
    // A job that a move has stopped may have left files under the versions that came next.
    const wasLeft = !!(await readMoveNote(dest));
    await mapLimited([...this.original.files], this.options.parallel, async ([path, bytes]) => {
      const stored = await dest.read(path, LIMITS.metadataBytes);
      if (stored?.bytes.equals(bytes)) return;
      // A file that the copy's own state lists is this very one, damaged. Any other was written by someone else.
      const file = parseRolePath(path);
      const replaceable = wasLeft || !stored || !file || versionsInUse.get(file.role) === file.version;
      if (!replaceable || !(await dest.swap(path, bytes, stored?.tag))) throw forked(dest, path);
      this.sent.set(path, bytes.length);
    });
    const record = await recordPaths(dest, this.original);
    if (record) this.sent.set(record.path, record.size);
    const replaced = versionsInUse.get("snapshot");
    const mark = await markAsClone(dest, this.original.repository.timestamp.bytes, timestamp?.bytes, replaced);
    if (mark) this.sent.set(mark.path, mark.size);
  }

  /** Once the copy has moved: removes the further names of targets that the original has withdrawn. */
  async removeLeftovers(): Promise<boolean> {
    const { dest, original } = this;
    const kinds = recordedCopies(original.repository);
    if (!hasAliases(kinds)) return true;
    await dest.begin();
    const served = new Set([...original.artifacts.values()].map(({ name }) => name));
    const leftovers = aliasesAmong(await dest.list("targets/"), kinds).filter(
      ({ path, name }) => !original.artifacts.has(path) && (!served.has(name) || path === `targets/${name}`),
    );
    // A later run may have moved the copy on, and stored names that this one does not know.
    const timestamp = await dest.read(TIMESTAMP_PATH, LIMITS.timestampBytes);
    if (timestamp?.bytes.equals(original.repository.timestamp.bytes))
      await dest.remove(leftovers.map(({ path }) => path));
    return dest.commit("Remove the further names of withdrawn targets");
  }

  private async fetch([path, target]: Artifact, file: string): Promise<Upload | undefined> {
    try {
      await fetchInto(this.original.repository, target, async () => {
        const handle = await open(file, "w");
        return { write: (chunk) => handle.writeFile(chunk), close: () => handle.close() };
      });
    } catch (error) {
      // A file that no client asks for must not keep revocations from the copy.
      if (hasCode(error, "not-found") && !this.original.artifacts.has(path)) return undefined;
      if (error instanceof TufsealError) throw error;
      throw new TufsealError("store", `cannot write ${file}: ${messageOf(error)}. Set TMPDIR to a folder with room`);
    }
    return { content: { file, size: target.entry.length }, sha256: target.entry.hashes.sha256, pathFor: () => path };
  }

  private async holds([path, { name, entry }]: Artifact): Promise<boolean> {
    if ((await this.dest.stat(path))?.size !== entry.length) return false;
    // A plain name has no hash in it, and may have held other bytes of this size.
    if (!this.options.deep && path !== `targets/${name}`) return true;
    try {
      return (await this.dest.download(path, (chunks) => checkChunks(chunks, entry, path))) ?? false;
    } catch (error) {
      if (hasCode(error, "mismatch")) return false;
      throw error;
    }
  }
}

function* batchesOf(artifacts: readonly Artifact[]): Generator<Artifact[]> {
  let [batch, bytes]: [Artifact[], number] = [[], 0];
  for (const artifact of artifacts) {
    const { length } = artifact[1].entry;
    if (batch.length === BATCH.files || (batch.length > 0 && bytes + length > BATCH.bytes)) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(artifact);
    bytes += length;
  }
  yield batch;
}
