import { createHash } from "node:crypto";
import { posix } from "node:path";
import type { ReadEntry } from "tar";
import { messageOf, TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { eachTarEntry } from "../tar-entries.ts";
import { type Layout, overManifestLimit } from "./layout.ts";

const LISTS = new Set(["index.json", "manifest.json"]);
const BLOB = /^blobs\/sha256\/[0-9a-f]{64}$/;
const BLOB_FOLDERS = new Set(["blobs", "blobs/sha256"]);
const OPENS_AS_JSON = /^\s*[{[]/;

/** An image archive, plain or gzipped. Its JSON files are kept and its layers are hashed; nothing is unpacked to disk. */
export async function archiveLayout(file: string): Promise<Layout> {
  const files = new Map<string, Buffer>();
  const oversized = new Set<string>();
  const intact = new Map<string, boolean>();
  let kept = 0;
  const unreadable = (why: string) => `${file} cannot be read as an image's tar archive: ${why}`;

  const spend = (bytes: number) => {
    kept += bytes;
    if (kept > LIMITS.archiveJsonBytes)
      throw new TufsealError("limit", `${file} holds over ${LIMITS.archiveJsonBytes} bytes of manifests and names`);
  };
  const keep = (path: string, bytes: Buffer) => {
    if (!LISTS.has(path) && !OPENS_AS_JSON.test(bytes.toString("latin1", 0, 64))) return;
    // Tools differ in which of two entries they take.
    if (files.get(path)?.equals(bytes) === false) throw new Error(`it holds two different files named ${path}`);
    spend(bytes.length);
    files.set(path, bytes);
  };
  const read = async (entry: ReadEntry) => {
    const path = posix.join("/", entry.path).slice(1).replace(/\/$/, "");
    const [isFile, isSmall] = [entry.type.endsWith("File"), entry.size <= LIMITS.manifestBytes];
    // A blob is checked against its name when it is used, but nothing checks these.
    if (LISTS.has(path) && !isFile) throw new Error(`its ${path} is not a plain file`);
    if (LISTS.has(path) && !isSmall)
      throw new TufsealError("limit", unreadable(`its ${path} is over the limit of ${LIMITS.manifestBytes} bytes`));
    if (BLOB_FOLDERS.has(path) && entry.type !== "Directory") throw new Error(`its ${path} is not a folder`);
    if (!LISTS.has(path) && !BLOB.test(path)) return void entry.resume();

    const hash = createHash("sha256");
    const chunks: Buffer[] = [];
    await new Promise<void>((done) => {
      entry.on("end", done).on("data", (chunk) => {
        hash.update(chunk);
        if (isSmall) chunks.push(chunk);
      });
    });
    spend(path.length);
    intact.set(path, intact.get(path) !== false && isFile && path.endsWith(hash.digest("hex")));
    if (isSmall) keep(path, Buffer.concat(chunks));
    else oversized.add(path);
  };

  try {
    await eachTarEntry(file, read);
  } catch (error) {
    throw error instanceof TufsealError ? error : new TufsealError("malformed", unreadable(messageOf(error)));
  }
  return {
    path: file,
    async read(name) {
      if (oversized.has(name)) throw overManifestLimit(name, file);
      return files.get(name);
    },
    isIntact: async (digest) => intact.get(`blobs/sha256/${digest}`),
  };
}
