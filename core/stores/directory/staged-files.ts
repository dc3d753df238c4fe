import { existsSync, renameSync, rmSync } from "node:fs";
import { basename, dirname, sep } from "node:path";
import { systemCode } from "../../errors.ts";
import { attempt } from "./disk-error.ts";
import { flushFiles } from "./flush.ts";
import { StagedCopy } from "./staged-copy.ts";
import type { Staging } from "./staging.ts";

/**
 * One upload's files, from when they are written aside until they have their names. Those for a folder that does not
 * exist yet, as a new release's mostly are, gather in a folder that one rename puts in place.
 */
export class StagedFiles {
  readonly #staging: Staging;
  readonly #paths: string[] = [];
  /** For each folder of the store, where its files gather. Undefined for one that exists. */
  readonly #gathered = new Map<string, string | undefined>();

  constructor(staging: Staging) {
    this.#staging = staging;
  }

  /** `file` is where it will go, if its hash is known by now. */
  open(index: number, file: string | undefined): StagedCopy {
    const gathered = file && this.#gatheringFor(dirname(file));
    const path = gathered ? gathered + sep + basename(file) : this.#staging.newPath();
    this.#paths[index] = path;
    try {
      return new StagedCopy(this.#staging, path);
    } catch (error) {
      // Two names are one where the file system ignores case.
      if (gathered && systemCode(error) === "EEXIST") return this.open(index, undefined);
      throw error;
    }
  }

  /** Flushes the files, and only then gives each its name. */
  async place(files: readonly string[]): Promise<void> {
    await flushFiles(this.#paths);
    const folders = new Set(files.map((file) => dirname(file)));
    const moved = new Set<string>();
    for (const folder of [...folders].sort()) {
      const gathered = this.#gathered.get(folder);
      this.#staging.makeFolder(dirname(folder));
      // Another writer may have made the folder since.
      if (gathered && attempt(() => renameSync(gathered, folder), "ENOTEMPTY", "EEXIST", "EPERM")) moved.add(gathered);
      else this.#staging.makeFolder(folder);
    }
    for (const [at, path] of this.#paths.entries())
      if (!moved.has(dirname(path))) renameSync(path, files[at] as string);
    await this.#staging.flushNames(folders);
  }

  discard(): void {
    for (const path of this.#paths) if (path) rmSync(path, { force: true });
  }

  #gatheringFor(folder: string): string | undefined {
    if (!this.#gathered.has(folder)) {
      const gathered = existsSync(folder) ? undefined : this.#staging.newPath();
      if (gathered) this.#staging.makeFolder(gathered);
      this.#gathered.set(folder, gathered);
    }
    return this.#gathered.get(folder);
  }
}
