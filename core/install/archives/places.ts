// Where an archive's entries may go. No I/O.
import { posix } from "node:path";
import { archiveStem } from "../../artifacts/archive-names.ts";
import { quoteName } from "../../artifacts/names.ts";
import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { checkLocalName } from "../../trust/save.ts";

/** An entry's path as a target's name is spelt. It is empty for the archive's own folder, which tar calls `./`. */
export function entryPath(given: string): string {
  requireShort(given);
  const path = given.replace(/(?<=^|\/)\.(\/+|$)/g, "").replace(/(?<=[^/])\/+$/, "");
  if (path) checkLocalName(path);
  return path;
}

/** A tar archive can hold a megabyte in one name. */
function requireShort(name: string): void {
  if (name.length > LIMITS.targetNameBytes)
    throw new TufsealError(
      "limit",
      `${quoteName(name.slice(0, 100))}… is over the limit of ${LIMITS.targetNameBytes} bytes`,
    );
}

export function foldersAbove(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

/** The one folder that wraps all the entries, if its name would change with each release or platform. Otherwise empty. */
export function wrappingFolder(archive: string, paths: readonly string[]): string {
  const [top = ""] = paths.find((path) => path.includes("/"))?.split("/") ?? [];
  const wrapsAll = top !== "" && paths.every((path) => `${path}/`.startsWith(`${top}/`));
  return wrapsAll && (top === archiveStem(posix.basename(archive)) || /\d\.\d/.test(top)) ? `${top}/` : "";
}

/**
 * The path that a link leads to. It may go up only at its start, through its own real folders. After another link a
 * `..` could lead anywhere, and by this rule no chain of links leaves the archive.
 */
export function linkedPath(path: string, target: string): string {
  requireShort(target);
  const [, up = "", down = ""] = /^((?:\.\.?(?:\/+|$))*)(.*)$/s.exec(target) ?? [];
  const start = posix.join(posix.dirname(path), up);
  if (!target || /^(\/|[a-z]:)|\\|(^|\/)\.\.(\/|$)/i.test(down) || /^\.\.(\/|$)/.test(start))
    throw new Error(`the link ${quoteName(path)} leads to ${quoteName(target)}, which may be outside the archive`);
  return posix.join(start, down);
}
