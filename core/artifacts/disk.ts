import { type Stats, statSync } from "node:fs";
import { messageOf, systemCode, TufsealError } from "../errors.ts";
import { quoteName } from "./names.ts";

/** Follows links. Undefined if there is nothing at the path. */
export function statOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (systemCode(error) === "ENOTDIR" || systemCode(error) === "ENAMETOOLONG") return undefined;
    throw unreadable(path, error);
  }
}

/** Follows links. False for what cannot be looked at. */
export function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

export function requireRegularFile(file: string, stats: Stats | undefined): Stats {
  if (stats?.isFile()) return stats;
  if (stats) throw new TufsealError("refused", `${quoteName(file)} is a pipe, socket or device, not a regular file`);
  const cause = file.includes("\ufffd") ? "has a name that is not valid UTF-8" : "is a link to nothing";
  throw new TufsealError("not-found", `${quoteName(file)} ${cause}`);
}

export function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw unreadable(path, error);
  }
}

function unreadable(path: string, error: unknown): TufsealError {
  return new TufsealError("store", `cannot read ${quoteName(path)}: ${messageOf(error).split(",")[0]}`);
}
