import { createHash } from "node:crypto";
import { writeFile } from "node:fs";
import { promisify } from "node:util";
import { allFinished } from "../concurrency.ts";
import type { Digest } from "../stores/store.ts";
import { CHUNK_BYTES, readAt } from "./input-file.ts";

/** Hashes one open file at a time, and copies it to `output` in the same pass. */
export interface Hasher {
  hash(input: number, output: number | undefined, onBytes: (count: number) => void): Promise<Digest>;
  close(): Promise<unknown>;
}

const append = promisify(writeFile);

/** Hashes on this thread, while the thread pool reads the next chunk and writes this one. */
export function inlineHasher(): Hasher {
  let [current, next] = [Buffer.allocUnsafeSlow(2 * CHUNK_BYTES), Buffer.allocUnsafeSlow(2 * CHUNK_BYTES)];
  return {
    async hash(input, output, onBytes) {
      const hash = createHash("sha256");
      const fill = async (buffer: Buffer) =>
        buffer.subarray(0, (await readAt(input, buffer, 0, buffer.length, null)).bytesRead);
      let length = 0;
      for (let chunk = await fill(current); chunk.length > 0; [current, next] = [next, current]) {
        const reading = fill(next);
        const writing = output === undefined ? [] : [append(output, chunk)];
        hash.update(chunk);
        await allFinished<unknown>([reading, ...writing]);
        length += chunk.length;
        onBytes(chunk.length);
        chunk = await reading;
      }
      return { sha256: hash.digest("hex"), length };
    },
    close: async () => {},
  };
}

/** Source text, so that it needs no file of its own beside a bundle. Descriptors are shared between threads. */
const THREAD = `
const { createHash } = require("node:crypto");
const { readSync, writeFileSync } = require("node:fs");
const { parentPort } = require("node:worker_threads");
const buffer = Buffer.allocUnsafeSlow(256 * 1024);
parentPort.on("message", ({ input, output }) => {
  const hash = createHash("sha256");
  let length = 0;
  for (let count; (count = readSync(input, buffer)) > 0; ) {
    hash.update(buffer.subarray(0, count));
    if (output !== undefined) writeFileSync(output, buffer.subarray(0, count));
    length += count;
    if (length % 2 ** 24 < count) parentPort.postMessage({ length });
  }
  parentPort.postMessage({ length, sha256: hash.digest("hex") });
});`;

/** Hashes on a thread of its own. After a failure it is only good for closing. */
export async function threadHasher(): Promise<Hasher> {
  const { Worker } = await import("node:worker_threads");
  const worker = new Worker(THREAD, { eval: true, execArgv: [] });
  const failure = new Promise<never>((_, reject) => worker.once("error", reject));
  failure.catch(() => {});
  return {
    hash(input, output, onBytes) {
      const digest = new Promise<Digest>((resolve) => {
        let reported = 0;
        worker.removeAllListeners("message").on("message", ({ length, sha256 }: Digest) => {
          onBytes(length - reported);
          reported = length;
          if (sha256) resolve({ sha256, length });
        });
      });
      worker.postMessage({ input, output });
      return Promise.race([digest, failure]);
    },
    close: () => worker.terminate(),
  };
}
