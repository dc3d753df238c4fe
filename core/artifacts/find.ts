import { readdirSync, realpathSync, type Stats, statSync } from "node:fs";
import { basename, resolve, sep } from "node:path";
import { messageOf, systemCode, TufsealError } from "../errors.ts";
import type { Artifact } from "./artifact.ts";
import { quoteName, targetName } from "./names.ts";

const LONGEST_PATTERN = 4096;

interface Found {
  file: string;
  size: number;
  /** The name below the prefix. */
  relative: string;
}

/**
 * The files that paths and glob patterns name, sorted by target name. A file is named by its base name; a folder keeps
 * the tree below it. Symbolic links are followed.
 */
export async function findFiles(
  patterns: readonly string[],
  { cwd, prefix }: { cwd: string; prefix?: string | undefined },
): Promise<Artifact[]> {
  const byName = new Map<string, Found>();
  for (const pattern of patterns) {
    for (const found of await expand(pattern, cwd)) {
      const name = targetName(prefix, found.relative);
      const other = byName.get(name);
      if (other && realpathSync(other.file) !== realpathSync(found.file)) throw clash(other, found, name);
      byName.set(name, found);
    }
  }
  return [...byName]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, { file, size }]) => ({ name, content: { file, size } }));
}

function clash(first: Found, second: Found, name: string): TufsealError {
  return new TufsealError(
    "refused",
    `${quoteName(first.file)} and ${quoteName(second.file)} would both be named ${quoteName(name)}: ` +
      "rename one, or name a folder above both to keep the tree below it",
  );
}

/** What exists under exactly this name comes first, so that `app[1].zip` is not taken for a pattern. */
async function expand(pattern: string, cwd: string): Promise<Found[]> {
  if (/^$|\0/.test(pattern) || pattern.length > LONGEST_PATTERN)
    throw new TufsealError("usage", `${quoteName(pattern)} is neither a path nor a pattern`);
  const slashed = pattern.replaceAll("\\", "/");
  const found: Found[] = [];
  for (const spelling of new Set([pattern, slashed, slashed.normalize("NFC"), slashed.normalize("NFD")])) {
    const path = resolve(cwd, spelling);
    const stats = statOf(path);
    if (!stats) continue;
    if (!stats.isDirectory()) return [regularFile(path, basename(path), stats)];
    walk(path, "", [], found);
    if (found.length === 0) throw new TufsealError("not-found", `the folder ${quoteName(path)} holds no file`);
    return found;
  }
  const { matchFiles } = await import("./glob.ts");
  for (const spelling of new Set([pattern, slashed])) {
    const matches = matchFiles(spelling, cwd);
    if (matches.length > 0) return matches.map((path) => regularFile(path, basename(path), statOf(path)));
  }
  throw new TufsealError("not-found", `no file matches ${quoteName(pattern)} in ${cwd}`);
}

function walk(folder: string, below: string, ancestors: string[], found: Found[]): void {
  const real = reading(folder, () => realpathSync.native(folder));
  if (ancestors.includes(real))
    throw new TufsealError("refused", `${quoteName(folder)} is a link to a folder above itself: remove the link`);
  for (const name of reading(folder, () => readdirSync(folder))) {
    const path = folder + sep + name;
    const stats = statOf(path);
    if (stats?.isDirectory()) walk(path, `${below}${name}/`, [...ancestors, real], found);
    else found.push(regularFile(path, below + name, stats));
  }
}

function regularFile(file: string, relative: string, stats: Stats | undefined): Found {
  if (stats?.isFile()) return { file, relative, size: stats.size };
  if (stats) throw new TufsealError("refused", `${quoteName(file)} is a pipe, socket or device, not a regular file`);
  const cause = file.includes("\ufffd") ? "has a name that is not valid UTF-8" : "is a link to nothing";
  throw new TufsealError("not-found", `${quoteName(file)} ${cause}`);
}

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (systemCode(error) === "ENOTDIR" || systemCode(error) === "ENAMETOOLONG") return undefined;
    throw unreadable(path, error);
  }
}

function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw unreadable(path, error);
  }
}

function unreadable(path: string, error: unknown): TufsealError {
  return new TufsealError("store", `cannot read ${quoteName(path)}: ${messageOf(error).split(",")[0]}`);
}
