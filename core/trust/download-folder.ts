import {
  chmodSync,
  linkSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmdirSync,
  rmSync,
  type Stats,
  statSync,
} from "node:fs";
import { dirname, join, sep } from "node:path";
import { quoteName } from "../artifacts/names.ts";
import { systemCode, TufsealError } from "../errors.ts";
import { isExecutable } from "../metadata/target-fields.ts";
import { temporaryBeside } from "../whole-file.ts";
import { matchesFile, type Signed } from "./download.ts";
import type { Repository } from "./repository.ts";
import { asWriteError, checkLocalName, cleaningUp, fetchToFile, type OnBytes } from "./save.ts";

/** A file or folder that decides what a later run trusts, so that no signer's file may take its place. */
export interface OwnPath {
  path: string;
  /** Such as "the pinned root". */
  what: string;
}

interface Arrival {
  relative: string;
  file: string;
  /** The same for two files that are interchangeable. */
  content?: string;
  executable?: boolean;
  /** Absent if the file has the right bytes already. */
  temporary?: string;
}

/** A folder that gets all the files of a download once each is verified, or else stays as it was. */
export class DownloadFolder {
  readonly #listings = new Map<string, Set<string>>();
  readonly #arrivals = new Map<string, Arrival>();
  readonly #temporaries: string[] = [];
  readonly #newFolders: string[] = [];
  readonly #ownFiles = new Map<string, string>();
  readonly #ownFolders = new Map<string, string>();

  private constructor(
    private readonly repository: Repository,
    private readonly out: string,
    own: readonly OwnPath[],
  ) {
    for (const { path, what } of own) {
      if (identityOf(path, statSync) && statSync(path).isDirectory())
        this.#ownFolders.set(realpathSync.native(path) + sep, what);
      // Replacing a link changes the file as much as replacing what it leads to.
      else for (const stat of [statSync, lstatSync]) this.#ownFiles.set(identityOf(path, stat) ?? path, what);
    }
  }

  /** `work` adds the files. They take their names when it has succeeded. */
  static async fill(
    repository: Repository,
    out: string,
    own: readonly OwnPath[],
    work: (folder: DownloadFolder) => Promise<unknown>,
  ): Promise<void> {
    const folder = new DownloadFolder(repository, out, own);
    await cleaningUp(
      () => folder.#cleanUp(),
      async () => {
        await work(folder);
        folder.#putInPlace();
      },
    );
  }

  /** Gives the path that the file will have. A file that matches already is kept. */
  async add(target: Signed, relative: string, onBytes?: OnBytes, signal?: AbortSignal): Promise<string> {
    checkLocalName(relative);
    const { entry } = target;
    const arrival: Arrival = {
      relative,
      file: join(this.out, relative),
      content: entry.hashes.sha256,
      executable: isExecutable(entry),
    };
    const { file } = arrival;
    if (!this.#expect(arrival)) return file;
    try {
      this.#makeFolders(relative.split("/").slice(0, -1));
      const present = this.#present(arrival);
      if (present?.isFile() && present.size === entry.length && (await matchesFile(file, entry, signal)))
        onBytes?.(entry.length);
      else {
        this.#refuseOwn(arrival, present);
        arrival.temporary = this.#temporaryFor(file);
        await fetchToFile(this.repository, target, arrival.temporary, onBytes);
      }
    } catch (error) {
      throw asWriteError(error, file);
    }
    return file;
  }

  /** The same for a verified file, or a link, that lies on this file system already. Without one it makes a folder. */
  move(temporary: string | undefined, relative: string, content?: string): string {
    checkLocalName(relative);
    const arrival: Arrival = { relative, file: join(this.out, relative), temporary, content };
    try {
      this.#makeFolders(relative.split("/").slice(0, temporary ? -1 : undefined));
      if (temporary && this.#expect(arrival)) this.#refuseOwn(arrival, this.#present(arrival));
    } catch (error) {
      throw asWriteError(error, arrival.file);
    }
    return arrival.file;
  }

  /** An empty folder for files on their way in, which is removed at the end. */
  scratch(): string {
    const folder = this.#temporaryFor(join(this.out, "scratch"));
    try {
      mkdirSync(folder, { recursive: true });
    } catch (error) {
      throw asWriteError(error, this.out);
    }
    return folder;
  }

  /** Two archives may hold one name, such as their licence's. False if the same file is on its way already. */
  #expect(arrival: Arrival): boolean {
    const earlier = this.#arrivals.get(arrival.relative);
    if (earlier && (!earlier.content || earlier.content !== arrival.content)) {
      const fix = "choose fewer files with a pattern (--glob) or a platform (--platform)";
      throw new TufsealError("refused", `two files would be unpacked to ${quoteName(arrival.relative)}: ${fix}`);
    }
    if (!earlier) this.#arrivals.set(arrival.relative, arrival);
    return !earlier;
  }

  /** Synchronous, so that no signal's handler runs between two files. A failure puts the old files back. */
  #putInPlace(): void {
    const undo: (() => void)[] = [];
    for (const arrival of this.#arrivals.values()) {
      try {
        this.#place(arrival, undo);
      } catch (error) {
        for (const step of undo.reverse()) step();
        throw asWriteError(error, arrival.file);
      }
    }
    this.#newFolders.length = 0;
  }

