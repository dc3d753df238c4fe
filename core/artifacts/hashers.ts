import { createHash } from "node:crypto";
import { on } from "node:events";
import { allFinished } from "../concurrency.ts";
import type { Digest } from "./artifact.ts";
import { type HashProgress, type HashRequest, hashOnRequest } from "./hash-thread.ts";
import { readAt, writeAllAt } from "./input-file.ts";

/** Where one content is copied while it is hashed. */
export interface Copy {
  descriptor: number;
  /** A faster way to write a large file. The chunk starts on a memory page where the runtime allows. */
  writeAt?(chunk: Uint8Array, position: number): Promise<void>;
  /** Told of each stretch of a large file that another thread has written to `descriptor`. */
  wrote?(count: number): void;
  /** Called once, whether or not the copy succeeded. */
  close(): void | Promise<void>;
}

/** Hashes one open file at a time, and copies it in the same pass. */
export interface Hasher {
  hash(input: number, copy: Copy | undefined, onBytes: (count: number) => void): Promise<Digest>;
  close(): Promise<unknown>;
}

const SLOT_BYTES = 2 * 1024 * 1024;
/** One being read, one being hashed, and the rest on their way to the disk. */
const SLOTS = 4;

/** Hashes on this thread, while the thread pool reads the next chunk and writes the earlier ones. */
export function inlineHasher(): Hasher {
  const memory = pageAligned(SLOTS * SLOT_BYTES);
  return {
    async hash(input, copy, onBytes) {
      const hash = createHash("sha256");
      const writes: Promise<void>[] = [];
      const fill = async (slot: number) => {
        const { bytesRead } = await readAt(input, memory, slot * SLOT_BYTES, SLOT_BYTES, null);
        return memory.subarray(slot * SLOT_BYTES, slot * SLOT_BYTES + bytesRead);
      };
      let length = 0;
      try {
        for (let slot = 0, chunk = await fill(0); chunk.length > 0; ) {
          const next = (slot + 1) % SLOTS;
          await writes[next];
          const reading = fill(next);
          if (copy) writes[slot] = write(copy, chunk, length);
          hash.update(chunk);
          length += chunk.length;
          const count = chunk.length;
          [slot, chunk] = [next, await reading];
          onBytes(count);
        }
      } finally {
        await allFinished(writes.filter(Boolean));
      }
      return { sha256: hash.digest("hex"), length };
    },
    close: async () => {},
  };
}

function write(copy: Copy, chunk: Uint8Array, position: number): Promise<void> {
  const writing = copy.writeAt ? copy.writeAt(chunk, position) : writeAllAt(copy.descriptor, chunk, position);
  // It is awaited later, when its slot is needed again.
  writing.catch(() => {});
  return writing;
}

declare const WebAssembly: { Memory: new (size: { initial: number }) => { buffer: ArrayBuffer } };

/** WebAssembly's memory is the only kind that Node aligns to a page, which writing past the page cache needs. */
export function pageAligned(bytes: number): Buffer {
  try {
    return Buffer.from(new WebAssembly.Memory({ initial: bytes / 65_536 }).buffer);
  } catch {
    return Buffer.allocUnsafeSlow(bytes);
  }
}

/** Hashes on a thread of its own. After a failure it is only good for closing. */
export async function threadHasher(): Promise<Hasher> {
  const { Worker } = await import("node:worker_threads");
  const start = `(${hashOnRequest})(require("node:crypto"), require("node:fs"), require("node:worker_threads").parentPort)`;
  const worker = new Worker(start, { eval: true, execArgv: [] });
  // Ends with the thread's error, or without one if the thread is ended from outside.
  const messages = on(worker, "message", { close: ["exit"] }) as AsyncIterator<[HashProgress], undefined>;
  return {
    async hash(input, copy, onBytes) {
      worker.postMessage({ input, output: copy?.descriptor } satisfies HashRequest);
      try {
        for (let reported = 0; ; ) {
          const { value } = await messages.next();
          if (!value) throw new Error("a hashing thread ended before its work did");
          const [{ length, sha256 }] = value;
          copy?.wrote?.(length - reported);
          onBytes(length - reported);
          reported = length;
          if (sha256) return { sha256, length };
        }
      } catch (error) {
        // The caller closes the descriptors next, and their numbers may then be given to other files.
        await worker.terminate();
        throw error;
      }
    },
    close: () => worker.terminate(),
  };
}
