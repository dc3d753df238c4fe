import { createHash } from "node:crypto";
import { closeSync, fstatSync, readSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";
import { allFinished, mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import type { Artifact, Content, Digest } from "./artifact.ts";
import { type Copy, type Hasher, inlineHasher, threadHasher } from "./hashers.ts";
import { changedWhileRead, openInput } from "./input-file.ts";
import { quoteName } from "./names.ts";

/** Up to this size, blocking calls cost less than a trip through the thread pool. */
const SMALL_BYTES = 256 * 1024;
/** About what a core hashes while a thread starts. */
const THREAD_WORTH_BYTES = 48 * 1024 * 1024;
/** More threads than this outrun any disk, and each holds about 10 MB. */
const MOST_THREADS = 16;

/** A small content has been hashed by the time that its copy is opened. */
type OpenCopy = (index: number, digest?: Digest) => Copy;

interface Pass {
  onBytes(count: number): void;
  openCopy: OpenCopy | undefined;
  digests: Digest[];
}

type FileContent = Extract<Content, { file: string }>;
type LargeFile = FileContent & { index: number };

/** Hashes on every core, in bounded memory. With `openCopy`, exactly the bytes hashed are written there in the same pass. */
export async function hashContents(
  contents: readonly Content[],
  onBytes: (count: number) => void,
  openCopy?: OpenCopy,
): Promise<Digest[]> {
  const pass: Pass = { onBytes, openCopy, digests: new Array(contents.length) };
  const small: [index: number, content: Content][] = [];
  const large: LargeFile[] = [];
  for (const [index, content] of contents.entries()) {
    if ("file" in content && content.size > SMALL_BYTES) large.push({ ...content, index });
    else small.push([index, content]);
  }
  await allFinished([hashLarge(large, pass), hashSmall(small, pass)]);
  return pass.digests;
}

/** Throws if the content's hash was known beforehand, and is another. */
export function checkDigest({ content, sha256 }: Pick<Artifact, "content" | "sha256">, digest: Digest): void {
  if (sha256 === undefined || sha256 === digest.sha256) return;
  const what = "file" in content ? quoteName(content.file) : "the content";
  throw new TufsealError("mismatch", `${what} has the SHA-256 ${digest.sha256}, but ${sha256} was expected`);
}

async function hashSmall(contents: [number, Content][], { onBytes, openCopy, digests }: Pass): Promise<void> {
  const buffer = Buffer.allocUnsafeSlow(SMALL_BYTES + 1);
  for (const [position, [index, content]] of contents.entries()) {
    if (position % 256 === 255) await nextTurn();
    const bytes = "bytes" in content ? content.bytes : readSmall(content, buffer);
    digests[index] = { sha256: createHash("sha256").update(bytes).digest("hex"), length: bytes.length };
    const copy = openCopy?.(index, digests[index]);
    try {
      if (copy) writeFileSync(copy.descriptor, bytes);
    } finally {
      await copy?.close();
    }
    onBytes(bytes.length);
  }
}

function readSmall({ file, size }: FileContent, buffer: Buffer): Buffer {
  const input = openInput(file);
  try {
    let length = 0;
    let count: number;
    do {
      count = readSync(input, buffer, length, buffer.length - length, null);
      length += count;
    } while (count > 0 && length < size);
    if (length !== size) throw changedWhileRead(file);
    return buffer.subarray(0, length);
  } finally {
    closeSync(input);
  }
}

async function hashLarge(files: LargeFile[], pass: Pass): Promise<void> {
  if (files.length === 0) return;
  // The largest go first, so that no core is left with one of them at the end.
  files.sort((a, b) => b.size - a.size);
  const shareable = files.slice(1).reduce((sum, file) => sum + file.size, 0);
  const worthwhile = 1 + Math.floor(shareable / THREAD_WORTH_BYTES);
  const lanes = Math.min(availableParallelism(), files.length, worthwhile, MOST_THREADS);
  const hashers: Hasher[] = [];
  try {
    while (hashers.length < lanes) hashers.push(lanes === 1 ? inlineHasher() : await threadHasher());
    const idle = [...hashers];
    await mapLimited(files, lanes, async (file) => {
      const hasher = idle.pop() as Hasher;
      pass.digests[file.index] = await hashFile(file, hasher, pass);
      idle.push(hasher);
    });
  } finally {
    await Promise.all(hashers.map((hasher) => hasher.close()));
  }
}

async function hashFile({ file, size, index }: LargeFile, hasher: Hasher, pass: Pass): Promise<Digest> {
  const input = openInput(file);
  let copy: Copy | undefined;
  try {
    copy = pass.openCopy?.(index);
    const { mtimeMs } = fstatSync(input);
    const digest = await hasher.hash(input, copy, pass.onBytes);
    if (digest.length !== size || fstatSync(input).mtimeMs !== mtimeMs) throw changedWhileRead(file);
    return digest;
  } finally {
    closeSync(input);
    await copy?.close();
  }
}