  #place(arrival: Arrival, undo: (() => void)[]): void {
    const { file, temporary, executable = false } = arrival;
    // Another file of this download may have taken the name since.
    const present = this.#present(arrival);
    if (!temporary) {
      if (present && setExecutable(file, present, executable)) undo.push(() => chmodSync(file, present.mode));
    } else if (present) {
      const old = this.#temporaryFor(file);
      keepAs(file, old);
      undo.push(() => renameSync(old, file));
      renameSync(temporary, file);
    } else {
      renameSync(temporary, file);
      undo.push(() => rmSync(file));
    }
  }

  #temporaryFor(file: string): string {
    const temporary = temporaryBeside(file);
    this.#temporaries.push(temporary);
    return temporary;
  }

  #cleanUp(): void {
    for (const path of this.#temporaries) unlessRefused(() => rmSync(path, { force: true, recursive: true }));
    for (const folder of this.#newFolders.reverse()) unlessRefused(() => rmdirSync(folder));
  }

  /** What has the file's name now. Throws unless a file may replace it. */
  #present({ file, relative }: Arrival): Stats | undefined {
    const present = lstatSync(file, { throwIfNoEntry: false });
    if (present) this.#refuseOtherSpelling(relative);
    if (!present?.isDirectory()) return present;
    throw new TufsealError("refused", `${file} is a folder, not a file: move it, or download elsewhere`);
  }

  #refuseOwn({ file, relative }: Arrival, present: Stats | undefined): void {
    const folder = realpathSync.native(dirname(file)) + sep;
    const inside = [...this.#ownFolders].find(([own]) => folder.startsWith(own))?.[1];
    const what = inside ?? (present && this.#ownFiles.get(identityOf(file, lstatSync) ?? ""));
    if (!what) return;
    const problem = `${quoteName(relative)} would be written ${inside ? "into" : "over"} ${what}`;
    throw new TufsealError("refused", `${problem}, at ${file}: download into another folder (--out)`);
  }

  /** One at a time, since a symbolic link on the way would lead outside `out`. */
  #makeFolders(folders: string[]): void {
    mkdirSync(this.out, { recursive: true });
    let path = this.out;
    for (const folder of folders) {
      path = join(path, folder);
      try {
        mkdirSync(path);
        this.#newFolders.push(path);
      } catch (error) {
        if (systemCode(error) !== "EEXIST") throw error;
      }
      if (!lstatSync(path).isDirectory()) {
        throw new TufsealError("refused", `${path} is a link or a file, not a folder: move it, or download elsewhere`);
      }
    }
  }

  /** A path that exists, but that its folders do not list, is another file's on a file system that ignores case. */
  #refuseOtherSpelling(relative: string): void {
    let folder = this.out;
    for (const segment of relative.split("/")) {
      const name = segment.normalize("NFC");
      if (!this.#listings.get(folder)?.has(name)) {
        this.#listings.set(folder, new Set(readdirSync(folder).map((one) => one.normalize("NFC"))));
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

/** The same for every spelling of one file's path. Undefined if there is no such file. */
function identityOf(path: string, stat: typeof lstatSync): string | undefined {
  const stats = unlessRefused(() => stat(path, { bigint: true }));
  return stats && `${stats.dev}:${stats.ino}`;
}

/** By a link, so that the name is never absent. FAT has no links. */
function keepAs(file: string, other: string): void {
  try {
    linkSync(file, other);
  } catch {
    renameSync(file, other);
  }
}

/** Whether the mode changed. */
export function setExecutable(file: string, { mode }: Stats, executable: boolean): boolean {
  if (process.platform === "win32" || ((mode & 0o100) !== 0) === executable) return false;
  if (executable) chmodSync(file, (mode & 0o777) | ((mode & 0o444) >> 2));
  // Some mounts, such as FAT, show every file as executable and refuse to change it.
  else unlessRefused(() => chmodSync(file, mode & 0o666));
  return statSync(file).mode !== mode;
}

function unlessRefused<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}
