import type { IncomingMessage } from "node:http";
import {
  GetObjectCommand,
  type GetObjectCommandOutput,
  HeadObjectCommand,
  ListObjectsV2Command,
} from "@aws-sdk/client-s3";
import { TufsealError } from "../../errors.ts";
import { DOWNLOADS } from "../../metadata/download-names.ts";
import { pacedChunks, rangeFrom, rangeStart, readBody, type StreamedReply } from "../../net/reply.ts";
import type { Consume, Entry, Source, StoredFile, StorePath } from "../store.ts";
import type { Bucket, Send } from "./bucket.ts";
import { S3Error } from "./failure.ts";

/** Every repository has it. */
const LANDMARK = "metadata/timestamp.json";

type Description = Pick<GetObjectCommandOutput, "ContentLength" | "LastModified" | "ETag">;

/** The reading half of the S3 store. */
export class S3Source implements Source {
  readonly location: string;
  private readonly listed = new Set<StorePath>();
  /** The denials that were taken for missing files without proof. */
  private readonly doubtful = new Map<StorePath, TufsealError>();
  private mayList = true;
  private confirmReadable = () => {};
  private readonly someReadSucceeded = new Promise<true>((resolve) => {
    this.confirmReadable = () => resolve(true);
  });
  private readable: Promise<boolean> | undefined;

  constructor(protected readonly bucket: Bucket) {
    const { endpoint, endpointFromProfile } = bucket.address;
    // Existing caches are kept under a location that names no profile's endpoint.
    this.location = bucket.nameOf("").slice(0, -1) + (endpoint && !endpointFromProfile ? ` at ${endpoint.host}` : "");
  }

  read(path: StorePath, maxBytes: number): Promise<StoredFile | undefined> {
    return this.get(path, async (reply) => ({ bytes: await readBody(reply, maxBytes), tag: reply.headers.etag ?? "" }));
  }

  download<T>(path: StorePath, consume: Consume<T>, held?: () => number): Promise<T | undefined> {
    return this.get(path, (reply) => consume(reply.chunks, rangeStart(reply.headers)), held);
  }

  async stat(path: StorePath): Promise<Entry | undefined> {
    const head = await this.describe(path);
    return head && entryOf(path, head.ContentLength, head.LastModified);
  }

