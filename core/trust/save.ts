import { randomUUID } from "node:crypto";
import { createReadStream, rmSync, type Stats } from "node:fs";
import { chmod, lstat, mkdir, mkdtemp, open, readdir, rename, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { checkTargetName, quoteName } from "../artifacts/names.ts";
import { windowsFault } from "../artifacts/portability.ts";
import { messageOf, systemCode, TufsealError } from "../errors.ts";
import { isExecutable } from "../metadata/target-fields.ts";
import { fetchInto, matchesFile, type Signed } from "./download.ts";
import type { Repository } from "./repository.ts";

type OnBytes = ((count: number) => void) | undefined;

/** Throws unless this system can hold a file of that name below a folder. */
export function checkLocalName(relative: string): void {
  checkTargetName(relative);
  const fault = process.platform === "win32" && windowsFault(relative);
  if (!fault) return;
  const advice = "Download the others by name, and this one alone to standard output (--out -)";
  throw new TufsealError("refused", `${quoteName(relative)} cannot be written on Windows: ${fault}. ${advice}`);
}

/** A folder in which a target appears only once it is verified. */
export class DownloadFolder {
  readonly #listings = new Map<string, Set<string>>();

  constructor(
    private readonly repository: Repository,
    private readonly out: string,
  ) {}

  /** Gives the file's path. A file that matches already is kept. */
  async save(target: Signed, relative: string, onBytes?: OnBytes): Promise<string> {
    checkLocalName(relative);
    const file = join(this.out, relative);
    try {
      await this.#makeFolders(relative.split("/").slice(0, -1));
      const present = await lstat(file).catch(() => undefined);
      if (present?.isFile() && present.size === target.entry.length && (await matchesFile(file, target.entry))) {
        await setExecutable(file, present, isExecutable(target.entry));
        onBytes?.(target.entry.length);
        return file;
      }
      if (present) await this.#refuseOtherSpelling(relative);
      const temporary = join(dirname(file), `.tufseal-${randomUUID()}`);
      await removingAfter(temporary, async () => {
        await fetchToFile(this.repository, target, temporary, onBytes);
        await rename(temporary, file);
      });
      return file;
    } catch (error) {
      throw asWriteError(error, file);
    }
  }

  /** One at a time, since a symbolic link on the way would lead outside `out`. */
  async #makeFolders(folders: string[]): Promise<void> {
    await mkdir(this.out, { recursive: true });
    let path = this.out;
    for (const folder of folders) {
      path = join(path, folder);
      await mkdir(path).catch((error: unknown) => {
        if (systemCode(error) !== "EEXIST") throw error;
      });
      if (!(await lstat(path)).isDirectory()) {
        throw new TufsealError("refused", `${path} is a link or a file, not a folder: move it, or download elsewhere`);
      }
    }
  }

  /** A path that exists, but that its folders do not list, is another file's on a file system that ignores case. */
  async #refuseOtherSpelling(relative: string): Promise<void> {
    let folder = this.out;
    for (const segment of relative.split("/")) {
      const name = segment.normalize("NFC");
      if (!this.#listings.get(folder)?.has(name)) {
        this.#listings.set(folder, new Set((await readdir(folder)).map((one) => one.normalize("NFC"))));
      }
      const names = this.#listings.get(folder) ?? new Set();
      if (!names.has(name)) {
        const other = [...names].find((one) => one.toLowerCase() === name.toLowerCase());
        const problem = `this file system takes ${quoteName(name)} for ${other ? quoteName(other) : "another name"} in ${folder}`;
        throw new TufsealError(
          "refused",
          `cannot write ${quoteName(relative)}: ${problem}. Get it into another folder`,
        );
      }
      folder = join(folder, segment);
    }
  }
}

/** Hands a target's bytes over only once all of them are verified, since a pipe cannot take them back. */
export async function streamTarget(
  repository: Repository,
  target: Signed,
  use: (chunks: AsyncIterable<Uint8Array>) => Promise<void>,
  onBytes?: OnBytes,
): Promise<void> {
  const fail = (error: unknown) => Promise.reject(asWriteError(error, `a file in ${tmpdir()}`));
  const folder = await mkdtemp(join(tmpdir(), "tufseal-")).catch(fail);
  await removingAfter(folder, async () => {
    await fetchToFile(repository, target, join(folder, "target"), onBytes).catch(fail);
    const chunks = createReadStream(join(folder, "target")).on("error", () => {});
    // Only a reader that gets to the end closes the file.
    await use(chunks).finally(() => new Promise((closed) => chunks.close(closed)));
  });
}

function fetchToFile(repository: Repository, target: Signed, file: string, onBytes: OnBytes): Promise<void> {
  return fetchInto(repository, target, async () => {
    // The umask decides the rest of the mode.
    const handle = await open(file, "w", isExecutable(target.entry) ? 0o777 : 0o666);
    const write = (chunk: Uint8Array) => handle.writeFile(chunk).then(() => onBytes?.(chunk.length));
    return { write, close: () => handle.close() };
  });
}

async function setExecutable(file: string, { mode }: Stats, executable: boolean): Promise<void> {
  if (process.platform === "win32" || ((mode & 0o100) !== 0) === executable) return;
  if (executable) await chmod(file, (mode & 0o777) | ((mode & 0o444) >> 2));
  // Some mounts, such as FAT, show every file as executable and refuse to change it.
  else await chmod(file, mode & 0o666).catch(() => {});
}

function asWriteError(error: unknown, what: string): TufsealError {
  return error instanceof TufsealError ? error : new TufsealError("store", `cannot write ${what}: ${messageOf(error)}`);
}

const unfinished = new Set<string>();

function removeUnfinished(): void {
  for (const path of unfinished) rmSync(path, { force: true, recursive: true });
}

/** Unverified bytes must not outlive a command, even one that is interrupted. */
async function removingAfter(path: string, work: () => Promise<void>): Promise<void> {
  if (unfinished.add(path).size === 1) process.on("exit", removeUnfinished);
  try {
    await work();
  } finally {
    await rm(path, { force: true, recursive: true }).catch(() => {});
    unfinished.delete(path);
    if (unfinished.size === 0) process.off("exit", removeUnfinished);
  }
}
