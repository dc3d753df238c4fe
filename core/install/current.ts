// `current`: which release it is, and the switch to another.
import { existsSync, lstatSync, readlinkSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import { LAYOUT, type SyncState } from "./layout.ts";
import { refusesLinks } from "./links.ts";

const NEW_LINK = `${LAYOUT.own}/new-link`;
const OLD_LINK = `${LAYOUT.own}/old-link`;

export function releaseFolder(dir: string, id: string): string {
  return join(dir, LAYOUT.releases, id);
}

/** The release that `current` is. Undefined if there is none, or if someone has put something else there. */
export function releaseAtCurrent(dir: string, state: Partial<SyncState>): string | undefined {
  const current = join(dir, LAYOUT.current);
  const stats = lstatSync(current, { throwIfNoEntry: false });
  if (stats?.isDirectory())
    return [state.current, state.next, state.spare].find((id) => id && !existsSync(releaseFolder(dir, id)));
  const target = stats?.isSymbolicLink() ? resolve(dir, readlinkSync(current)) : "";
  return target && relative(dirname(target), join(dir, LAYOUT.releases)) === "" ? basename(target) : undefined;
}

/**
 * Makes `current` the release `to`, or takes it away. If `current` is not a link, it goes to `releases` as `from`.
 * Where one link cannot replace another, the switch takes two renames, and the next run mends a kill between them.
 */
export function switchCurrent(dir: string, from: string, to: string | undefined): void {
  const current = join(dir, LAYOUT.current);
  for (const link of [NEW_LINK, OLD_LINK]) rmSync(join(dir, link), { force: true });
  const incoming = to && (linkTo(dir, to) ?? releaseFolder(dir, to));
  const present = lstatSync(current, { throwIfNoEntry: false });
  if (incoming && (!present || present.isSymbolicLink())) {
    try {
      renameSync(incoming, current);
      return;
    } catch (error) {
      if (!present) throw error;
    }
  }
  const aside = present?.isSymbolicLink() ? join(dir, OLD_LINK) : releaseFolder(dir, from);
  if (present) renameSync(current, aside);
  try {
    if (incoming) renameSync(incoming, current);
  } catch (error) {
    renameSync(aside, current);
    throw error;
  }
}

/** Relative, so that the folder can be moved or mounted elsewhere. On Windows a junction, which needs no privilege. */
function linkTo(dir: string, id: string): string | undefined {
  const target = process.platform === "win32" ? releaseFolder(dir, id) : `${LAYOUT.releases}/${id}`;
  try {
    symlinkSync(target, join(dir, NEW_LINK), "junction");
    return join(dir, NEW_LINK);
  } catch (error) {
    if (refusesLinks(error)) return undefined;
    throw error;
  }
}
