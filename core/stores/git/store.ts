import { sizeOf } from "../../artifacts/artifact.ts";
import { quoteName } from "../../artifacts/names.ts";
import { messageOf, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import type { Settings } from "../../schema/settings.ts";
import type { Digest, Entry, Store, StoredFile, StorePath, Upload } from "../store.ts";
import { Blobs } from "./blobs.ts";
import { Branch, EAGER_BYTES } from "./branch.ts";
import type { Git } from "./command.ts";
import { gitFor } from "./environment.ts";
import { type Blob, blobOf, importCommit, importUploads } from "./import.ts";
import { isTreePath, parseRemote, type Remote } from "./remote.ts";
import { makeScratch, type Scratch } from "./scratch.ts";
import { checkRoomFor, missingPagesMarkers, readTree, type Tree, writeTimes } from "./tree.ts";

const GITHUB_FILE_MIB = 100;

export async function openGitStore(url: string, settings: Settings, host: Host): Promise<Store> {
  const remote = parseRemote(url);
  let scratch: Scratch | undefined;
  try {
    scratch = await makeScratch(host);
    const git = await gitFor(remote, scratch.path, settings, host);
    await git.run(["init", "--quiet", "--bare", "--template=", "--object-format=sha1"]);
    return new GitStore(url, remote, git, scratch, settings.git?.max_file_mib ?? GITHUB_FILE_MIB, host);
  } catch (error) {
    await scratch?.remove();
    if (error instanceof TufsealError) throw error;
    throw new TufsealError("store", `cannot set up a temporary folder for git: ${messageOf(error)}`);
  }
}

/** Stages writes over a fetched commit, and pushes them as one commit. A push that is no fast-forward is the lost race. */
class GitStore implements Store {
  private readonly branch: Branch;
  private readonly blobs: Blobs;
  private tree: Promise<Tree> | undefined;
  /** Both by path from the branch's top. In `staged`, undefined is a removal. */
  private readonly uploaded = new Map<string, Blob>();
  private readonly staged = new Map<string, Blob | undefined>();
  private history: Promise<void> | undefined;
  private times: { commit: string; written: Promise<Map<string, Date>> } | undefined;

  constructor(
    readonly location: string,
    private readonly remote: Remote,
    private readonly git: Git,
    private readonly scratch: Scratch,
    private readonly maxFileMib: number,
    private readonly host: Host,
  ) {
    this.branch = new Branch(git, remote);
    this.blobs = new Blobs(git, this.branch);
  }

  async begin(): Promise<void> {
    this.staged.clear();
    this.tree = this.fetchTree(this.tree);
    await this.tree;
  }

  async commit(message: string): Promise<boolean> {
    const tree = await this.current();
    const writes = new Map([...this.uploaded, ...this.staged]);
    const changes = new Map([...writes].filter(([path, blob]) => blob?.id !== tree.files.get(path)));
    if (changes.size > 0) {
      for (const [path, blob] of changes) if (blob) checkRoomFor(tree, path);
      if ([...changes.values()].some(Boolean))
        for (const path of missingPagesMarkers(tree, this.remote.folder)) changes.set(path, blobOf(Buffer.alloc(0)));
      const commit = await importCommit(this.git, { parent: tree.commit, message, time: this.host.now(), changes });
      this.staged.clear();
      if (!(await this.branch.push(commit, tree.commit))) return false;
      this.blobs.changed();
      this.tree = Promise.resolve(await readTree(this.git, commit));
    }
    this.staged.clear();
    this.uploaded.clear();
    return true;
  }

  async read(path: StorePath, maxBytes: number): Promise<StoredFile | undefined> {
    const blob = await this.find(path);
    if (!blob) return undefined;
    const leftOut = !blob.bytes && (await this.blobs.sizeAtHand(blob.id)) === undefined;
    if ((leftOut && !this.history && maxBytes < EAGER_BYTES) || (await this.sizeOf(blob)) > maxBytes)
      throw new TufsealError("limit", `${path} in ${this.location} is over the limit of ${maxBytes} bytes`);
    return { bytes: blob.bytes ?? (await this.blobs.read(blob.id)), tag: blob.id };
  }

  async download<T>(path: StorePath, consume: (chunks: AsyncIterable<Uint8Array>) => Promise<T>) {
    const blob = await this.find(path);
    return blob && consume(this.chunksOf(blob));
  }

  async create(path: StorePath, bytes: Uint8Array): Promise<boolean> {
    return this.swap(path, bytes, undefined);
  }

  async swap(path: StorePath, bytes: Uint8Array, tag: string | undefined): Promise<boolean> {
    this.checkSize(path, bytes.length);
    const [blob, existing] = [blobOf(bytes), this.findIn(await this.current(), path)];
    if (existing?.id === blob.id) return true;
    if (existing?.id !== tag) return false;
    this.staged.set(this.newPath(path), blob);
    return true;
  }

  async upload(uploads: readonly Upload[], onBytes: (count: number) => void): Promise<Digest[]> {
    if (uploads.length === 0) return [];
    for (const { content } of uploads)
      this.checkSize("file" in content ? content.file : "the content", sizeOf(content));
    const imported = await importUploads(this.git, uploads, onBytes);
    this.blobs.changed();
    return imported.map(({ upload, digest, id }) => {
      const path = this.newPath(upload.pathFor(digest.sha256));
      this.staged.delete(path);
      this.uploaded.set(path, { id });
      return digest;
    });
  }

  async stat(path: StorePath): Promise<Entry | undefined> {
    const tree = await this.current();
    const blob = this.findIn(tree, path);
    if (!blob) return undefined;
    const fullPath = this.remote.folder + path;
    const isNew = this.staged.has(fullPath) || this.uploaded.has(fullPath);
    const [size, written] = await Promise.all([this.sizeOf(blob), isNew ? undefined : this.writeTimes(tree)]);
    return { path, size, modified: written?.get(fullPath) ?? this.host.now() };
  }

  async list(folder: StorePath): Promise<Entry[]> {
    const { files } = await this.current();
    const prefix = this.remote.folder + folder.replace(/[^/]$/, "$&/");
    const paths = [...new Set([...files.keys(), ...this.uploaded.keys(), ...this.staged.keys()])]
      .filter((path) => path.startsWith(prefix))
      .map((path) => path.slice(this.remote.folder.length));
    // Ages take the whole history. Ordinary jobs list `pending/`, so that alone does not fetch it.
    if (paths.length > 0 && !folder.startsWith("pending")) this.history ??= this.branch.fetchHistory();
    await this.history;
    return (await Promise.all(paths.map((path) => this.stat(path)))).filter((entry) => entry !== undefined);
  }

  async remove(paths: readonly StorePath[]): Promise<void> {
    for (const path of paths) this.staged.set(this.remote.folder + path, undefined);
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.tree, this.history, this.blobs.close()]);
    await this.scratch.remove();
  }

  private current(): Promise<Tree> {
    this.tree ??= this.fetchTree(undefined);
    return this.tree;
  }

  private async fetchTree(previous: Promise<Tree> | undefined): Promise<Tree> {
    const known = await previous?.catch(() => undefined);
    const head = await this.branch.fetchHead();
    if (known && known.commit === head) return known;
    this.blobs.changed();
    return readTree(this.git, head);
  }

  private async find(path: StorePath): Promise<Blob | undefined> {
    return this.findIn(await this.current(), path);
  }

  private findIn(tree: Tree, path: StorePath): Blob | undefined {
    const fullPath = this.remote.folder + path;
    if (this.staged.has(fullPath)) return this.staged.get(fullPath);
    const id = tree.files.get(fullPath);
    return this.uploaded.get(fullPath) ?? (id === undefined ? undefined : { id });
  }

  private async sizeOf(blob: Blob): Promise<number> {
    return blob.bytes?.length ?? this.blobs.size(blob.id);
  }

  private async *chunksOf(blob: Blob): AsyncGenerator<Uint8Array> {
    yield* blob.bytes ? [blob.bytes] : this.blobs.stream(blob.id);
  }

  private writeTimes({ commit }: Tree): Promise<Map<string, Date>> | undefined {
    if (!this.history || !commit) return undefined;
    if (this.times?.commit !== commit)
      this.times = {
        commit,
        written: this.history.then(() => writeTimes(this.git, commit, this.remote.folder || ".")),
      };
    return this.times.written;
  }

  private newPath(path: StorePath): string {
    if (isTreePath(path)) return this.remote.folder + path;
    throw new TufsealError("refused", `git cannot hold a file named ${quoteName(path)}: choose another name`);
  }

  private checkSize(name: string, size: number): void {
    if (size <= this.maxFileMib * 1024 * 1024) return;
    throw new TufsealError(
      "limit",
      `${quoteName(name)} is over the git store's limit of ${this.maxFileMib} MiB (GitHub refuses files over ${GITHUB_FILE_MIB}): ` +
        "host it elsewhere, such as a release asset, and sign it with --no-upload, or raise `git.max_file_mib`",
    );
  }
}
