import { basename, dirname, resolve } from "node:path";
import { TufsealError } from "../errors.ts";
import { readTextFile } from "../text-file.ts";
import type { Artifact } from "./artifact.ts";
import { type Checksum, comparable, parseChecksums } from "./checksum-formats.ts";
import { quoteName, quoteNames } from "./names.ts";

/** What the name of a file that holds one bare hash adds to the name of the file that it is for. */
const HASH_FILE_ENDING = /\.(sha-?256(sum)?|sha2|hash|checksum)(\.txt)?$/i;

/**
 * The SHA-256 that the lists give for each artifact; none for a list itself, which cannot hold its own hash. A list may
 * have been made in another folder or on another machine, so a file's entry is the one that leads to it from the list's
 * folder, or else the one whose path ends most like its own.
 */
export async function expectedChecksums(
  lists: readonly string[],
  artifacts: readonly Artifact[],
  warn?: (message: string) => void,
): Promise<(string | undefined)[]> {
  const own = new Set(lists.map(comparable));
  const paths = artifacts.map(({ name, content }) => comparable("file" in content ? content.file : name));
  const checked = paths.filter((path) => !own.has(path));
  const exact = new Map<string, Checksum[]>();
  const byEnding = new Map<string, Checksum[]>();
  const unused = new Set<Checksum>();
  for (const list of lists) {
    for (const entry of await entriesOf(list, checked)) {
      const place = comparable(resolve(dirname(list), entry.path));
      if (own.has(place)) continue;
      unused.add(entry);
      add(exact, place, entry);
      for (const ending of endingsOf(entry.path)) add(byEnding, ending, entry);
    }
  }
  const what = lists.length === 1 ? `the checksum list ${lists[0]}` : `the set of ${lists.length} checksum lists`;
  const expected = paths.map((path) => {
    if (own.has(path)) return undefined;
    let entries = exact.get(path);
    for (const ending of endingsOf(path)) entries ??= byEnding.get(ending);
    const [sha256, other] = new Set(entries?.map((entry) => entry.sha256));
    if (!sha256)
      throw new TufsealError("mismatch", `${quoteName(path)} is not in ${what}: list it, or leave it out (--exclude)`);
    if (other) throw new TufsealError("malformed", `${what} gives two hashes for ${quoteName(path)}: keep one`);
    for (const entry of entries ?? []) unused.delete(entry);
    return sha256;
  });
  const missing = [...new Set([...unused].map(({ path }) => path))];
  if (missing.length > 0) warn?.(`${what} also has ${quoteNames(missing)}, which this job is not signing`);
  return expected;
}

/** A bare hash is for the file that its list is named after, or else for the only file that there is. */
export async function entriesOf(list: string, files: readonly string[]): Promise<Checksum[]> {
  const what = `the checksum list ${list}`;
  const entries = parseChecksums(await readTextFile(list, "the checksum list"), what);
  if (entries.every(({ path }) => path !== "")) return entries;
  const name = comparable(basename(list));
  const stem = HASH_FILE_ENDING.test(name) ? name.replace(HASH_FILE_ENDING, "") : undefined;
  const path = files.length === 1 && !files[0]?.endsWith(`/${stem}`) && !stem?.includes(".") ? files[0] : stem;
  if (path && entries.length === 1) return entries.map(({ sha256 }) => ({ path, sha256 }));
  const advice = 'write "HASH  NAME", or keep each hash in a file of its own, as in app.tgz.sha256';
  throw new TufsealError("malformed", `${what} has a hash that names no file: ${advice}`);
}

/** `a/b/c`, `b/c`, `c`. The depth is bounded so that one long line cannot cost quadratic time. */
function endingsOf(path: string): string[] {
  const segments = path.split("/").slice(-16);
  return segments.map((_, index) => segments.slice(index).join("/"));
}

function add(index: Map<string, Checksum[]>, key: string, entry: Checksum): void {
  const entries = index.get(key);
  if (entries) entries.push(entry);
  else index.set(key, [entry]);
}
