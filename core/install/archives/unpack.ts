// An entry's own name never reaches the disk from here. Each goes to a numbered file, and the caller moves those into
// place once the whole archive has been accepted.
import { createHash } from "node:crypto";
import { closeSync, copyFileSync, openSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join, posix } from "node:path";
import { archiveKind } from "../../artifacts/archive-names.ts";
import { quoteName } from "../../artifacts/names.ts";
import { hasCode, messageOf, TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Item } from "../contents.ts";
import { refusesLinks } from "../links.ts";
import { type Entry, eachOfTar, eachOfZip } from "./entries.ts";
import { entryPath, foldersAbove, linkedPath, wrappingFolder } from "./places.ts";

/** As many as Linux follows. */
const LONGEST_CHAIN = 40;

export interface Member {
  /** Below the same folder as the archive's own path. */
  path: string;
  item: Item;
  /** Where a file or a link was written. */
  temporary?: string;
}

export interface UnpackOptions {
  /** An empty folder. Without one the entries are only hashed. */
  into?: string;
  /** Leave out the folder that wraps the entries. */
  unwrap: boolean;
  signal: AbortSignal | undefined;
}

/** Unpacks a verified archive that belongs at `path`. */
export async function unpack(file: string, path: string, options: UnpackOptions): Promise<Member[]> {
  const unpacking = new Unpacking(statSync(file).size, options);
  try {
    const each = archiveKind(path) === "zip" ? eachOfZip : eachOfTar;
    await each(file, (entry) => unpacking.add(entry), unpacking.counter());
    return unpacking.members(path);
  } catch (error) {
    const code = hasCode(error, "limit") ? "limit" : error instanceof Error && "syscall" in error ? "store" : "refused";
    throw new TufsealError(code, `cannot unpack ${quoteName(path)}: ${messageOf(error)}`);
  } finally {
    unpacking.end();
  }
}

class Unpacking {
  readonly #members = new Map<string, Member>();
  readonly #mostBytes: number;
  readonly #spend = this.counter();
  #entries = 0;
  #written = 0;
  #descriptor: number | undefined;
  #ended = false;

  constructor(
    archiveBytes: number,
    private readonly options: UnpackOptions,
  ) {
    this.#mostBytes = Math.min(LIMITS.unpackedBytes, LIMITS.freeUnpackedBytes + archiveBytes * LIMITS.unpackedGrowth);
  }

  /** Counts bytes against the limit. */
  counter(): (count: number) => void {
    let spent = 0;
    return (count) => {
      this.options.signal?.throwIfAborted();
      spent += count;
      if (spent > this.#mostBytes)
        throw new TufsealError("limit", `it grows past ${this.#mostBytes} bytes, the limit for an archive of its size`);
    };
  }

  async add(entry: Entry): Promise<void> {
    const path = entryPath(entry.path);
    if (entry.kind === "folder") return this.#addFolders(`${path}/`);
    this.#addFolders(path);
    this.#count();
    if (!path || this.#members.has(path)) throw new Error(`it holds ${quoteName(entry.path)} twice`);
    if (entry.kind === "link") this.#members.set(path, { path, item: { link: entry.target } });
    else if (entry.kind === "file") this.#members.set(path, { path, ...(await this.#write(entry)) });
    else this.#members.set(path, { path, ...this.#copy(path, this.#members.get(entryPath(entry.target))) });
  }

  members(archive: string): Member[] {
    const top = this.options.unwrap ? wrappingFolder(archive, [...this.#members.keys()]) : "";
    const all = [...this.#members.values()].filter(({ path }) => `${path}/` !== top);
    return all.map((member) => {
      const path = member.path.slice(top.length);
      if ("link" in member.item) linkedPath(path, member.item.link);
      const made = "link" in member.item && this.#link(member, member.item.link);
      return { ...member, ...made, path: posix.join(posix.dirname(archive), path) };
    });
  }

  /** After a failure, the entry that was being read never ends. */
  end(): void {
    this.#ended = true;
    this.#close();
  }

  #count(): void {
    if (++this.#entries > LIMITS.unpackedEntries)
      throw new TufsealError("limit", `it has over ${LIMITS.unpackedEntries} entries, which is the limit`);
  }

  #addFolders(below: string): void {
    for (const path of foldersAbove(below).filter(Boolean)) {
      const known = this.#members.get(path);
      if (known && !("folder" in known.item))
        throw new Error(`${quoteName(below)} lies below ${quoteName(path)}, which is not a folder`);
      if (!known) this.#count();
      this.#members.set(path, { path, item: { folder: true } });
    }
  }

  #temporary(): string | undefined {
    if (this.#ended) throw new Error("the unpacking has ended");
    return this.options.into && join(this.options.into, String(this.#written++));
  }

  /** Both libraries fail an entry that has another length than it declares. */
  async #write({ length, executable, chunks }: Entry & { kind: "file" }): Promise<Omit<Member, "path">> {
    this.#spend(length);
    const temporary = this.#temporary();
    const hash = createHash("sha256");
    // The umask decides the rest of the mode.
    if (temporary) this.#descriptor = openSync(temporary, "wx", executable ? 0o777 : 0o666);
    for await (const chunk of chunks) {
      this.options.signal?.throwIfAborted();
      hash.update(chunk);
      if (this.#descriptor !== undefined) writeFileSync(this.#descriptor, chunk);
    }
    this.#close();
    return { temporary, item: { length, hashes: { sha256: hash.digest("hex") }, executable } };
  }

  #close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }

  #copy(path: string, original: Member | undefined): Omit<Member, "path"> {
    if (!original || !("hashes" in original.item))
      throw new Error(`the link ${quoteName(path)} has to be a copy here, and leads to no file of the archive`);
    this.#spend(original.item.length);
    const temporary = this.#temporary();
    if (temporary && original.temporary) copyFileSync(original.temporary, temporary);
    return { temporary, item: { ...original.item } };
  }

  /** Where no link can be made, a copy of the file does as well. */
  #link(member: Member, target: string): Partial<Member> {
    const temporary = this.#temporary();
    let end: Member | undefined = member;
    for (let steps = 0; end && "link" in end.item && steps < LONGEST_CHAIN; steps++)
      end = this.#members.get(linkedPath(end.path, end.item.link));
    try {
      if (temporary) symlinkSync(target, temporary, end && "folder" in end.item ? "dir" : "file");
      return { temporary };
    } catch (error) {
      if (!refusesLinks(error)) throw error;
      return this.#copy(member.path, end);
    }
  }
}
