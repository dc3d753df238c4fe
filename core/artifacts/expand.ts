import { lstatSync, readdirSync, realpathSync, type Stats } from "node:fs";
import { basename, resolve, sep } from "node:path";
import { TufsealError } from "../errors.ts";
import { reading, requireRegularFile, statOf } from "./disk.ts";
import { type FilePatterns, pathFrom } from "./exclusions.ts";
import { quoteName } from "./names.ts";

const LONGEST_PATTERN = 4096;

export interface FoundFile {
  file: string;
  stats: Stats;
  /** The name below the prefix. */
  relative: string;
  /** Where it really is, if a link led to it. */
  real?: string;
}

export interface Omission {
  path: string;
  reason: "excluded" | "empty folder" | "folder" | "hidden";
}

export interface Expansion {
  files: FoundFile[];
  omitted: Omission[];
}

/**
 * The files that one path or pattern stands for. What exists under exactly this name comes first, so that `app[1].zip`
 * is not taken for a pattern.
 */
export async function expand(pattern: string, cwd: string, exclusions: FilePatterns): Promise<Expansion> {
  if (/^$|\0/.test(pattern) || pattern.length > LONGEST_PATTERN)
    throw new TufsealError("usage", `${quoteName(pattern)} is neither a path nor a pattern`);
  const slashed = pattern.replaceAll("\\", "/");
  for (const spelling of new Set([pattern, slashed, slashed.normalize("NFC"), slashed.normalize("NFD")])) {
    const path = resolve(cwd, spelling);
    const stats = statOf(path);
    if (!stats) continue;
    if (exclusions.has(path, basename(path))) return { files: [], omitted: [{ path, reason: "excluded" }] };
    if (stats.isDirectory()) return expandFolder(path, exclusions);
    const file = { file: path, stats: requireRegularFile(path, stats), relative: basename(path) };
    return { files: [{ ...file, real: realpathSync.native(path) }], omitted: [] };
  }
  return expandPattern([...new Set([pattern, slashed])], cwd, exclusions);
}

function expandFolder(top: string, exclusions: FilePatterns): Expansion {
  const { files, omitted }: Expansion = { files: [], omitted: [] };
  const walk = (folder: string, below: string, ancestors: string[]): void => {
    const realFolder = reading(folder, () => realpathSync.native(folder));
    if (ancestors.includes(realFolder))
      throw new TufsealError("refused", `${quoteName(folder)} is a link to a folder above itself: remove the link`);
    const entries = reading(folder, () => readdirSync(folder, { withFileTypes: true }));
    if (entries.length === 0) omitted.push({ path: folder, reason: "empty folder" });
    for (const entry of entries) {
      const [path, relative] = [folder + sep + entry.name, below + entry.name];
      if (exclusions.has(path, relative)) {
        omitted.push({ path, reason: "excluded" });
        continue;
      }
      const stats = statOf(path);
      if (stats?.isDirectory()) walk(path, `${relative}/`, [...ancestors, realFolder]);
      else {
        const file: FoundFile = { file: path, stats: requireRegularFile(path, stats), relative };
        if (entry.isSymbolicLink()) file.real = realpathSync.native(path);
        else if (realFolder !== folder) file.real = realFolder + sep + entry.name;
        files.push(file);
      }
    }
  };
  walk(top, "", []);
  if (files.length === 0 && omitted.every(({ reason }) => reason !== "excluded"))
    throw new TufsealError("not-found", `the folder ${quoteName(top)} holds no file`);
  return { files, omitted };
}

async function expandPattern(spellings: string[], cwd: string, exclusions: FilePatterns): Promise<Expansion> {
  const { matchPattern } = await import("./glob.ts");
  let advice = "";
  for (const spelling of spellings) {
    const { start, files: matches, folders, hidden } = matchPattern(spelling, cwd);
    if (folders[0]) advice = `, only folders: to take in ${quoteName(pathFrom(cwd, folders[0]))}, name it`;
    if (matches.length === 0) continue;
    const { files, omitted }: Expansion = { files: [], omitted: [] };
    const isKept = (path: string): boolean => {
      if (!exclusions.has(path, pathFrom(start, path))) return true;
      omitted.push({ path, reason: "excluded" });
      return false;
    };
    for (const file of matches.filter(isKept)) {
      const stats = requireRegularFile(file, statOf(file));
      const real = lstatSync(file).isSymbolicLink() ? realpathSync.native(file) : undefined;
      files.push({ file, stats, relative: basename(file), real });
    }
    for (const path of folders.filter(isKept)) omitted.push({ path, reason: "folder" });
    for (const path of hidden.filter(isKept)) omitted.push({ path, reason: "hidden" });
    return { files, omitted };
  }
  throw new TufsealError("not-found", `no file matches ${quoteName(spellings[0] ?? "")} in ${cwd}${advice}`);
}
