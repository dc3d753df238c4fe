import { readdirSync, realpathSync, type Stats } from "node:fs";
import { basename, resolve, sep } from "node:path";
import { TufsealError } from "../errors.ts";
import { reading, requireRegularFile, statOf } from "./disk.ts";
import { type FilePatterns, pathFrom } from "./exclusions.ts";
import type { Link } from "./links.ts";
import { quoteName, quoteNames } from "./names.ts";

const LONGEST_PATTERN = 4096;

export interface FoundFile {
  file: string;
  stats: Stats;
  /** The name below the prefix. */
  relative: string;
  /** Where it really is, if a link may have led to it. */
  real?: string;
  /** The links that led to it, other than those that the user named. */
  links: readonly Link[];
}

export interface Omission {
  path: string;
  reason: "excluded" | "empty folder" | "folder" | "hidden" | "no match" | "unlisted";
}

export interface Expansion {
  files: FoundFile[];
  omitted: Omission[];
  /** Links to folders, which were not followed. */
  folderLinks: Link[];
}

export interface Walk {
  cwd: string;
  exclusions: FilePatterns;
  followLinks?: boolean | undefined;
}

const nothing = (): Expansion => ({ files: [], omitted: [], folderLinks: [] });

/**
 * The files that one path or pattern stands for. What exists under exactly this name comes first, so that `app[1].zip`
 * is not taken for a pattern.
 */
export async function expand(pattern: string, walk: Walk): Promise<Expansion> {
  if (/^$|\0/.test(pattern) || pattern.length > LONGEST_PATTERN)
    throw new TufsealError("usage", `${quoteName(pattern)} is neither a path nor a pattern`);
  const slashed = pattern.replaceAll("\\", "/");
  for (const spelling of new Set([pattern, slashed, slashed.normalize("NFC"), slashed.normalize("NFD")])) {
    const path = resolve(walk.cwd, spelling);
    const stats = statOf(path);
    if (!stats) continue;
    if (walk.exclusions.has(path, basename(path))) return { ...nothing(), omitted: [{ path, reason: "excluded" }] };
    if (stats.isDirectory()) return expandFolder(path, walk);
    const file = { file: path, stats: requireRegularFile(path, stats), relative: basename(path), links: [] };
    return { ...nothing(), files: [{ ...file, real: realpathSync.native(path) }] };
  }
  return expandPattern([...new Set([pattern, slashed])], walk);
}

function expandFolder(top: string, { exclusions, followLinks }: Walk): Expansion {
  const { files, omitted, folderLinks } = nothing();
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
      const links = entry.isSymbolicLink() ? [{ path, folder: top }] : [];
      if (!stats?.isDirectory()) {
        const file: FoundFile = { file: path, stats: requireRegularFile(path, stats), relative, links };
        if (entry.isSymbolicLink()) file.real = realpathSync.native(path);
        else if (realFolder !== folder) file.real = realFolder + sep + entry.name;
        files.push(file);
      } else if (links.length > 0 && !followLinks) folderLinks.push(...links);
      else walk(path, `${relative}/`, [...ancestors, realFolder]);
    }
  };
  walk(top, "", []);
  if (files.length + folderLinks.length === 0 && omitted.every(({ reason }) => reason !== "excluded"))
    throw new TufsealError("not-found", `the folder ${quoteName(top)} holds no file`);
  return { files, omitted, folderLinks };
}

async function expandPattern(spellings: string[], { cwd, exclusions, followLinks }: Walk): Promise<Expansion> {
  const { matchPattern } = await import("./glob.ts");
  const isExcluded = (path: string, start: string) => exclusions.has(path, pathFrom(start, path));
  const [pattern = ""] = spellings;
  let advice = /[?*+@!]\(/.test(pattern) ? ". Parentheses stand for themselves: write choices as {a,b}" : "";
  for (const spelling of spellings) {
    const { matches, unmatched } = matchPattern(spelling, { cwd, followLinks, isExcluded });
    const folder = matches.find(({ kind }) => kind === "folder");
    if (folder) advice = `, only folders: to take in ${quoteName(pathFrom(cwd, folder.path))}, name it`;
    if (!matches.some(({ kind }) => kind === "file")) continue;
    // As in a shell, a choice with no wildcard names a file.
    const missing = unmatched.filter(({ choice, isLiteral }) => isLiteral && !isExcluded(resolve(cwd, choice), cwd));
    if (missing.length > 0) {
      const names = quoteNames(missing.map(({ choice }) => choice));
      throw new TufsealError("not-found", `${quoteName(pattern)} also stands for ${names}, which ${cwd} lacks`);
    }
    const { files, omitted, folderLinks } = nothing();
    for (const { path, start, kind, links: paths } of matches) {
      const links = paths.map((link) => ({ path: link, folder: start }));
      if (isExcluded(path, start)) omitted.push({ path, reason: "excluded" });
      else if (kind === "file") {
        const stats = requireRegularFile(path, statOf(path));
        files.push({ file: path, stats, relative: basename(path), real: realpathSync.native(path), links });
      } else if (kind === "folder" && links.length > 0 && !followLinks) folderLinks.push(...links);
      else omitted.push({ path, reason: kind });
    }
    for (const { choice, isLiteral } of unmatched)
      omitted.push({ path: resolve(cwd, choice), reason: isLiteral ? "excluded" : "no match" });
    return { files, omitted, folderLinks };
  }
  throw new TufsealError("not-found", `no file matches ${quoteName(pattern)} in ${cwd}${advice}`);
}
