import { TufsealError } from "../../errors.ts";
import type { Branch } from "./branch.ts";
import type { Git, Running } from "./command.ts";
import type { ObjectCache } from "./object-cache.ts";

/** A larger blob is streamed by a process of its own. */
const BUFFERED_BYTES = 1024 * 1024;
/** A job that has needed this many fetches reads much of the branch, and takes all its small files in one more. */
const MOST_SINGLE_FETCHES = 12;

interface Batch {
  ids: Set<string>;
  done: Promise<void>;
}

/** Reads git's objects through one long-lived process, and fetches each when it is first needed. */
export class Objects {
  private sizes: Promise<Map<string, number>> | undefined;
  /** By whether trees come with their small files. */
  private readonly batches = new Map<boolean, Batch>();
  private fetching: Promise<unknown> = Promise.resolve();
  private fetches = 0;
  private reader: (Running & { output: AsyncIterator<Buffer> }) | undefined;
  private reading: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(
    private readonly git: Git,
    private readonly branch: Branch,
    private readonly cache: ObjectCache | undefined,
  ) {}

  /** To be called when objects were added to the repository. */
  changed(): void {
    this.sizes = undefined;
  }

  async isAtHand(id: string): Promise<boolean> {
    return this.cache?.bytesOf(id) !== undefined || (await this.sizeInRepository(id)) !== undefined;
  }

  /** Git keeps no size apart from the blob, so this may fetch it. */
  async size(id: string): Promise<number> {
    const size = this.cache?.sizeOf(id) ?? (await this.require(id));
    this.cache?.keepSize(id, size);
    return size;
  }

  async read(id: string): Promise<Buffer> {
    const bytes = this.cache?.bytesOf(id) ?? (await this.readFromRepository(id));
    this.cache?.keep(id, bytes);
    return bytes;
  }

  async *stream(id: string): AsyncGenerator<Uint8Array> {
    if ((await this.require(id)) <= BUFFERED_BYTES) return yield await this.readFromRepository(id);
    const { child, exit } = this.git.start(["cat-file", "blob", id]);
    try {
      yield* child.stdout;
    } finally {
      // A reader that stops early closes the pipe, which ends git.
      child.stdin.end();
      await exit;
    }
    const { ok, complaint } = await exit;
    if (!ok) throw unreadable(id, complaint);
  }

  /** Brings an object into the repository, and gives its size. */
  async require(id: string): Promise<number> {
    const size =
      (await this.sizeInRepository(id)) ?? (await this.fetch(id, false).then(() => this.sizeInRepository(id)));
    if (size === undefined) throw new TufsealError("store", `the git server did not send the object ${id}`);
    return size;
  }

  /** Fetches the trees that are not at hand, with the small files in them. Gives those trees. */
  async fetchWithSmallFiles(trees: readonly string[]): Promise<string[]> {
    const atHand = await Promise.all(trees.map((id) => this.isAtHand(id)));
    const missing = trees.filter((_, index) => !atHand[index]);
    await Promise.all(missing.map((id) => this.fetch(id, true)));
    return missing;
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.allSettled([this.fetching, this.reading, this.sizes]);
    this.reader?.child.stdin.end();
    this.reader?.child.stdout.destroy();
    await this.reader?.exit;
  }

  private async sizeInRepository(id: string): Promise<number | undefined> {
    if (this.closed) throw unreadable(id, "the store is closed");
    this.sizes ??= this.listObjects();
    return (await this.sizes).get(id);
  }

  /** Asking git about one absent object would make it fetch that object alone. */
  private async listObjects(): Promise<Map<string, number>> {
    const format = "--batch-check=%(objectname) %(objectsize)";
    const lines = await this.git.run(["cat-file", "--batch-all-objects", "--unordered", format]);
    return new Map(lines.split("\n").map((line) => [line.slice(0, 40), Number(line.slice(41))]));
  }

  /** Objects that are wanted at about the same time share one fetch. */
  private fetch(id: string, withSmallFiles: boolean): Promise<void> {
    let batch = this.batches.get(withSmallFiles);
    if (!batch) {
      const ids = new Set<string>();
      const done = this.fetching.then(async () => {
        await new Promise(setImmediate);
        this.batches.delete(withSmallFiles);
        if (this.closed) return;
        if (++this.fetches === MOST_SINGLE_FETCHES) await this.branch.fetchSmallFiles();
        await this.branch.fetchObjects([...ids], withSmallFiles);
        this.changed();
      });
      batch = { ids, done };
      this.batches.set(withSmallFiles, batch);
      this.fetching = done.catch(() => {});
    }
    batch.ids.add(id);
    return batch.done;
  }

  private async readFromRepository(id: string): Promise<Buffer> {
    const size = await this.require(id);
    const bytes = this.reading.then(() => this.readNext(id, size));
    this.reading = bytes.catch(() => {});
    return bytes;
  }

  private async readNext(id: string, size: number): Promise<Buffer> {
    if (this.closed) throw unreadable(id, "the store is closed");
    if (!this.reader) {
      const running = this.git.start(["cat-file", "--batch=%(objectname) %(objectsize)"]);
      this.reader = { ...running, output: running.child.stdout[Symbol.asyncIterator]() };
    }
    const { child, exit, output } = this.reader;
    child.stdin.write(`${id}\n`);
    const header = `${id} ${size}\n`;
    const reply = Buffer.allocUnsafe(header.length + size + 1);
    for (let filled = 0; filled < reply.length; ) {
      const { done, value } = await output.next();
      if (!done) filled += value.copy(reply, filled);
      if (done || !header.startsWith(reply.toString("latin1", 0, Math.min(filled, header.length)))) {
        child.stdin.end();
        throw unreadable(id, (await exit).complaint);
      }
    }
    return reply.subarray(header.length, -1);
  }
}

function unreadable(id: string, complaint: string): TufsealError {
  return new TufsealError("store", `cannot read the git object ${id}: ${complaint}`);
}
