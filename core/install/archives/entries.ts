// The entries of tar and zip archives, in one shape. Nothing in them is checked here.
import { isUtf8 } from "node:buffer";
import { text } from "node:stream/consumers";
import type { ReadEntry } from "tar";
import { quoteName } from "../../artifacts/names.ts";
import { eachTarEntry } from "../../artifacts/tar-entries.ts";
import { LIMITS } from "../../limits.ts";

export type Entry = { path: string } & (
  | { kind: "folder" }
  | { kind: "file"; length: number; executable: boolean; chunks: AsyncIterable<Uint8Array> }
  | { kind: "link" | "hard link"; target: string }
);

/** `onBytes` hears of all that is decompressed, which in a tar archive is more than its files. */
export type EachEntry = (
  file: string,
  read: (entry: Entry) => Promise<void>,
  onBytes: (count: number) => void,
) => Promise<void>;

const NAMES_ARE_UTF8 = 0x800;
const OWNER_MAY_RUN = 0o100;
const FILE_TYPE = { mask: 0o170000, file: 0o100000, folder: 0o040000, link: 0o120000 };

function refuseSpecial({ path }: { path: string }): never {
  throw new Error(`${quoteName(path)} is not a plain file, a folder or a link`);
}

function fromTar(entry: ReadEntry): Entry {
  const { path, type, size: length, mode = 0, linkpath: target = "" } = entry;
  // In the POSIX format a sparse file poses as a plain one, under this name and without its holes.
  if (/(^|\/)GNUSparseFile\.\d+\//.test(path)) refuseSpecial(entry);
  if (type.endsWith("File"))
    return { path, kind: "file", length, executable: (mode & OWNER_MAY_RUN) !== 0, chunks: entry };
  entry.resume();
  if (type === "Directory") return { path, kind: "folder" };
  if (type === "SymbolicLink") return { path, kind: "link", target };
  return type === "Link" ? { path, kind: "hard link", target } : refuseSpecial(entry);
}

export const eachOfTar: EachEntry = (file, read, onBytes) => {
  // The parser starts an entry when it has the one before, which may still be on its way to the disk.
  let turn = Promise.resolve();
  const inTurn = (entry: ReadEntry) => {
    turn = turn.then(() => read(fromTar(entry)));
    return turn;
  };
  return eachTarEntry(file, inTurn, { onIgnored: refuseSpecial, onBytes });
};

export const eachOfZip: EachEntry = async (file, read) => {
  const { openPromise, getFileNameLowLevel } = await import("yauzl");
  const zip = await openPromise(file, { decodeStrings: false });
  for await (const entry of zip.eachEntry()) {
    const { fileNameRaw: name, extraFields, uncompressedSize: length } = entry;
    // The zip programs of Linux and macOS write UTF-8 without saying so.
    const path = getFileNameLowLevel(isUtf8(name) ? NAMES_ARE_UTF8 : 0, name, extraFields, false);
    const mode = entry.externalFileAttributes >>> 16;
    // An archive that was made on Windows has no modes.
    const type = path.endsWith("/") ? FILE_TYPE.folder : mode & FILE_TYPE.mask || FILE_TYPE.file;
    if (type === FILE_TYPE.folder) await read({ path, kind: "folder" });
    else if (type === FILE_TYPE.link && length <= LIMITS.targetNameBytes)
      await read({ path, kind: "link", target: await text(await zip.openReadStreamPromise(entry)) });
    else if (type === FILE_TYPE.file) {
      const chunks = await zip.openReadStreamPromise(entry);
      const executable = (mode & OWNER_MAY_RUN) !== 0;
      await read({ path, kind: "file", length, executable, chunks }).finally(() => chunks.destroy());
    } else refuseSpecial({ path });
  }
};
