import { randomUUID } from "node:crypto";
import { chmodSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { messageOf, TufsealError } from "./errors.ts";

type Content = string | Uint8Array;

/** A name beside `file`, so on its file system, for content that is not whole yet. */
export function temporaryBeside(file: string): string {
  return join(dirname(file), `.tufseal-${randomUUID()}`);
}

/** Readers see the old file or all of the new one, however this ends. `mode` is subject to the umask, `exactMode` is not. */
export function writeWhole(
  file: string,
  content: Content,
  how: { mode?: number; exactMode?: number; flush?: boolean } = {},
): void {
  const temporary = temporaryBeside(file);
  try {
    writeFileSync(temporary, content, { flag: "wx", mode: how.exactMode ?? how.mode, flush: how.flush });
    if (how.exactMode !== undefined && (statSync(temporary).mode & 0o777) !== how.exactMode)
      chmodSync(temporary, how.exactMode);
    renameSync(temporary, file);
  } finally {
    rmSync(temporary, { force: true });
  }
}

/** `writeWhole` for a file that the user names. It keeps its mode, and a link to it stays a link. */
export function writeNamedFile(file: string, content: Content): void {
  try {
    const old = statSync(file, { throwIfNoEntry: false });
    // A pipe or a device cannot be replaced.
    if (old && (!old.isFile() || /^\/(dev|proc)\/(std|fd\/|self\/)/.test(file))) writeFileSync(file, content);
    else writeWhole(old ? realpathSync(file) : file, content, { exactMode: old && old.mode & 0o777, flush: true });
  } catch (error) {
    // After the comma comes the temporary file's name.
    throw new TufsealError("store", `cannot write ${file}: ${messageOf(error).split(",")[0]}`);
  }
}
