import { randomUUID } from "node:crypto";
import {
  chmodSync,
  closeSync,
  openSync,
  readSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { messageOf, TufsealError } from "./errors.ts";

type Content = string | Uint8Array;

const OPEN_STREAM = /^\/(dev|proc)\/(std|fd\/|self\/)/;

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
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  }
}

/** `writeWhole` for a file that the user names. It keeps its mode, and a link to it stays a link. */
export function writeNamedFile(file: string, content: Content): void {
  try {
    const old = statSync(file, { throwIfNoEntry: false });
    // A pipe or a device cannot be replaced.
    if (old && (!old.isFile() || OPEN_STREAM.test(file))) writeFileSync(file, content);
    else writeWhole(old ? realpathSync(file) : file, content, { exactMode: old && old.mode & 0o777, flush: true });
  } catch (error) {
    // After the comma comes the temporary file's name.
    throw new TufsealError("store", `cannot write ${file}: ${messageOf(error).split(",")[0]}`);
  }
}

/** A slip of the hand must not cost a key or a config: an output replaces only an empty file, or one of its own kind. */
export function requireReplaceable(file: string, kind: string, isOwn: (start: string) => boolean): void {
  try {
    const old = statSync(file, { throwIfNoEntry: false });
    if (!old || old.isFIFO() || old.isCharacterDevice() || OPEN_STREAM.test(file)) return;
    if (old.isFile() && (old.size === 0 || isOwn(startOf(file)))) return;
  } catch (error) {
    throw new TufsealError("store", `cannot write ${file}: ${messageOf(error).split(",")[0]}`);
  }
  throw new TufsealError("refused", `${file} exists, and is not ${kind}: name another file, or remove that one first`);
}

function startOf(file: string): string {
  const [descriptor, start] = [openSync(file, "r"), Buffer.alloc(1024)];
  try {
    return start.toString("utf8", 0, readSync(descriptor, start));
  } finally {
    closeSync(descriptor);
  }
}
