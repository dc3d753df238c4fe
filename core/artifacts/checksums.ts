import { createHash } from "node:crypto";
import { basename, dirname, posix, resolve } from "node:path";
import { TufsealError } from "../errors.ts";
import { readTextFile } from "../text-file.ts";
import { type Checksum, comparable, parseChecksums } from "./checksum-formats.ts";
import type { FilePatterns } from "./exclusions.ts";
import { readContent } from "./input-file.ts";
import { quoteName, quoteNames } from "./names.ts";

/** What the name of a file that holds one bare hash adds to the name of the file that it is for. */
const HASH_FILE_ENDING = /\.(sha-?(256|512)(sum)?|sha2|hash|checksum)(\.txt)?$/i;
/** What gpg, cosign, minisign and their like add to a list's name, perhaps after a key's ID or a word. */
const SIGNATURE_ENDING = /\.(sig|sign|asc|gpg|minisig|p7s|pem|crt|cert|cer|(bundle|sigstore)(\.json)?)$/i;

export interface ChecksumRequest {
  lists: readonly string[];
  /** Leave out the files that no list names, instead of refusing them. */
  onlyListed?: boolean | undefined;
  /** The files are one part of a draft, so the lists may name others. */
  isPart?: boolean | undefined;
}

/** An entry, with the path that it has from its list's folder. */
type Entry = Checksum & { place: string };

/** Whether a file of this base name is a signature or a certificate of the list. */
export function isSignatureOf(list: string, name: string): boolean {
  const stem = comparable(basename(list)).replace(/\.asc$/i, "");
  if (!name.startsWith(stem) || !SIGNATURE_ENDING.test(name)) return false;
  return /^([.-][\w-]+)?$/.test(name.replace(SIGNATURE_ENDING, "").slice(stem.length));
}

/** The files to sign, each with what the checksum lists say about it. */
export class ListedFiles {
  readonly #request: ChecksumRequest;
  readonly #what: string;
  readonly #entries = new Map<string, Entry[]>();
  /** The files that have no entry, although they are no list and no signature of one. */
  readonly #unlisted = new Set<string>();
  readonly #missing: Entry[];

  static async read(request: ChecksumRequest, files: readonly string[]): Promise<ListedFiles> {
    const isOwn = ownFiles(request.lists);
    const others = files.map(comparable).filter((path) => !isOwn(path));
    const lists = new Set(request.lists.map(comparable));
    const entries: Entry[] = [];
    for (const list of request.lists) {
      for (const entry of await entriesOf(list, others)) {
        const place = comparable(resolve(dirname(list), entry.path));
        // A list that names itself cannot hold its own hash.
        if (!lists.has(place)) entries.push({ ...entry, place });
      }
    }
    return new ListedFiles(request, files, entries, isOwn);
  }

  private constructor(
    request: ChecksumRequest,
    files: readonly string[],
    entries: readonly Entry[],
    isOwn: (path: string) => boolean,
  ) {
    const { lists, onlyListed } = request;
    this.#request = request;
    this.#what = lists.length === 1 ? `the checksum list ${lists[0]}` : `the set of ${lists.length} checksum lists`;
    const find = entryFinder(entries);
    const found = files.map((file) => ({ file, ...find(comparable(file)) }));
    const best = new Map<Entry, number>();
    for (const { entries, fit } of found) for (const one of entries) best.set(one, Math.max(fit, best.get(one) ?? 0));
    for (const { file, entries, fit } of found) {
      // A build's leftovers may hold a file that is named like one of the release.
      const own = onlyListed ? entries.filter((entry) => best.get(entry) === fit) : entries;
      if (own.length > 0) this.#entries.set(file, own);
      else if (!isOwn(comparable(file))) this.#unlisted.add(file);
    }
    this.#missing = entries.filter((entry) => !best.has(entry));
  }

  isLeftOut(file: string): boolean {
    return this.#request.onlyListed === true && this.#unlisted.has(file);
  }

  lacksFileBelow(folder: string): boolean {
    return this.#missing.some(({ place }) => place.startsWith(`${comparable(folder)}/`));
  }

