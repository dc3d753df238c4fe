import { randomBytes } from "node:crypto";
import { existsSync, lstatSync, mkdirSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { quoteNames } from "../artifacts/names.ts";
import { messageOf, TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import { flushFolders } from "../stores/directory/flush.ts";
import { matchesFile } from "../trust/download.ts";
import { type Contents, inspect, namesIn } from "./contents.ts";
import { releaseAtCurrent, releaseFolder, switchCurrent } from "./current.ts";
import { LAYOUT, type ReleaseRecord, releaseFolderName, type SyncState } from "./layout.ts";
import type { FolderLock } from "./lock.ts";
import { type Installed, readRecord, readState, recordFile, writeRecord, writeState } from "./state-files.ts";

/** A new volume has it. */
const PUT_BY_THE_SYSTEM = "lost+found";

export function refuseOtherThings(dir: string): void {
  const names = existsSync(dir) ? readdirSync(dir).filter((name) => name !== PUT_BY_THE_SYSTEM) : [];
  if (names.length === 0 || names.includes(LAYOUT.own)) return;
  const problem = `${dir} holds other things (${quoteNames(names, 3)}), and sync needs a folder of its own`;
  throw new TufsealError("refused", `${problem}: name a new or an empty one`);
}

const newId = (release: string): string => `${releaseFolderName(release)}-${randomBytes(4).toString("hex")}`;

/** A folder that `sync` keeps. Without the lock it is only read. */
export class SyncFolder {
  /** Undefined until a first run has found its release. */
  state: SyncState | undefined;
  /** The release that `current` is. */
  active: string | undefined;
  readonly #records = new Map<string, Installed | undefined>();

  constructor(
    readonly dir: string,
    private readonly host: Host,
    private readonly lock?: FolderLock,
  ) {
    this.state = readState(dir);
    this.active = releaseAtCurrent(dir, this.state ?? {});
  }

  path(part: keyof typeof LAYOUT, ...names: string[]): string {
    return join(this.dir, LAYOUT[part], ...names);
  }

  /** The releases that are kept, the active one first. */
  get kept(): string[] {
    const { current, next, previous, spare } = this.state ?? {};
    return [...new Set([this.active, current, next, previous, spare])].filter((id) => id !== undefined);
  }

  folderOf(id: string): string {
    return id === this.active ? this.path("current") : releaseFolder(this.dir, id);
  }

  recordOf(id: string | undefined): Installed | undefined {
    if (id && !this.#records.has(id)) this.#records.set(id, readRecord(this.dir, id));
    return id ? this.#records.get(id) : undefined;
  }

  /** What differs from the release's record. Without `deep`, only files that were touched are hashed. */
  async alteredIn(id: string, deep = false): Promise<string[]> {
    const record = this.recordOf(id);
    if (record) record.contents ??= await this.#contentsOf(record);
    if (!record?.contents) return ["."];
    const { altered, restamped } = await inspect(this.folderOf(id), record.contents, deep, this.host.signal);
    if (restamped && this.lock) writeRecord(this.dir, id, record);
    return altered;
  }

  /** Writes the state, if this changes it. */
  update(changes: Partial<SyncState>): boolean {
    const state: SyncState = { format: 1, settings: {}, selection: {}, ...this.state, ...changes };
    if (JSON.stringify(state) === JSON.stringify(this.state)) return false;
    this.lock?.require();
    writeState(this.dir, state);
    this.state = state;
    return true;
  }

  /** Takes in the release that was put together in `staging`, and gives its folder's name. */
  async admit(record: Installed): Promise<string> {
    const id = newId(record.release);
    this.lock?.require();
    // The record comes first and goes last, since only a folder with a record is ever removed.
    writeRecord(this.dir, id, record);
    mkdirSync(this.path("releases"), { recursive: true });
    renameSync(this.path("staging"), releaseFolder(this.dir, id));
    await flushFolders([this.path("records"), this.path("releases")]);
    this.#records.set(id, record);
    return id;
  }

  async switchTo(id: string | undefined): Promise<void> {
    const found = newId("found");
    this.lock?.require();
    switchCurrent(this.dir, this.active ?? found, id);
    this.active = id;
    if (lstatSync(releaseFolder(this.dir, found), { throwIfNoEntry: false }))
      this.#warn(
        `${this.path("current")} was not put there by sync, and was moved to ${releaseFolder(this.dir, found)}`,
      );
    await flushFolders([this.dir]);
  }

  /** Puts `current` back after a kill in the middle of a switch of two renames. It needs no repository. */
  async restoreCurrent(): Promise<void> {
    const { current, next } = this.state ?? {};
    const isMissing = !lstatSync(this.path("current"), { throwIfNoEntry: false });
    if (isMissing && current && next && existsSync(releaseFolder(this.dir, current))) await this.switchTo(current);
  }

  /** Removes the releases that are not kept, and the downloads that neither they nor `wanted` need. */
  tidy(wanted?: ReleaseRecord): void {
    this.lock?.require();
    const { kept } = this;
    for (const name of namesIn(this.path("records"))) {
      const id = name.replace(/\.json$/, "");
      if (id === name) this.#remove(this.path("records", name));
      else if (!kept.includes(id) && this.#remove(releaseFolder(this.dir, id))) this.#remove(recordFile(this.dir, id));
    }
    const downloads = namesIn(this.path("downloads"));
    const targets = downloads.length > 0 ? kept.flatMap((id) => this.recordOf(id)?.targets ?? []) : [];
    const needed = new Set(
      [...targets.filter((one) => one.unpack), ...(wanted?.targets ?? [])].map((one) => one.sha256),
    );
    for (const name of downloads) if (!needed.has(name)) this.#remove(this.path("downloads", name));
    this.#remove(this.path("staging"));
    // A kill in the middle of a write leaves these.
    for (const part of ["own", "metadata"] as const)
      for (const name of namesIn(this.path(part)))
        if (/^\.tufseal-[\da-f-]+$/.test(name)) this.#remove(this.path(part, name));
  }

  /** Windows does not remove a program that is running. */
  #remove(path: string): boolean {
    try {
      rmSync(path, { force: true, recursive: true });
      return true;
    } catch (error) {
      this.#warn(`cannot remove ${path} yet, so the next sync tries again: ${messageOf(error)}`);
      return false;
    }
  }

  #warn(message: string): void {
    this.host.emit({ type: "warning", message });
  }

  /** What an installer must have laid out. Undefined if an archive that it kept is lost. */
  async #contentsOf({ targets }: ReleaseRecord): Promise<Contents | undefined> {
    const { signal } = this.host;
    const { unpack } = await import("./archives/unpack.ts");
    const contents: Contents = new Map();
    for (const { path, length, sha256, executable = false, unpack: isArchive } of targets) {
      const [archive, entry] = [this.path("downloads", sha256), { length, hashes: { sha256 } }];
      if (!isArchive) contents.set(path, { ...entry, executable });
      else if (!existsSync(archive) || !(await matchesFile(archive, entry, signal))) return undefined;
      else for (const one of await unpack(archive, path, { unwrap: true, signal })) contents.set(one.path, one.item);
    }
    return contents;
  }
}
