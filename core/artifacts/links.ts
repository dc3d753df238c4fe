import { existsSync, realpathSync } from "node:fs";
import { isAbsolute, relative, sep } from "node:path";
import { TufsealError } from "../errors.ts";
import { isFolder } from "./disk.ts";
import { pathFrom } from "./exclusions.ts";
import { quoteName, someOf } from "./names.ts";

/** A link that was found below a folder which the user named. */
export interface Link {
  path: string;
  folder: string;
}

/** Whether a path, with its links followed, is the folder or lies in it. Both must exist. */
function staysIn(folder: string, path: string): boolean {
  const below = relative(realpathSync.native(folder), realpathSync.native(path));
  return below.split(sep)[0] !== ".." && !isAbsolute(below);
}

/** A link out of its folder would publish any file of this machine, and one to a folder would arrive as a copy. */
export function refuseStrayLinks(links: readonly Link[], cwd: string): void {
  const faults = new Set<string>();
  for (const { path, folder } of links) {
    // A link to nothing has an error of its own.
    if (!existsSync(path)) continue;
    const link = `${quoteName(pathFrom(cwd, path))} is a link`;
    if (!staysIn(folder, path)) faults.add(`${link} that leaves ${quoteName(pathFrom(cwd, folder) || ".")}`);
    else if (isFolder(path)) faults.add(`${link} to a folder`);
  }
  if (faults.size === 0) return;
  throw new TufsealError(
    "refused",
    `${someOf([...faults], 50)}. Leave each out (--exclude PATTERN), pack the folder into an archive that keeps its links, ` +
      "or publish copies of what they lead to (--follow-links)",
  );
}
