import { createHash, type Hash } from "node:crypto";
import { TufsealError } from "../errors.ts";

const ALGORITHMS = new Set(["sha224", "sha256", "sha384", "sha512"]);

export interface Expected {
  length?: number;
  hashes?: Record<string, string>;
}

/** Checks bytes, as they arrive, against the length and every hash that was signed for them. */
export class ContentCheck {
  private length = 0;
  private readonly hashes: [algorithm: string, signed: string, hash: Hash][];

  constructor(
    private readonly expected: Expected,
    private readonly what: string,
  ) {
    this.hashes = Object.entries(expected.hashes ?? {}).map(([algorithm, signed]) => {
      if (ALGORITHMS.has(algorithm)) return [algorithm, signed, createHash(algorithm)];
      throw new TufsealError("unsupported", `${what} is listed with a ${algorithm} hash, which tufseal cannot check`);
    });
  }

  update(chunk: Uint8Array): this {
    this.length += chunk.length;
    if (this.length > (this.expected.length ?? Infinity))
      this.fail(`it is over the signed ${this.expected.length} bytes`);
    for (const [, , hash] of this.hashes) hash.update(chunk);
    return this;
  }

  finish(): void {
    const { length = this.length } = this.expected;
    if (this.length !== length) this.fail(`it has ${this.length} bytes, not the signed ${length}`);
    for (const [algorithm, signed, hash] of this.hashes) {
      const found = hash.digest("hex");
      if (found !== signed) this.fail(`its ${algorithm} is ${found}, not the signed ${signed}`);
    }
  }

  private fail(difference: string): never {
    const advice = "It was altered or damaged: do not use it, and get an intact copy";
    throw new TufsealError("mismatch", `${this.what} does not match what was signed: ${difference}. ${advice}`);
  }
}
