import { Readable } from "node:stream";
import { PutObjectCommand, UploadPartCommand } from "@aws-sdk/client-s3";
import type { Content, Digest } from "../../artifacts/artifact.ts";
import { checkDigest } from "../../artifacts/hash.ts";
import { mapLimited } from "../../concurrency.ts";
import { messageOf, TufsealError } from "../../errors.ts";
import type { StorePath, Upload } from "../store.ts";
import type { Bucket, Client } from "./bucket.ts";
import { headersFor } from "./headers.ts";
import { writeInParts } from "./multipart.ts";
import { checkedChunks, hashInParts, type Part } from "./parts.ts";

const READ_AT_ONCE = 4;

/** Streams artifacts from disk, with at most `parallel` bodies under way however they are spread over files. */
export class Uploader {
  private busy = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly bucket: Bucket,
    private readonly parallel: number,
    private readonly onBytes: (count: number) => void,
  ) {}

  async uploadAll(uploads: readonly Upload[]): Promise<Digest[]> {
    const files = await mapLimited(uploads, READ_AT_ONCE, async (upload) => ({
      ...(await hashInParts(upload.content, this.bucket.host.signal)),
      upload,
    }));
    for (const { upload, digest } of files) checkDigest(upload, digest);
    return mapLimited(files, this.parallel, async ({ upload, digest, parts }) => {
      const path = upload.pathFor(digest.sha256);
      if (parts.length > 1) await this.uploadInParts(path, upload.content, parts);
      else await this.sendPart(path, upload.content, parts[0] as Part);
      return digest;
    });
  }

  private uploadInParts(path: StorePath, content: Content, parts: Part[]): Promise<void> {
    return writeInParts(this.bucket, path, (UploadId) =>
      mapLimited(parts, this.parallel, async (part, index) => {
        const PartNumber = index + 1;
        return { PartNumber, ETag: await this.sendPart(path, content, part, { UploadId, PartNumber }) };
      }),
    );
  }

  private async sendPart(
    path: StorePath,
    content: Content,
    part: Part,
    of?: { UploadId: string | undefined; PartNumber: number },
  ) {
    if (this.busy < this.parallel) this.busy++;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      const { ETag } = await this.bucket.request("write", path, (client, object) => {
        const Body = Readable.from(checkedChunks(content, part), { objectMode: false });
        const input = { ...object, Body, ContentLength: part.length, ContentMD5: part.md5 };
        const command = of
          ? new UploadPartCommand({ ...input, ...of })
          : new PutObjectCommand({ ...input, ...headersFor(path, this.bucket.encryption) });
        return sendStream(client, command as PutObjectCommand, Body, part.sha256);
      });
      this.onBytes(part.length);
      return ETag;
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.busy--;
    }
  }
}

/** The SDK would leave a stream's hash out of the signature, and would not notice the stream failing. */
async function sendStream(client: Client, command: PutObjectCommand, body: Readable, sha256: string) {
  command.middlewareStack.add(
    (next) => (args) => {
      (args.request as { headers: Record<string, string> }).headers["x-amz-content-sha256"] = sha256;
      return next(args);
    },
    { step: "build" },
  );
  const abort = new AbortController();
  body.on("error", (error) => abort.abort(error));
  try {
    return await client.send(command, { abortSignal: abort.signal });
  } catch (error) {
    const { aborted, reason } = abort.signal;
    // A server may answer before it has the whole body; the rest must not keep the connection waiting.
    abort.abort();
    if (!aborted) throw error;
    throw reason instanceof TufsealError
      ? reason
      : new TufsealError("store", `cannot read a file: ${messageOf(reason)}`);
  } finally {
    body.destroy();
  }
}
