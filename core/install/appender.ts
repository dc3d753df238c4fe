import { constants, openSync } from "node:fs";
import { pageAligned } from "../artifacts/hashers.ts";
import { StagedCopy } from "../stores/directory/staged-copy.ts";

const BLOCK_BYTES = 1024 * 1024;
/** Below this, memory that is aligned for the disk costs more than it saves. */
const LARGE_BYTES = 32 * BLOCK_BYTES;
/** A kill loses no more than arrived within this time. */
const SAVE_EVERY_MS = 100;

/** Adds to a file in large blocks, each of which goes to the disk while the next one fills. */
export class Appender {
  readonly #copy: StagedCopy;
  readonly #timer: NodeJS.Timeout;
  #blocks: [filling: Uint8Array, other: Uint8Array];
  #filled = 0;
  #saved = 0;
  #writing: Promise<void> = Promise.resolve();

  /** `position` is the file's length, and `length` the one that it will have. */
  constructor(
    file: string,
    private position: number,
    length: number,
  ) {
    this.#copy = new StagedCopy({ open: () => openSync(file, constants.O_WRONLY | constants.O_CREAT) }, file);
    const rest = length - position;
    const block = () =>
      rest > LARGE_BYTES ? pageAligned(BLOCK_BYTES) : Buffer.allocUnsafe(Math.min(rest + 1, BLOCK_BYTES));
    this.#blocks = [block(), block()];
    this.#timer = setInterval(() => this.#save(), SAVE_EVERY_MS).unref();
  }

  async append(chunk: Uint8Array): Promise<void> {
    for (let taken = 0; taken < chunk.length; ) {
      const [block, other] = this.#blocks;
      const part = chunk.subarray(taken, taken + block.length - this.#filled);
      block.set(part, this.#filled);
      taken += part.length;
      this.#filled += part.length;
      if (this.#filled < block.length) return;
      const otherIsFree = this.#writing;
      this.#save();
      [this.#blocks, this.#filled, this.#saved] = [[other, block], 0, 0];
      this.position += block.length;
      await otherIsFree;
    }
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#save();
    await this.#writing.finally(() => this.#copy.close());
  }

  /** Writes what is new in the block, after the earlier writes. Their failure is kept for whoever waits next. */
  #save(): void {
    const [part, at] = [this.#blocks[0].subarray(this.#saved, this.#filled), this.position + this.#saved];
    if (part.length === 0) return;
    this.#saved = this.#filled;
    this.#writing = this.#writing.then(() => this.#copy.writeAt(part, at));
    this.#writing.catch(() => {});
  }
}
