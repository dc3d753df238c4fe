// What a release's folder must hold, and whether it still does.
import { lstatSync, readdirSync, readlinkSync, type Stats } from "node:fs";
import { join, posix } from "node:path";
import { hasCode } from "../errors.ts";
import { matchesFile } from "../trust/download.ts";
import { foldersAbove } from "./archives/places.ts";

export interface FileItem {
  length: number;
  hashes: Record<string, string>;
  executable: boolean;
  /** The file's size and times when it was last found intact. No program can set the time of a change back. */
  stamp?: string;
}

export type Item = FileItem | { link: string } | { folder: true };

/** By path. A folder with something in it need not be listed. */
export type Contents = Map<string, Item>;

export function contentOf(item: Item): string | undefined {
  return "hashes" in item ? item.hashes.sha256 : "link" in item ? `link ${item.link}` : undefined;
}

const stampOf = ({ size, mtimeMs, ctimeMs }: Stats): string => `${size} ${mtimeMs} ${ctimeMs}`;
const mayRun = ({ mode }: Stats): boolean => (mode & 0o100) !== 0;

/** For files that were verified just now. Some file systems have one mode for all files, so the mode is taken as found. */
export function stamp(folder: string, contents: Contents): void {
  for (const [path, item] of contents) {
    if (!("hashes" in item)) continue;
    const stats = lstatSync(join(folder, path));
    Object.assign(item, { stamp: stampOf(stats), executable: mayRun(stats) });
  }
}

/**
 * The paths that were changed, removed or added. A file is hashed if its stamp differs, or with `deep`. One that turns out
 * intact gets a new stamp.
 */
export async function inspect(folder: string, contents: Contents, deep: boolean, signal: AbortSignal | undefined) {
  const found = everythingIn(folder);
  const altered: string[] = [];
  let restamped = false;
  for (const [path, item] of contents) {
    // Some file systems store accents in another form than they were given.
    const { stats, file = "" } = found.get(path.normalize()) ?? {};
    found.delete(path.normalize());
    if (!("hashes" in item)) {
      const isSame =
        "link" in item
          ? stats?.isSymbolicLink() && readlinkSync(file).replaceAll("\\", "/") === item.link
          : stats?.isDirectory();
      if (!isSame) altered.push(path);
    } else if (!stats?.isFile() || !hasShape(stats, item)) altered.push(path);
    else if (deep || item.stamp !== stampOf(stats)) {
      if (await isIntact(file, item, signal)) [item.stamp, restamped] = [stampOf(stats), true];
      else altered.push(path);
    }
  }
  const implied = new Set(found.size > 0 ? [...contents.keys()].flatMap((path) => foldersAbove(path.normalize())) : []);
  return { altered: [...altered, ...[...found.keys()].filter((path) => !implied.has(path))], restamped };
}

function hasShape(stats: Stats, { length, executable }: FileItem): boolean {
  return stats.size === length && (process.platform === "win32" || mayRun(stats) === executable);
}

/** A file that cannot be read is of no use to anyone. */
function isIntact(file: string, { length, hashes }: FileItem, signal: AbortSignal | undefined): Promise<boolean> {
  return matchesFile(file, { length, hashes }, signal).catch((error: unknown) => {
    if (signal?.aborted || !hasCode(error, "store", "not-found")) throw error;
    return false;
  });
}

/** Follows no link. What cannot be listed counts as absent. */
function everythingIn(top: string): Map<string, { file: string; stats: Stats }> {
  const found = new Map<string, { file: string; stats: Stats }>();
  const folders = [""];
  for (const folder of folders) {
    for (const name of namesIn(`${top}/${folder}`)) {
      const file = `${top}/${folder}${name}`;
      const stats = lstatSync(file, { throwIfNoEntry: false });
      if (stats) found.set((folder + name).normalize(), { file, stats });
      if (stats?.isDirectory()) folders.push(`${folder}${name}/`);
    }
  }
  return found;
}

export function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

/** The files that can be run, and the links to those. */
export function programsIn(contents: Contents): string[] {
  const isProgram = (path: string, item: Item | undefined): boolean =>
    !!item && "hashes" in item && (process.platform === "win32" ? /\.(exe|cmd|bat|com)$/i.test(path) : item.executable);
  return [...contents].flatMap(([path, item]) => {
    const real = "link" in item ? posix.join(posix.dirname(path), item.link) : path;
    return isProgram(real, contents.get(real)) ? path : [];
  });
}