  async list(folder: StorePath): Promise<Entry[]> {
    const entries: Entry[] = [];
    let ContinuationToken: string | undefined;
    do {
      const page = await this.bucket.request("list", folder.replace(/[^/]$/, "$&/"), (client, { Bucket, Key }) =>
        client.send(new ListObjectsV2Command({ Bucket, Prefix: Key, ContinuationToken })),
      );
      for (const { Key = "", Size, LastModified, ETag } of page.Contents ?? []) {
        const path = Key.slice(this.bucket.address.prefix.length);
        // Consoles make an empty object for each folder. Among the downloads, one with content is the folder's page.
        if (!Key.endsWith("/") || (Size && path.startsWith(DOWNLOADS)))
          entries.push({ ...entryOf(path, Size, LastModified), ...(path.startsWith(DOWNLOADS) && { tag: ETag }) });
      }
      if (page.IsTruncated && (page.NextContinuationToken ?? ContinuationToken) === ContinuationToken)
        throw new TufsealError("store", `cannot list ${this.bucket.nameOf(folder)}: the server gives no next page`);
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (ContinuationToken);
    for (const { path } of entries) this.listed.add(path);
    return entries;
  }

  time(): Promise<Date | undefined> {
    return this.get(LANDMARK, async ({ headers }) => (headers.date ? new Date(headers.date) : undefined));
  }

  async close(): Promise<void> {
    this.bucket.close();
  }

  denialOf(path: StorePath): TufsealError | undefined {
    return this.doubtful.get(path);
  }

  /** A reply to HEAD has no body, so the reason for a refusal is asked for by GET. */
  protected describe(path: StorePath): Promise<Description | undefined> {
    return this.head(path).catch((error) => {
      if (!(error instanceof S3Error) || error.status >= 500) throw error;
      if (error.missing) return undefined;
      return this.get(path, async ({ headers }) => ({
        ContentLength: Number(headers["content-length"]),
        LastModified: new Date(headers["last-modified"] ?? Date.now()),
        ETag: headers.etag,
      }));
    });
  }

  private head(path: StorePath) {
    return this.bucket.request("read", path, (client, object) => client.send(new HeadObjectCommand(object)));
  }

  protected get<T>(
    path: StorePath,
    consume: (reply: StreamedReply) => Promise<T>,
    from?: () => number,
  ): Promise<T | undefined> {
    const send: Send<GetObjectCommandOutput> = (client, object) =>
      client.send(new GetObjectCommand({ ...object, Range: rangeFrom(from?.()) }));
    const reading = this.bucket.exchange("read", path, send, async ({ Body }) => {
      const message = Body as IncomingMessage;
      const url = new URL(this.bucket.nameOf(path.replace(/[?#%]/g, encodeURIComponent)));
      try {
        const chunks = pacedChunks(message, url, this.bucket.timeoutMs);
        return await consume({ url, status: 200, headers: message.headers, chunks });
      } finally {
        if (!message.readableEnded) message.on("error", () => {}).destroy();
      }
    });
    return this.unlessAbsent(path, reading);
  }

  private async unlessAbsent<T>(path: StorePath, reading: Promise<T>): Promise<T | undefined> {
    try {
      const result = await reading;
      this.doubtful.delete(path);
      this.readable = this.someReadSucceeded;
      this.confirmReadable();
      return result;
    } catch (error) {
      if (!(error instanceof S3Error)) throw error;
      if (error.missing) return undefined;
      if (!error.denied) throw error;
      // AWS checks the right to list only for a key that does not exist.
      const exists = error.deniedAction ? error.deniedAction !== "s3:ListBucket" : await this.exists(path);
      if (exists) throw error;
      if (exists === false) return undefined;
      const doubt = new TufsealError(
        "store",
        `${error.message}; without s3:ListBucket a missing file gets this answer too`,
      );
      if (path === LANDMARK || !(await this.mayRead())) throw doubt;
      this.doubtful.set(path, doubt);
      return undefined;
    }
  }

  /** For a file that may not be read. HEAD needs no kms:Decrypt, and a listing no s3:GetObject. */
  private async exists(path: StorePath): Promise<boolean | undefined> {
    if (this.listed.has(path)) return true;
    const unlessDenied = (error: unknown) => {
      if (!(error instanceof S3Error && (error.denied || error.missing))) throw error;
      return error.missing ? false : undefined;
    };
    const isListed = () =>
      this.bucket.request("list", path, async (client, { Bucket, Key }) => {
        const { Contents } = await client.send(new ListObjectsV2Command({ Bucket, Prefix: Key, MaxKeys: 1 }));
        return Contents?.[0]?.Key === Key;
      });
    const [byHead, byListing] = await Promise.all([
      this.head(path).then(Boolean, unlessDenied),
      this.mayList ? isListed().catch(unlessDenied) : undefined,
    ]);
    this.mayList = byListing !== undefined;
    return byHead ?? byListing;
  }

  /** Without s3:ListBucket a missing key is a 403. That is believed only of a caller who can read something. */
  private mayRead(): Promise<boolean> {
    this.readable ??= Promise.race([
      this.someReadSucceeded,
      this.head(LANDMARK).then(Boolean, (error) => {
        if (error instanceof S3Error && (error.denied || error.missing)) return false;
        throw error;
      }),
    ]);
    return this.readable;
  }
}

/** S3 rounds its times down to the second. */
function entryOf(path: StorePath, size = 0, modified = new Date()): Entry {
  return { path, size, modified: new Date(modified.getTime() + 999) };
}
