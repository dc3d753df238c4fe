import { createReadStream, lstatSync, rmSync } from "node:fs";
import { hasCode } from "../errors.ts";
import { ContentCheck } from "../metadata/hashes.ts";
import { fetchTarget, type Signed } from "../trust/download.ts";
import type { Repository } from "../trust/repository.ts";
import { Appender } from "./appender.ts";

const READ_BYTES = 1024 * 1024;

/** A target's bytes on their way to a file. What an earlier attempt or run has left there is not fetched again. */
export class PartialFile {
  #check: ContentCheck;
  /** How many bytes `#check` has seen. They are all in the file, unless a write failed. */
  #length = 0;

  constructor(
    private readonly file: string,
    private readonly target: Signed,
    private readonly onBytes: (count: number) => void,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.#check = new ContentCheck(target.entry, target.name);
  }

  /** Leaves the verified bytes in the file, from one of the local `copies` if it can. True if it had to download. */
  async complete(repository: Repository, copies: readonly string[]): Promise<boolean> {
    if (await this.#unlessWrong(() => this.#readHeld())) return false;
    for (const copy of this.#length === 0 ? copies : []) {
      const isCopied = await this.#unlessWrong(() => this.#receive(this.#read(copy), 0)).catch(() => this.#discard());
      if (isCopied) return false;
    }
    let hasResumed = false;
    const fetch = () =>
      fetchTarget(
        repository,
        this.target,
        (chunks, start = 0) => {
          hasResumed ||= start > 0;
          return this.#receive(chunks, start);
        },
        () => this.#length,
      );
    // The part that was held may be the wrong one.
    await fetch().catch((error: unknown) => {
      if (!hasCode(error, "mismatch") || (!hasResumed && this.#length === 0)) throw error;
      this.#discard();
      return fetch();
    });
    return true;
  }

  #read(file: string): AsyncIterable<Buffer> {
    return createReadStream(file, {
      highWaterMark: Math.min(this.target.entry.length + 1, READ_BYTES),
      signal: this.signal,
    });
  }

  async #readHeld(): Promise<boolean> {
    if (!lstatSync(this.file, { throwIfNoEntry: false })) return false;
    for await (const chunk of this.#read(this.file)) this.#take(chunk);
    if (this.#length < this.target.entry.length) return false;
    this.#check.finish();
    return true;
  }

  async #unlessWrong(work: () => Promise<boolean>): Promise<boolean> {
    try {
      return await work();
    } catch (error) {
      if (!hasCode(error, "mismatch")) throw error;
      return this.#discard();
    }
  }

  async #receive(chunks: AsyncIterable<Uint8Array>, start: number): Promise<true> {
    if (start !== this.#length) this.#discard();
    const appender = new Appender(this.file, this.#length, this.target.entry.length);
    const write = async () => {
      for await (const chunk of chunks) await appender.append(this.#take(chunk));
      this.#check.finish();
    };
    try {
      // After a broken transfer too, all that was hashed reaches the file.
      await write().finally(() => appender.close());
      return true;
    } catch (error) {
      if (hasCode(error, "mismatch")) this.#discard();
      throw error;
    }
  }

  #take(chunk: Uint8Array): Uint8Array {
    this.onBytes(chunk.length);
    this.#check.update(chunk);
    this.#length += chunk.length;
    return chunk;
  }

  #discard(): false {
    rmSync(this.file, { force: true });
    this.#check = new ContentCheck(this.target.entry, this.target.name);
    this.#length = 0;
    return false;
  }
}
