import { createReadStream } from "node:fs";
import { posix } from "node:path";
import { messageOf, TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";

const LISTS = new Set(["index.json", "manifest.json"]);
const BLOB = /^blobs\/sha256\/[0-9a-f]{64}$/;
const OPENS_AS_JSON = /^\s*[{[]/;

/** The JSON files of an image archive, plain or gzipped, by path. Layers stream past; nothing is unpacked to disk. */
export async function readArchive(file: string): Promise<Map<string, Buffer>> {
  const { Parser } = await import("tar/parse");
  const files = new Map<string, Buffer>();
  let kept = 0;
  const input = createReadStream(file, { highWaterMark: 1024 * 1024 });
  try {
    await new Promise<void>((done, fail) => {
      const keep = (path: string, bytes: Buffer) => {
        if (!LISTS.has(path) && !OPENS_AS_JSON.test(bytes.toString("latin1", 0, 64))) return;
        // Tools differ in which of two entries they take.
        if (files.get(path)?.equals(bytes) === false) fail(new Error(`it holds two different files named ${path}`));
        kept += bytes.length + path.length;
        if (kept <= LIMITS.archiveJsonBytes) files.set(path, bytes);
        else fail(new TufsealError("limit", `${file} holds over ${LIMITS.archiveJsonBytes} bytes of manifests`));
      };
      const parser = new Parser({
        strict: true,
        onReadEntry(entry) {
          const path = posix.join("/", entry.path).slice(1);
          const isSmallFile = entry.type.endsWith("File") && entry.size <= LIMITS.manifestBytes;
          // A blob is checked against its name when it is used, but nothing checks these.
          if (LISTS.has(path) && !isSmallFile) {
            fail(new Error(`its ${path} is not a plain file of at most ${LIMITS.manifestBytes} bytes`));
          }
          if (!isSmallFile || !(LISTS.has(path) || BLOB.test(path))) return void entry.resume();
          const chunks: Buffer[] = [];
          entry.on("data", (chunk) => chunks.push(chunk)).on("end", () => keep(path, Buffer.concat(chunks)));
        },
      });
      parser.on("error", fail).on("end", done);
      input.on("error", fail).pipe(parser);
    });
  } catch (error) {
    if (error instanceof TufsealError) throw error;
    throw new TufsealError("malformed", `${file} cannot be read as an image's tar archive: ${messageOf(error)}`);
  } finally {
    input.destroy();
  }
  return files;
}
