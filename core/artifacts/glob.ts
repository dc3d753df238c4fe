import { type Dirent, readdirSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { globSync } from "tinyglobby";

/** Absolute paths of whatever matches and is not a folder. `*` does not match a leading dot, as in a shell. */
export function matchFiles(pattern: string, cwd: string): string[] {
  const segments = pattern.split("/");
  // Leading folders that exist are taken as they are spelt, so that `build (1)/*.zip` needs no escapes.
  const prefix = (count: number) => resolve(cwd, segments.slice(0, count).join("/") + (count > 0 ? "/" : ""));
  let literal = 0;
  while (literal < segments.length - 1 && isFolder(prefix(literal + 1))) literal++;
  const rest = segments.slice(literal).join("/");
  const spellings = [...new Set([rest, rest.normalize("NFC"), rest.normalize("NFD")])];
  const fs = { readdirSync: readFolder as unknown as typeof readdirSync };
  const options = { cwd: prefix(literal), absolute: true, expandDirectories: false, fs };
  return globSync(spellings, options).map((path) => resolve(path));
}

/** The library passes over broken links and pipes in silence. Shown to it as files, they are matched, and refused by name. */
function readFolder(folder: string): Dirent[] {
  return readdirSync(folder, { withFileTypes: true }).map((entry) => {
    if (entry.isFile() || isFolder(join(folder, entry.name))) return entry;
    return Object.assign(entry, { isFile: () => true, isSymbolicLink: () => false });
  });
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