  /** Every file is in a list, and every file of a list is there, unless it was excluded. */
  requireComplete(exclusions: FilePatterns): void {
    const { onlyListed, isPart } = this.#request;
    const [unlisted] = onlyListed ? [] : this.#unlisted;
    if (unlisted) {
      const advice = "list it, leave it out (--exclude), or sign only what is listed (--only-listed)";
      throw new TufsealError("mismatch", `${quoteName(unlisted)} is not in ${this.#what}: ${advice}`);
    }
    const missing = this.#missing.filter(({ place, path }) => !exclusions.has(place, path));
    if (missing.length > 0 && !isPart) {
      throw new TufsealError(
        "not-found",
        `the release lacks ${quoteNames([...new Set(missing.map(({ path }) => path))])}, which ${this.#what} names: ` +
          "add each file, leave it out on purpose (--exclude PATTERN), or sign this part as a draft (--draft)",
      );
    }
    if (this.#entries.size === 0) throw new TufsealError("not-found", `${this.#what} names none of the files`);
  }

  /** The hash that a file must have. Undefined for a list and its signatures. */
  async sha256Of(content: { file: string; size: number }): Promise<string | undefined> {
    const entries = this.#entries.get(content.file) ?? [];
    const [sha256, sha512] = ["sha256", "sha512"].map((algorithm) => {
      const [hash, other] = new Set(entries.flatMap((entry) => (entry.algorithm === algorithm ? entry.hash : [])));
      if (!other) return hash;
      throw new TufsealError("malformed", `${this.#what} gives two hashes for ${quoteName(content.file)}: keep one`);
    });
    if (sha256 || !sha512) return sha256;
    // Both in one pass, so that the bytes which are signed later are the ones that matched.
    const [short, long] = [createHash("sha256"), createHash("sha512")];
    for await (const chunk of readContent(content)) for (const hash of [short, long]) hash.update(chunk);
    const found = long.digest("hex");
    if (found === sha512) return short.digest("hex");
    throw new TufsealError(
      "mismatch",
      `${quoteName(content.file)} has the SHA-512 ${found}, but ${sha512} was expected`,
    );
  }
}

/** A bare hash is for the file that its list is named after, or else for the only file that there is. */
export async function entriesOf(list: string, files: readonly string[]): Promise<Checksum[]> {
  const what = `the checksum list ${list}`;
  const entries = parseChecksums(await readTextFile(list, "the checksum list"), what);
  if (entries.every(({ path }) => path !== "")) return entries;
  const name = comparable(basename(list));
  const stem = HASH_FILE_ENDING.test(name) ? name.replace(HASH_FILE_ENDING, "") : undefined;
  const path = files.length === 1 && !files[0]?.endsWith(`/${stem}`) && !stem?.includes(".") ? files[0] : stem;
  if (path && entries.length === 1) return entries.map((entry) => ({ ...entry, path }));
  const advice = 'write "HASH  NAME", or keep each hash in a file of its own, as in app.tgz.sha256';
  throw new TufsealError("malformed", `${what} has a hash that names no file: ${advice}`);
}

/** The lists, their copies and their signatures, none of which a list can name. */
function ownFiles(lists: readonly string[]): (path: string) => boolean {
  // `SHA256SUMS.asc` may hold `SHA256SUMS` inside its signature.
  const names = new Set(
    lists.map((list) => comparable(basename(list))).flatMap((name) => [name, name.replace(/\.asc$/i, "")]),
  );
  return (path) => {
    const name = posix.basename(path);
    return names.has(name) || (SIGNATURE_ENDING.test(name) && lists.some((list) => isSignatureOf(list, name)));
  };
}

/**
 * A list may have been made in another folder or on another machine. So a file's entries are those that lead to it from
 * their list's folder, or else those whose path ends most like its own. `fit` says how many levels agree.
 */
function entryFinder(entries: readonly Entry[]): (path: string) => { entries: Entry[]; fit: number } {
  const byPlace = new Map<string, Entry[]>();
  const byEnding = new Map<string, Entry[]>();
  for (const entry of entries) {
    add(byPlace, entry.place, entry);
    for (const ending of endingsOf(entry.path)) add(byEnding, ending, entry);
  }
  return (path) => {
    const exact = byPlace.get(path);
    if (exact) return { entries: exact, fit: Infinity };
    const ending = endingsOf(path).find((one) => byEnding.has(one)) ?? "";
    return { entries: byEnding.get(ending) ?? [], fit: ending.split("/").length };
  };
}

/** `a/b/c`, `b/c`, `c`. The depth is bounded so that one long line cannot cost quadratic time. */
function endingsOf(path: string): string[] {
  const segments = path.split("/").slice(-16);
  return segments.map((_, index) => segments.slice(index).join("/"));
}

function add(index: Map<string, Entry[]>, key: string, entry: Entry): void {
  const entries = index.get(key);
  if (entries) entries.push(entry);
  else index.set(key, [entry]);
}
