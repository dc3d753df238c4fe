import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { TufsealError } from "../../errors.ts";
import { parseLocation } from "../../stores/location.ts";

/** Every store's folder has these, with its metadata in `metadata/` or at the top. */
const STORE_MARKS = [["metadata/1.root.json"], ["1.root.json", "timestamp.json"]];

/** The path with its links followed, as far as it exists. */
function realPath(path: string): string {
  if (existsSync(path)) return realpathSync.native(path);
  return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
}

/** A link inside a store is served like a file, so the folders above both spellings count. */
function foldersAbove(file: string): string[] {
  const folders = new Set<string>();
  for (const path of [file, realPath(file)])
    for (let at = dirname(path); !folders.has(at); at = dirname(at)) folders.add(at);
  return [...folders].map(realPath);
}

/** Whatever is in a store is served or synced to everyone. `store` may be a URL, and need not exist yet. */
export function refuseKeysInside(
  store: string | undefined,
  keyFiles: readonly string[],
  cwd: string,
  setting?: string,
): void {
  const location = store === undefined ? undefined : parseLocation(store, cwd, setting);
  if (location?.kind !== "directory") return;
  const folder = realPath(location.folder);
  const file = keyFiles.find((one) => foldersAbove(one).includes(folder));
  if (file) throw insideStore(file, location.folder);
}

/** Also knows a store that this request does not name, such as a clone, by its files. */
export function requireOutsideStores(file: string, store: string | undefined, cwd: string): void {
  refuseKeysInside(store, [file], cwd);
  const isStore = (folder: string) =>
    STORE_MARKS.some((marks) => marks.every((mark) => existsSync(join(folder, mark))));
  const folder = foldersAbove(file).find(isStore);
  if (folder) throw insideStore(file, folder);
}

function insideStore(file: string, folder: string): TufsealError {
  return new TufsealError(
    "refused",
    `the private key ${file} would be inside the store ${folder}, and whoever can read the store could take it: ` +
      "keep the keys outside that folder, or give the store a folder of its own, such as ./repository",
  );
}
