import { open } from "node:fs/promises";
import { Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import type { ReadEntry } from "tar";

const GZIP = Buffer.from([0x1f, 0x8b]);
const XZ = Buffer.from([0xfd, 0x37, 0x7a, 0x58, 0x5a, 0x00]);
const XZ_FAULT = "its xz data is damaged, or has a SHA-256 check or a filter: compress it with the defaults of xz";

interface Watching {
  /** Hears of an entry that the parser passes over, such as a sparse file. Throwing stops the reading. */
  onIgnored?(entry: ReadEntry): void;
  /** Hears of the archive's bytes once they are decompressed. Throwing stops the reading. */
  onBytes?(count: number): void;
}

/** Reads a tar archive, plain or compressed with gzip or xz. `read` must consume each entry. */
export async function eachTarEntry(
  file: string,
  read: (entry: ReadEntry) => Promise<void>,
  { onIgnored, onBytes }: Watching = {},
): Promise<void> {
  const { Parser } = await import("tar/parse");
  const handle = await open(file);
  const streams: Readable[] = [];
  try {
    const { buffer: head } = await handle.read(Buffer.alloc(XZ.length), 0, XZ.length, 0);
    const xz = head.equals(XZ) && (await import("xz-decompress"));
    await new Promise<void>((done, fail) => {
      const reading: Promise<unknown>[] = [];
      const parser = new Parser({ strict: true, onReadEntry: (entry) => reading.push(read(entry).catch(fail)) });
      parser.on("error", fail).on("end", () => Promise.all(reading).then(() => done()));
      parser.on("ignoredEntry", (entry) => (async () => onIgnored?.(entry))().catch(fail));
      const input = handle.createReadStream({ start: 0, highWaterMark: 1024 * 1024, autoClose: false });
      streams.push(input.on("error", fail));
      // The parser's own gunzip holds all that a chunk grows to, and so gives up on what packs well.
      if (head.subarray(0, GZIP.length).equals(GZIP))
        streams.push(input.pipe(createGunzip({ chunkSize: 256 * 1024 })).on("error", fail));
      if (xz)
        streams.push(
          Readable.from(new xz.XzReadableStream(Readable.toWeb(input)), { objectMode: false }).on("error", (cause) =>
            fail(new Error(XZ_FAULT, { cause })),
          ),
        );
      streams.at(-1)?.pipe(parser);
      streams.at(-1)?.on("data", (chunk: Buffer) => (async () => onBytes?.(chunk.length))().catch(fail));
    });
  } finally {
    for (const stream of streams) stream.destroy();
    await handle.close();
  }
}
