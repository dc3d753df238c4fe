import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { type Content, type Digest, sizeOf } from "../../artifacts/artifact.ts";
import { changedWhileRead, readContent } from "../../artifacts/input-file.ts";
import { startMd5 } from "./put.ts";

const MIB = 1024 * 1024;
/** Up to this size a file takes one request, and so one round trip. */
const SINGLE_BYTES = 64 * MIB;
const PART_BYTES = 16 * MIB;
const MOST_PARTS = 10_000;

/** A stretch of a file that one request carries. */
export interface Part extends Digest {
  start: number;
  md5: string | undefined;
}

export interface Hashed {
  digest: Digest;
  parts: Part[];
}

export function partBytesFor(size: number): number {
  return size <= SINGLE_BYTES ? size : Math.max(PART_BYTES, Math.ceil(size / MOST_PARTS / MIB) * MIB);
}

/** An object's name holds its hash, so the hash comes first. Each part's own hash ties what is sent later to this pass. */
export async function hashInParts(content: Content, signal?: AbortSignal): Promise<Hashed> {
  const size = sizeOf(content);
  const partBytes = "bytes" in content ? size : partBytesFor(size);
  const whole = partBytes < size ? createHash("sha256") : undefined;
  const parts: Part[] = [];
  let [hash, md5, start, length] = [createHash("sha256"), startMd5(), 0, 0];
  const endPart = () => {
    parts.push({ start, length, sha256: hash.digest("hex"), md5: md5?.digest("base64") });
    [hash, md5, start, length] = [createHash("sha256"), startMd5(), start + length, 0];
  };
  for await (const chunk of readContent(content, MIB)) {
    signal?.throwIfAborted();
    if (length >= partBytes && length > 0) endPart();
    for (const one of [whole, hash, md5]) one?.update(chunk);
    length += chunk.length;
  }
  endPart();
  return { digest: { sha256: whole?.digest("hex") ?? (parts[0] as Part).sha256, length: size }, parts };
}

/** The ETag that S3 gives this content as tufseal sends it: its MD5, or the MD5 of its parts' with their number. */
export async function entityTagOf(content: Content, signal?: AbortSignal): Promise<string | undefined> {
  const whole = startMd5();
  if (!whole) return undefined;
  const sums = (await hashInParts(content, signal)).parts.map(({ md5 = "" }) => Buffer.from(md5, "base64"));
  const joined = Buffer.concat(sums);
  return sums.length === 1 ? joined.toString("hex") : `${whole.update(joined).digest("hex")}-${sums.length}`;
}

/** Holds back the last chunk until the hash is right, so that no server gets a whole body of other bytes. */
export async function* checkedChunks(content: Content, { start, length, sha256 }: Part): AsyncGenerator<Uint8Array> {
  if (length === 0) return;
  if ("bytes" in content) return yield content.bytes;
  const hash = createHash("sha256");
  let held: Buffer | undefined;
  for await (const chunk of createReadStream(content.file, { start, end: start + length - 1 })) {
    if (held) yield held;
    hash.update(chunk);
    held = chunk;
  }
  if (!held || hash.digest("hex") !== sha256) throw changedWhileRead(content.file);
  yield held;
}
