import { DeleteObjectCommand, type DeleteObjectCommandOutput } from "@aws-sdk/client-s3";
import { type Content, type Digest, sizeOf } from "../../artifacts/artifact.ts";
import { backOff, mapLimited } from "../../concurrency.ts";
import { hasCode, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { rolePath } from "../../metadata/file-names.ts";
import { readBody } from "../../net/reply.ts";
import { DEFAULT_PARALLEL, type Settings } from "../../schema/settings.ts";
import type { Entry, Store, StorePath, Upload } from "../store.ts";
import { parseAddress } from "./address.ts";
import { Bucket, type Send } from "./bucket.ts";
import { copyObject } from "./copy.ts";
import { isPassing, S3Error } from "./failure.ts";
import { entityTagOf } from "./parts.ts";
import { PROBE_PREFIX, Probe } from "./probe.ts";
import { readProfile } from "./profile.ts";
import { type Condition, putCommand } from "./put.ts";
import { S3Source } from "./source.ts";
import { Uploader } from "./uploader.ts";

/** A probe this old belongs to a job that was killed. */
const STALE_PROBE_MS = 60 * 60_000;
const NEEDLESS_REFUSALS = 4;

export async function openS3Store(url: string, settings: Settings, host: Host): Promise<Store> {
  const address = parseAddress(url, settings, host.env, await readProfile(host));
  return new S3Store(new Bucket(address, settings, host), settings, host);
}

/** Each write is visible at once. Conditional writes decide races. */
class S3Store extends S3Source implements Store {
  readonly namesFolders = true;
  private readonly parallel: number;
  private readonly singleWriter: boolean;
  private probe: Probe | undefined;
  private readonly said = new Set<string>();
  private readonly staleProbes = new Set<StorePath>();
  /** The paths whose last write was sent more than once. */
  private readonly resent = new Set<StorePath>();

  constructor(
    bucket: Bucket,
    settings: Settings,
    private readonly host: Host,
  ) {
    super(bucket);
    this.parallel = settings.parallel ?? DEFAULT_PARALLEL;
    this.singleWriter = settings.s3?.single_writer ?? false;
  }

  async begin(): Promise<void> {}

  async commit(_message: string): Promise<boolean> {
    return true;
  }

  create(path: StorePath, bytes: Uint8Array): Promise<boolean> {
    return this.swap(path, bytes, undefined);
  }

  async swap(path: StorePath, bytes: Uint8Array, tag: string | undefined): Promise<boolean> {
    this.resent.delete(path);
    const server = this.singleWriter ? undefined : await this.checkServer().conditions;
    if (!server || (tag !== undefined && !server.guardsMissing)) {
      const found = await this.compare(path, bytes);
      if (found.tag !== tag) return found.same;
    }
    const condition = !server ? {} : tag === undefined ? { IfNoneMatch: "*" } : { IfMatch: server.spell(tag) };
    for (let attempt = 1; ; attempt++) {
      const failure = await this.put(path, bytes, condition).then(
        () => undefined,
        (error: unknown) => error,
      );
      if (!failure) return true;
      const refused = failure instanceof S3Error && (failure.status === 412 || (failure.missing && tag !== undefined));
      if (!refused && !isPassing(failure)) throw failure;
      // Either may follow an earlier attempt that landed, and whose reply was lost.
      const found = await this.compare(path, bytes).catch((error) => Promise.reject(refused ? error : failure));
      if (found.same || found.tag !== tag) return found.same;
      if (!refused) throw failure;
      // Not a lost race, unless the winner's write is not visible yet, or was undone.
      if (attempt === NEEDLESS_REFUSALS) throw refusedNeedlessly(failure);
      await backOff(attempt);
    }
  }

  async checkConditions(): Promise<void> {
    await this.checkServer().conditions;
  }

  mayHaveLanded(path: StorePath): boolean {
    return this.resent.has(path);
  }

  upload(uploads: readonly Upload[], onBytes: (count: number) => void): Promise<Digest[]> {
    // A conditional write follows, and by then the answer is there.
    if (uploads.length > 0 && !this.singleWriter) this.checkServer();
    return new Uploader(this.bucket, this.parallel, onBytes).uploadAll(uploads);
  }

  async copy(from: StorePath, to: StorePath): Promise<boolean> {
    const entry = await this.stat(from);
    if (!entry) return false;
    return to.endsWith("/") ? this.copyToFolderName(entry, to) : copyObject(this.bucket, entry, to, this.parallel);
  }

  /** Servers that keep objects as files refuse content under a folder's name, or drop it. */
  private async copyToFolderName(from: Entry, to: StorePath): Promise<boolean> {
    const file = await this.read(from.path, from.size);
    if (!file) return false;
    await this.put(to, file.bytes, {}).catch((error: unknown) => {
      if (!(error instanceof S3Error && [400, 405, 409, 501].includes(error.status))) throw error;
    });
    if ((await this.stat(to))?.size === from.size) return true;
    const fix = "put a web server before it that answers for a folder with its index.html";
    throw new TufsealError("unsupported", `This S3 server holds no page under a folder's own name: ${fix}`);
  }

  async holds(path: StorePath, content: Content): Promise<boolean | undefined> {
    const head = await this.describe(path);
    if (head?.ContentLength !== sizeOf(content)) return false;
    // Another tag proves no damage: encryption, another tool's parts and some servers all give one.
    const tag = await entityTagOf(content, this.host.signal);
    return (tag !== undefined && head.ETag?.replaceAll('"', "") === tag) || undefined;
  }

  override async list(folder: StorePath): Promise<Entry[]> {
    const entries = await super.list(folder);
    for (const { path, modified } of entries)
      if (path.startsWith(PROBE_PREFIX) && Date.now() - modified.getTime() > STALE_PROBE_MS) this.staleProbes.add(path);
    return entries.filter(({ path }) => !path.startsWith(PROBE_PREFIX));
  }

  async remove(paths: readonly StorePath[]): Promise<void> {
    await this.removeEach(paths, (client, object) => client.send(new DeleteObjectCommand(object)));
  }

  async removeBefore(paths: readonly StorePath[], deadline: number): Promise<boolean> {
    let answered = true;
    await this.removeEach(paths, async (client, object) => {
      const left = Math.floor(deadline - performance.now());
      const abortSignal = Number.isFinite(left) ? AbortSignal.timeout(Math.max(left, 0)) : undefined;
      try {
        if (left > 0) return await client.send(new DeleteObjectCommand(object), { abortSignal });
      } catch (error) {
        const status = (error as Partial<DeleteObjectCommandOutput>).$metadata?.httpStatusCode;
        // A gateway's error says nothing of what the server behind it does.
        answered &&= status !== undefined && status !== 502 && status !== 504;
        if (!abortSignal?.aborted) throw error;
      }
      answered = false;
    });
    return answered;
  }

  /** One request for each: deleting many at once needs a checksum on which servers disagree. */
  private async removeEach(paths: readonly StorePath[], send: Send<DeleteObjectCommandOutput | undefined>) {
    const replies = await mapLimited(paths, this.parallel, (path) =>
      this.bucket.request("delete", path, send).catch((error) => {
        if (!(error instanceof S3Error && error.missing)) throw error;
      }),
    );
    if (paths.some((path, index) => !path.startsWith("pending/") && replies[index]?.DeleteMarker))
      this.sayOnce("The bucket keeps versions, so removed files take up space until a lifecycle rule expires them");
    if (paths.includes(rolePath("root", 1)))
      this.sayOnce(
        "A new repository here would reuse names that were sent as immutable for a year: " +
          "purge any CDN in front of the bucket first, or use another folder",
      );
  }

  override async close(): Promise<void> {
    if (this.probe) await Promise.allSettled([this.probe.cleanedUp, this.remove([...this.staleProbes])]);
    await super.close();
  }

  private sayOnce(message: string): void {
    if (!this.said.has(message)) this.host.emit({ type: "info", message });
    this.said.add(message);
  }

  private checkServer(): Probe {
    this.probe ??= new Probe(this.bucket, this.host);
    return this.probe;
  }

  private async put(path: StorePath, bytes: Uint8Array, condition: Condition): Promise<void> {
    let sent = 0;
    await this.bucket.request("write", path, (client, object) => {
      if (sent++ > 0) this.resent.add(path);
      return client.send(putCommand(object, path, bytes, condition, this.bucket.encryption));
    });
  }

  /** The file's tag, if it exists, and whether it holds these bytes. */
  private async compare(path: StorePath, bytes: Uint8Array): Promise<{ tag?: string; same: boolean }> {
    const found = await this.get(path, async (reply) => {
      const body = await readBody(reply, bytes.length).catch((error) => {
        if (!hasCode(error, "limit")) throw error;
      });
      return { tag: reply.headers.etag ?? "", same: body?.equals(bytes) ?? false };
    });
    return found ?? { same: false };
  }
}

function refusedNeedlessly({ message }: Error): TufsealError {
  return new TufsealError(
    "store",
    `${message}. The file has not changed, so the server's conditional writes (If-Match and If-None-Match) are at ` +
      "fault: check for a cache in front of it, or set `s3.single_writer` if only one job ever writes",
  );
}
