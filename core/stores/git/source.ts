import { join } from "node:path";
import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import type { Scratch } from "../scratch.ts";
import type { Entry, Source, StoredFile, StorePath } from "../store.ts";
import { Branch, SMALL_BYTES } from "./branch.ts";
import type { Git } from "./command.ts";
import { History } from "./history.ts";
import type { Blob } from "./import.ts";
import type { ObjectCache } from "./object-cache.ts";
import { Objects } from "./objects.ts";
import type { Remote } from "./remote.ts";
import { ATTRIBUTE_FILES, Site } from "./site.ts";
import { Tree } from "./tree.ts";

const START_BYTES = 4096;

/** A scratch repository that is set up for one remote. */
export interface Clone {
  remote: Remote;
  git: Git;
  scratch: Scratch;
  /** Only for a reader: a commit can be built only on objects that are in the repository. */
  cache?: ObjectCache;
}

/** The reading half of the git store: one fetched commit, seen through the writes that are not pushed yet. */
export class GitSource implements Source {
  protected readonly remote: Remote;
  protected readonly git: Git;
  protected readonly branch: Branch;
  protected readonly objects: Objects;
  /** Both by path from the branch's top. In `staged`, undefined is a removal. */
  protected readonly uploaded = new Map<string, Blob>();
  protected readonly staged = new Map<string, Blob | undefined>();
  private readonly scratch: Scratch;
  private tree: Promise<Tree> | undefined;
  private readonly cache: ObjectCache | undefined;
  private history: History | undefined;

  constructor(
    readonly location: string,
    { remote, git, scratch, cache }: Clone,
    protected readonly host: Host,
  ) {
    this.remote = remote;
    this.git = git;
    this.scratch = scratch;
    this.branch = new Branch(git, remote);
    this.cache = cache;
    this.objects = new Objects(git, this.branch, cache);
  }

  async read(path: StorePath, maxBytes: number): Promise<StoredFile | undefined> {
    const blob = await this.find(path);
    if (!blob) return undefined;
    const isLarge = async () => !blob.bytes && (await this.current()).wasHeldBack(this.remote.folder + path, blob.id);
    if ((maxBytes < SMALL_BYTES && (await isLarge())) || (await this.sizeOf(blob)) > maxBytes)
      throw new TufsealError("limit", `${path} in ${this.location} is over the limit of ${maxBytes} bytes`);
    return { bytes: blob.bytes ?? (await this.objects.read(blob.id)), tag: blob.id };
  }

  async download<T>(path: StorePath, consume: (chunks: AsyncIterable<Uint8Array>) => Promise<T>) {
    const blob = await this.find(path);
    return blob && consume(this.chunksOf(blob));
  }

  async stat(path: StorePath): Promise<Entry | undefined> {
    const [{ commit }, blob] = [await this.current(), await this.find(path)];
    if (!blob) return undefined;
    const fullPath = this.remote.folder + path;
    const isNew = this.staged.has(fullPath) || this.uploaded.has(fullPath);
    const [size, written] = await Promise.all([
      this.sizeOf(blob),
      isNew || !commit ? undefined : this.history?.writeTimes(commit),
    ]);
    return { path, size, modified: written?.get(fullPath) ?? this.host.now() };
  }

  async list(folder: StorePath): Promise<Entry[]> {
    const paths = await this.paths(folder);
    // Ages take the whole history. Ordinary jobs list `pending/`, so that alone does not fetch it.
    if (paths.length > 0 && !folder.startsWith("pending"))
      this.history ??= new History(this.git.with({ GIT_DIR: join(this.scratch.path, "history") }), this.remote);
    return (await Promise.all(paths.map((path) => this.stat(path)))).filter((entry) => entry !== undefined);
  }

  async paths(folder: StorePath): Promise<StorePath[]> {
    const prefix = this.remote.folder + folder.replace(/[^/]$/, "$&/");
    const files = await (await this.current()).filesBelow(prefix);
    return [...new Set([...files.keys(), ...this.uploaded.keys(), ...this.staged.keys()])]
      .filter((path) => path.startsWith(prefix) && (!this.staged.has(path) || this.staged.get(path)))
      .map((path) => path.slice(this.remote.folder.length))
      .filter((path) => !ATTRIBUTE_FILES.includes(path));
  }

  async checkServing(): Promise<void> {
    const tree = await this.current();
    const files = await tree.filesBelow(this.remote.folder);
    this.warn(await this.siteOf(tree).warnings(new Map([...files].map(([path, id]) => [path, { id }]))));
  }

  async close(): Promise<void> {
    const [tree] = await Promise.allSettled([this.tree, this.history?.close(), this.objects.close()]);
    if (tree.status === "fulfilled" && tree.value?.commit) await this.cache?.save(tree.value.commit);
    await this.scratch.remove();
  }

  protected siteOf(tree: Tree): Site {
    return new Site(tree, this.remote.folder, async (blob) => {
      for await (const chunk of this.chunksOf(blob)) return Buffer.from(chunk.subarray(0, START_BYTES)).toString();
      return "";
    });
  }

  protected warn(messages: string[]): void {
    for (const message of messages) this.host.emit({ type: "warning", message });
  }

  protected current(): Promise<Tree> {
    this.tree ??= this.fetchTree(undefined);
    return this.tree;
  }

  protected async moveToNewest(): Promise<void> {
    this.tree = this.fetchTree(this.tree);
    await this.tree;
  }

  protected moveTo(commit: string): void {
    this.tree = Promise.resolve(this.treeOf(commit));
  }

  private treeOf(commit: string | undefined): Tree {
    this.objects.changed();
    return new Tree(
      this.objects,
      commit,
      ["metadata/", "pending/"].map((name) => this.remote.folder + name),
    );
  }

  private async fetchTree(previous: Promise<Tree> | undefined): Promise<Tree> {
    const cached = previous ? undefined : this.cache?.commit;
    if (cached && (await this.branch.isAt(cached))) return this.treeOf(cached);
    await previous?.catch(() => {});
    return this.treeOf(await this.branch.fetchHead());
  }

  protected async find(path: StorePath): Promise<Blob | undefined> {
    const [tree, fullPath] = [await this.current(), this.remote.folder + path];
    if (this.staged.has(fullPath)) return this.staged.get(fullPath);
    if (this.uploaded.has(fullPath)) return this.uploaded.get(fullPath);
    const id = await tree.fileAt(fullPath);
    return id === undefined ? undefined : { id };
  }

  private async sizeOf(blob: Blob): Promise<number> {
    return blob.bytes?.length ?? this.objects.size(blob.id);
  }

  private async *chunksOf(blob: Blob): AsyncGenerator<Uint8Array> {
    yield* blob.bytes ? [blob.bytes] : this.objects.stream(blob.id);
  }
}
