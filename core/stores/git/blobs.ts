import { TufsealError } from "../../errors.ts";
import type { Branch } from "./branch.ts";
import type { Git, Running } from "./command.ts";

/** A larger blob is streamed by a process of its own. */
const BUFFERED_BYTES = 1024 * 1024;

/** Reads blobs through one long-lived git process, and fetches those that the shallow fetch left out. */
export class Blobs {
  private sizes: Promise<Map<string, number>> | undefined;
  private nextFetch: { ids: Set<string>; done: Promise<void> } | undefined;
  private fetching: Promise<unknown> = Promise.resolve();
  private reader: (Running & { output: AsyncIterator<Buffer> }) | undefined;
  private reading: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly git: Git,
    private readonly branch: Branch,
  ) {}

  /** To be called when objects were added to the repository. */
  changed(): void {
    this.sizes = undefined;
  }

  /** Undefined for a blob that is still on the server. */
  async sizeAtHand(id: string): Promise<number | undefined> {
    this.sizes ??= this.listObjects();
    return (await this.sizes).get(id);
  }

  /** Git keeps no size apart from the blob, so this may fetch it. */
  async size(id: string): Promise<number> {
    const size = (await this.sizeAtHand(id)) ?? (await this.fetch(id).then(() => this.sizeAtHand(id)));
    if (size === undefined) throw new TufsealError("store", `the git server did not send the object ${id}`);
    return size;
  }

  async read(id: string): Promise<Buffer> {
    const size = await this.size(id);
    const bytes = this.reading.then(() => this.readNext(id, size));
    this.reading = bytes.catch(() => {});
    return bytes;
  }

  async *stream(id: string): AsyncGenerator<Uint8Array> {
    if ((await this.size(id)) <= BUFFERED_BYTES) return yield await this.read(id);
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

  async close(): Promise<void> {
    await Promise.all([this.fetching, this.reading]);
    this.reader?.child.stdin.end();
    this.reader?.child.stdout.destroy();
    await this.reader?.exit;
  }

  /** Asking git about one absent object would make it fetch that object alone. */
  private async listObjects(): Promise<Map<string, number>> {
    const format = "--batch-check=%(objectname) %(objectsize)";
    const lines = await this.git.run(["cat-file", "--batch-all-objects", "--unordered", format]);
    return new Map(lines.split("\n").map((line) => [line.slice(0, 40), Number(line.slice(41))]));
  }

  /** Blobs that are wanted at about the same time share one fetch. */
  private fetch(id: string): Promise<void> {
    if (!this.nextFetch) {
      const ids = new Set<string>();
      const done = this.fetching.then(async () => {
        await new Promise(setImmediate);
        this.nextFetch = undefined;
        await this.branch.fetchBlobs([...ids]);
        this.changed();
      });
      this.nextFetch = { ids, done };
      this.fetching = done.catch(() => {});
    }
    this.nextFetch.ids.add(id);
    return this.nextFetch.done;
  }

  private async readNext(id: string, size: number): Promise<Buffer> {
    if (!this.reader) {
      const running = this.git.start(["cat-file", "--batch"]);
      this.reader = { ...running, output: running.child.stdout[Symbol.asyncIterator]() };
    }
    const { child, exit, output } = this.reader;
    child.stdin.write(`${id}\n`);
    const header = `${id} blob ${size}\n`;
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
