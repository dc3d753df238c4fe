import { writeFile } from "node:fs/promises";
import { basename, join, posix } from "node:path";
import { loadChecksums } from "../../core/index.ts";
import { log } from "../log.ts";
import { Incomplete } from "./release.ts";

/** GitHub stores `app_1.0~rc1.deb` as `app_1.0.rc1.deb`. */
function storedName(name: string): string {
  const unaccented = name.normalize("NFD").replace(/\p{M}/gu, "");
  return unaccented.replace(/[^\w+@-]+/g, ".").replace(/^\.|\.$/g, "");
}

interface Release {
  tag: string;
  /** The names of all its assets. */
  assets: string[];
  /** The names of the chosen assets, and of the local files that are signed with them. */
  signed: string[];
  /** Whether a listed name must be there. */
  isWanted(name: string): boolean;
}

/**
 * The build's checksum lists say what a whole release holds: each name in them that is wanted must be there.
 * Writes the lists to `folder` as they hold for this step: with the files that it signs, under the names that GitHub gave them.
 */
export async function requireListed(lists: string[], release: Release, folder: string): Promise<void> {
  const { tag, assets, signed, isWanted } = release;
  const { entriesOf } = await loadChecksums();
  const entries = await Promise.all(lists.map((list) => entriesOf(list, signed)));
  const listed = new Set(entries.flat().map(({ path }) => posix.basename(path)));
  const present = new Set([...assets, ...signed]);
  const unlisted = new Map(assets.filter((name) => !listed.has(name)).map((name) => [storedName(name), name]));
  const renamed = new Map<string, string>();
  const missing: string[] = [];
  for (const name of listed) {
    if (present.has(name)) continue;
    const stored = unlisted.get(storedName(name));
    if (stored) {
      unlisted.delete(storedName(name));
      renamed.set(name, stored);
      log(`GitHub has renamed ${name} to ${stored}.`);
    } else if (isWanted(name) || isWanted(storedName(name))) missing.push(name);
  }
  if (missing.length > 0) {
    const advice = "sign after the last upload, set with.assets_wait, or narrow with.assets";
    throw new Incomplete("not-found", `${tag} lacks ${missing.join(", ")}, which the checksum list names: ${advice}`);
  }
  const isSigned = new Set(signed);
  for (const [at, list] of lists.entries()) {
    const lines = (entries[at] ?? []).flatMap(({ path, hash }) => {
      const stored = renamed.get(posix.basename(path));
      return isSigned.has(stored ?? posix.basename(path)) ? `${hash}  ${stored ?? path}\n` : [];
    });
    // Lists from several folders may share a name.
    await writeFile(join(folder, basename(list)), lines.join(""), { flag: "a" });
  }
}
