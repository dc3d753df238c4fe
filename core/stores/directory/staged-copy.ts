import { closeSync, constants, fdatasync, openSync } from "node:fs";
import { promisify } from "node:util";
import type { Copy } from "../../artifacts/hashers.ts";
import { writeAllAt } from "../../artifacts/input-file.ts";
import { systemCode } from "../../errors.ts";
import type { Staging } from "./staging.ts";

const BLOCK_BYTES = 64 * 1024;
const FLUSH_EVERY_BYTES = 32 * 1024 * 1024;

/** An artifact on its way into the store. A large one reaches the disk while it is hashed, so its flush is short. */
export class StagedCopy implements Copy {
  readonly descriptor: number;
  readonly #file: string;
  #direct: number | undefined;
  #tryDirect = constants.O_DIRECT !== undefined;
  #unflushed = 0;
  #flushing: Promise<void> | undefined;

  constructor(staging: Pick<Staging, "open">, file: string) {
    this.descriptor = staging.open(file);
    this.#file = file;
  }

  /** Whole blocks bypass the page cache where the file system allows, which saves a copy and leaves the cache to the build. */
  async writeAt(chunk: Uint8Array, position: number): Promise<void> {
    if (this.#tryDirect && chunk.length % BLOCK_BYTES === 0 && position % BLOCK_BYTES === 0) {
      try {
        this.#direct ??= openSync(this.#file, constants.O_WRONLY | constants.O_DIRECT);
        return await writeAllAt(this.#direct, chunk, position);
      } catch (error) {
        if (!["EINVAL", "ENOTSUP"].includes(systemCode(error) ?? "")) throw error;
        this.#tryDirect = false;
      }
    }
    await writeAllAt(this.descriptor, chunk, position);
    this.wrote(chunk.length);
  }

  wrote(count: number): void {
    this.#unflushed += count;
    if (this.#flushing || this.#unflushed < FLUSH_EVERY_BYTES) return;
    this.#unflushed = 0;
    this.#flushing = promisify(fdatasync)(this.descriptor).then(() => {
      this.#flushing = undefined;
    });
    // The system reports a failed write only once, so the failure is kept for `close`.
    this.#flushing.catch(() => {});
  }

  async close(): Promise<void> {
    try {
      if (this.#flushing) await this.#flushing;
    } finally {
      if (this.#direct !== undefined) closeSync(this.#direct);
      closeSync(this.descriptor);
    }
  }
}
