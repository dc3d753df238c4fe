import { messageOf, systemCode, TufsealError } from "../../errors.ts";

const CAUSES: Record<string, string> = {
  ENOSPC: "the disk is full; free some space and try again",
  EDQUOT: "the disk quota is used up; free some space and try again",
  EFBIG: "the file is larger than the file system, or this user's limit, allows",
  EROFS: "the file system is read-only",
  EACCES: "permission denied",
  EXDEV: "the store's folders must all be on one file system",
  ENOTDIR: "a part of the path is a file, not a folder",
};

export function diskError(action: string, error: unknown): TufsealError {
  if (error instanceof TufsealError) return error;
  const code = systemCode(error) ?? "";
  const failure = new TufsealError("store", `cannot ${action}: ${CAUSES[code] ?? messageOf(error)}`);
  return code === "EACCES" ? Object.assign(failure, { denied: true }) : failure;
}

export function isAbsent(error: unknown): boolean {
  return systemCode(error) === "ENOENT" || systemCode(error) === "ENOTDIR";
}

/** Runs a step that may fail with one of these codes, and says whether it succeeded. */
export function attempt(step: () => void, ...expected: string[]): boolean {
  try {
    step();
    return true;
  } catch (error) {
    if (expected.includes(systemCode(error) ?? "")) return false;
    throw error;
  }
}
