import { createHash } from "node:crypto";
import { closeSync, constants, createReadStream, fstatSync, openSync, readFileSync } from "node:fs";
import { sep } from "node:path";
import { TufsealError } from "../../errors.ts";
import type { Source, StoredFile, StorePath } from "../store.ts";
import { diskError, isAbsent } from "./disk-error.ts";

const LEADS_OUT = sep === "/" ? /(^|\/)\.\.(\/|$)|\0/ : /(^|\/)\.\.(\/|$)|[\0\\:]/;

/** A repository in a folder. Reading creates nothing and takes no lock. */
export class DirectorySource implements Source {
  readonly location: string;

  constructor(
    folder: string,
    private readonly signal?: AbortSignal,
  ) {
    this.location = folder;
  }

  async read(path: StorePath, maxBytes: number): Promise<StoredFile | undefined> {
    return this.readNow(path, maxBytes);
  }

  async download<T>(path: StorePath, consume: (chunks: AsyncIterable<Uint8Array>) => Promise<T>) {
    const file = this.fileOf(path);
    const opened = openRegular(file);
    if (!opened) return undefined;
    const highWaterMark = Math.min(opened.size + 1, 1024 * 1024);
    const stream = createReadStream(file, { fd: opened.descriptor, highWaterMark, signal: this.signal });
    stream.on("error", () => {});
    async function* chunks(): AsyncGenerator<Buffer> {
      try {
        yield* stream;
      } catch (error) {
        throw diskError(`read ${file}`, error);
      }
    }
    try {
      return await consume(chunks());
    } finally {
      stream.destroy();
    }
  }

  async close(): Promise<void> {}

  /** Every read and write starts here, so none follows once the run has stopped. */
  protected fileOf(path: StorePath): string {
    this.signal?.throwIfAborted();
    if (LEADS_OUT.test(path)) throw new TufsealError("refused", `${JSON.stringify(path)} leads out of the repository`);
    return this.location + sep + path.replaceAll("/", sep);
  }

  protected readNow(path: StorePath, maxBytes: number): StoredFile | undefined {
    const file = this.fileOf(path);
    const opened = openRegular(file);
    if (!opened) return undefined;
    try {
      if (opened.size > maxBytes) throw new TufsealError("limit", `${file} is over the limit of ${maxBytes} bytes`);
      const bytes = readFileSync(opened.descriptor);
      return {
        bytes,
        // Only a file that is swapped needs one, and hashing a large role takes time.
        get tag() {
          return createHash("sha256").update(bytes).digest("hex");
        },
      };
    } catch (error) {
      throw diskError(`read ${file}`, error);
    } finally {
      closeSync(opened.descriptor);
    }
  }
}

/** Opens without blocking, so that a named pipe in the store cannot hang a job. */
function openRegular(file: string): { descriptor: number; size: number } | undefined {
  try {
    const descriptor = openSync(file, constants.O_RDONLY | constants.O_NONBLOCK);
    const stats = fstatSync(descriptor);
    if (stats.isFile()) return { descriptor, size: stats.size };
    closeSync(descriptor);
    if (stats.isDirectory()) return undefined;
    throw new Error("it is not a regular file");
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw diskError(`read ${file}`, error);
  }
}
