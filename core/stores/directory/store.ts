import { linkSync, readdirSync, renameSync, rmdirSync, rmSync, type Stats, statSync, unlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Digest } from "../../artifacts/artifact.ts";
import { checkDigest, hashContents } from "../../artifacts/hash.ts";
import { systemCode } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Entry, Store, StorePath, Upload } from "../store.ts";
import { attempt, diskError, isAbsent } from "./disk-error.ts";
import { flushFolders } from "./flush.ts";
import { replaceIf } from "./replace.ts";
import { DirectorySource } from "./source.ts";
import { StagedFiles } from "./staged-files.ts";
import { Staging } from "./staging.ts";

const NO_HARD_LINKS = ["EPERM", "ENOTSUP", "ENOSYS", "EISDIR"];

/** A folder that many processes may write at once. Each file is written aside, flushed, and then given its name. */
export class DirectoryStore extends DirectorySource implements Store {
  #staging: Staging | undefined;

  async begin(): Promise<void> {}

  async commit(_message: string): Promise<boolean> {
    return true;
  }

  create(path: StorePath, bytes: Uint8Array): Promise<boolean> {
    return this.#put(path, bytes, async (staging, file) => {
      const staged = staging.newPath();
      try {
        await staging.write(staged, bytes);
        return attempt(() => linkSync(staged, file), "EEXIST");
      } catch (error) {
        if (!NO_HARD_LINKS.includes(systemCode(error) ?? "")) throw error;
        return await replaceIf(this.location, staging, file, bytes, () => statOf(file) === undefined);
      } finally {
        rmSync(staged, { force: true });
      }
    });
  }

  swap(path: StorePath, bytes: Uint8Array, tag: string | undefined): Promise<boolean> {
    const unchanged = () => this.readNow(path, LIMITS.metadataBytes)?.tag === tag;
    return this.#put(
      path,
      bytes,
      async (staging, file) => unchanged() && replaceIf(this.location, staging, file, bytes, unchanged),
    );
  }

  async upload(uploads: readonly Upload[], onBytes: (count: number) => void): Promise<Digest[]> {
    if (uploads.length === 0) return [];
    return this.#writing(this.location, async (staging) => {
      const staged = new StagedFiles(staging);
      const files: string[] = [];
      const fileFor = (at: number, digest: Digest): string => {
        const upload = uploads[at] as Upload;
        checkDigest(upload, digest);
        files[at] ??= this.fileOf(upload.pathFor(digest.sha256));
        return files[at];
      };
      try {
        const contents = uploads.map(({ content }) => content);
        const digests = await hashContents(contents, onBytes, (at, digest) =>
          staged.open(at, digest && fileFor(at, digest)),
        );
        await staged.place(digests.map((digest, at) => fileFor(at, digest)));
        return digests;
      } catch (error) {
        staged.discard();
        throw error;
      }
    });
  }

  async copy(from: StorePath, to: StorePath): Promise<boolean> {
    if (!this.#entryOf(from)) return false;
    const file = this.fileOf(to);
    return this.#writing(file, async (staging) => {
      const staged = staging.newPath();
      try {
        await staging.copy(this.fileOf(from), staged);
        staging.makeFolder(dirname(file));
        if (statOf(file)?.isDirectory()) removeEmptied(file);
        renameSync(staged, file);
        await staging.flushNames([dirname(file)]);
        return true;
      } finally {
        rmSync(staged, { force: true });
      }
    });
  }

  async stat(path: StorePath): Promise<Entry | undefined> {
    return this.#entryOf(path);
  }

  async list(folder: StorePath): Promise<Entry[]> {
    const entries: Entry[] = [];
    const folders = [folder.replace(/([^/])$/, "$1/")];
    for (const parent of folders) {
      for (const child of childrenOf(this.fileOf(parent))) {
        if (parent === "" && child.name.startsWith(".tufseal-")) continue;
        const entry = child.isDirectory() ? undefined : this.#entryOf(parent + child.name);
        if (entry) entries.push(entry);
        else if (child.isDirectory()) folders.push(`${parent}${child.name}/`);
      }
    }
    return entries.sort((a, b) => (a.path < b.path ? -1 : 1));
  }

  /** Emptied folders stay: another writer may be about to put a file in one. */
  async remove(paths: Iterable<StorePath>): Promise<void> {
    try {
      const removed: string[] = [];
      for (const path of paths) {
        const file = this.fileOf(path);
        if (attempt(() => unlinkSync(file), "ENOENT", "ENOTDIR")) removed.push(file);
      }
      await flushFolders(new Set(removed.map((file) => dirname(file))));
    } catch (error) {
      throw diskError(`remove files from ${this.location}`, error);
    }
  }

  async removeBefore(paths: readonly StorePath[], deadline: number): Promise<boolean> {
    // `remove` takes one path at a time, and deletes it at once.
    function* inTime(): Generator<StorePath> {
      for (const path of paths) if (performance.now() < deadline) yield path;
    }
    await this.remove(inTime());
    return performance.now() < deadline;
  }

  override async close(): Promise<void> {
    this.#staging?.discard();
    this.#staging = undefined;
  }

  #entryOf(path: StorePath): Entry | undefined {
    const stats = statOf(this.fileOf(path));
    return stats?.isFile() ? { path, size: stats.size, modified: stats.mtime } : undefined;
  }

  /** A path that holds these bytes already counts as written, whoever wrote them. */
  async #put(path: StorePath, bytes: Uint8Array, write: (staging: Staging, file: string) => Promise<boolean>) {
    const file = this.fileOf(path);
    const holdsBytes = () => statOf(file)?.size === bytes.length && this.readNow(path, Infinity)?.bytes.equals(bytes);
    return this.#writing(file, async (staging) => {
      staging.makeFolder(dirname(file));
      if (!(await write(staging, file)) && !holdsBytes()) return false;
      await staging.flushNames([dirname(file)]);
      return true;
    });
  }

  async #writing<T>(what: string, write: (staging: Staging) => Promise<T>): Promise<T> {
    try {
      this.#staging ??= new Staging(this.location);
      return await write(this.#staging);
    } catch (error) {
      throw diskError(`write to ${what}`, error);
    }
  }
}

function statOf(file: string): Stats | undefined {
  return unlessAbsent(file, () => statSync(file, { throwIfNoEntry: false }));
}

/** `remove` leaves folders, and a download may come to need one's name. Fails if the folder holds a file. */
function removeEmptied(folder: string): void {
  for (const child of childrenOf(folder)) if (child.isDirectory()) removeEmptied(join(folder, child.name));
  rmdirSync(folder);
}

function childrenOf(folder: string) {
  return unlessAbsent(folder, () => readdirSync(folder, { withFileTypes: true })) ?? [];
}

function unlessAbsent<T>(path: string, read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw diskError(`read ${path}`, error);
  }
}
