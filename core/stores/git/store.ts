import type { Content, Digest } from "../../artifacts/artifact.ts";
import { sizeOf } from "../../artifacts/artifact.ts";
import { quoteName } from "../../artifacts/names.ts";
import { messageOf, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { DOWNLOADS } from "../../metadata/download-names.ts";
import type { Settings } from "../../schema/settings.ts";
import { makeScratch, type Scratch } from "../scratch.ts";
import type { Store, StorePath, Upload } from "../store.ts";
import { gitFor } from "./environment.ts";
import { type Blob, blobIdOf, blobOf, importCommit, importUploads } from "./import.ts";
import { ObjectCache } from "./object-cache.ts";
import { isTreePath, parseRemote } from "./remote.ts";
import { ATTRIBUTE_FILES } from "./site.ts";
import { type Clone, GitSource } from "./source.ts";

const GITHUB_FILE_MIB = 100;

/** With `cacheFolder`, the store is only for reading. */
export async function openGitStore(url: string, settings: Settings, host: Host, cacheFolder?: string): Promise<Store> {
  const remote = parseRemote(url, settings.git?.plain_http);
  let scratch: Scratch | undefined;
  try {
    scratch = await makeScratch(host, "git");
    const git = await gitFor(remote, scratch.path, settings, host);
    await git.init();
    const cache = cacheFolder ? await ObjectCache.open(cacheFolder, url) : undefined;
    return new GitStore(url, { remote, git, scratch, cache }, settings.git?.max_file_mib ?? GITHUB_FILE_MIB, host);
  } catch (error) {
    await scratch?.remove();
    if (error instanceof TufsealError) throw error;
    throw new TufsealError("store", `cannot set up a temporary folder for git: ${messageOf(error)}`);
  }
}

/** Stages writes over a fetched commit, and pushes them as one commit. A push that is no fast-forward is the lost race. */
class GitStore extends GitSource implements Store {
  constructor(
    location: string,
    clone: Clone,
    private readonly maxFileMib: number,
    host: Host,
  ) {
    super(location, clone, host);
  }

  async begin(): Promise<void> {
    this.staged.clear();
    await this.moveToNewest();
  }

  async commit(message: string): Promise<boolean> {
    const tree = await this.current();
    const writes = [...new Map([...this.uploaded, ...this.staged])];
    const before = await Promise.all(writes.map(([path]) => tree.fileAt(path)));
    const changes = new Map(writes.filter(([, blob], index) => blob?.id !== before[index]));
    if (changes.size > 0) {
      const isGoing = (path: string) => changes.has(path) && !changes.get(path);
      for (const [path, blob] of changes) if (blob) await tree.checkRoomFor(path, isGoing);
      const site = this.siteOf(tree);
      const warnings = await site.warnings(changes);
      await site.protect(changes);
      const commit = await importCommit(this.git, { parent: tree.commit, message, time: this.host.now(), changes });
      this.staged.clear();
      if (!(await this.branch.push(commit, tree.commit))) return false;
      this.warn(warnings);
      this.moveTo(commit);
    }
    this.staged.clear();
    this.uploaded.clear();
    return true;
  }

  async create(path: StorePath, bytes: Uint8Array): Promise<boolean> {
    return this.swap(path, bytes, undefined);
  }

  async swap(path: StorePath, bytes: Uint8Array, tag: string | undefined): Promise<boolean> {
    this.checkSize(path, bytes.length);
    const [blob, existing] = [blobOf(bytes), await this.find(path)];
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
    this.objects.changed();
    return imported.map(({ upload, digest, id }) => {
      this.keepUploaded(upload.pathFor(digest.sha256), { id });
      return digest;
    });
  }

  async copy(from: StorePath, to: StorePath): Promise<boolean> {
    const blob = await this.find(from);
    if (!blob) return false;
    // A commit can name only a blob that is at hand, and this fetches it.
    if (!blob.bytes) await this.objects.require(blob.id);
    this.keepUploaded(to, blob);
    return true;
  }

  async holds(path: StorePath, content: Content): Promise<boolean> {
    return (await this.find(path))?.id === (await blobIdOf(content));
  }

  async isSameFile(path: StorePath, other: StorePath): Promise<boolean> {
    const blob = await this.find(path);
    return blob !== undefined && blob.id === (await this.find(other))?.id;
  }

  async remove(paths: readonly StorePath[]): Promise<void> {
    for (const path of paths) this.staged.set(this.remote.folder + path, undefined);
  }

  private keepUploaded(path: StorePath, blob: Blob): void {
    const fullPath = this.newPath(path);
    this.staged.delete(fullPath);
    // A download belongs to one attempt's change, and must not outlast a lost push.
    (path.startsWith(DOWNLOADS) ? this.staged : this.uploaded).set(fullPath, blob);
  }

  private newPath(path: StorePath): string {
    if (isTreePath(path) && !ATTRIBUTE_FILES.some((file) => path.startsWith(`${file}/`)))
      return this.remote.folder + path;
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
