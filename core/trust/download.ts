import { createReadStream } from "node:fs";
import { hasCode, messageOf, systemCode, TufsealError } from "../errors.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import { targetPath } from "../metadata/file-names.ts";
import { ContentCheck } from "../metadata/hashes.ts";
import { isStored } from "../metadata/target-fields.ts";
import type { Consume } from "../stores/store.ts";
import { explainByPartialClone } from "./partial-clone.ts";
import type { Repository } from "./repository.ts";

type Chunks = AsyncIterable<Uint8Array>;
export interface Signed {
  name: string;
  entry: TargetEntry;
}

/** Checks a stream against a target, passing each piece on. Nothing passed on is trusted until this returns. */
export async function checkChunks(
  chunks: Chunks,
  entry: TargetEntry,
  what: string,
  use?: (chunk: Uint8Array) => unknown,
): Promise<true> {
  const check = new ContentCheck(entry, what);
  for await (const chunk of chunks) {
    check.update(chunk);
    await use?.(chunk);
  }
  check.finish();
  return true;
}

export async function checkFile(file: string, entry: TargetEntry, signal?: AbortSignal): Promise<void> {
  try {
    await checkChunks(createReadStream(file, { highWaterMark: 1 << 20, signal }), entry, file);
  } catch (error) {
    if (error instanceof TufsealError) throw error;
    if (systemCode(error) === "ENOENT") throw new TufsealError("not-found", `the file ${file} does not exist`);
    throw new TufsealError("store", `cannot read ${file}: ${messageOf(error)}`);
  }
}

/** Verifies the stored artifact, and keeps nothing. */
export function checkStored(repository: Repository, target: Signed): Promise<void> {
  return fetchTarget(repository, target, (chunks) => checkChunks(chunks, target.entry, target.name));
}

/** Fails unless the artifact is there. It downloads next to nothing, and so verifies nothing. */
export function requireStored(repository: Repository, target: Signed): Promise<void> {
  return fetchTarget(repository, target, async (chunks) => {
    for await (const _ of chunks) break;
    return true;
  });
}

/** The verified bytes of a small target. */
export async function readTarget(repository: Repository, target: Signed, maxBytes: number): Promise<Buffer> {
  const { name, entry } = target;
  if (entry.length > maxBytes) throw new TufsealError("limit", `${name} is over the limit of ${maxBytes} bytes`);
  let parts: Uint8Array[] = [];
  await fetchTarget(repository, target, (chunks) => {
    parts = [];
    return checkChunks(chunks, entry, name, (chunk) => parts.push(chunk));
  });
  return Buffer.concat(parts);
}

/** Calls `open` for each attempt, and writes as the bytes arrive. Nothing written is trusted until this returns. */
export function fetchInto(
  repository: Repository,
  target: Signed,
  open: () => Promise<{ write(chunk: Uint8Array): Promise<void>; close(): Promise<void> }>,
): Promise<void> {
  return fetchTarget(repository, target, async (chunks) => {
    const { write, close } = await open();
    return checkChunks(chunks, target.entry, target.name, write).finally(close);
  });
}

/** Whether a file has the target's bytes. */
export async function matchesFile(file: string, entry: TargetEntry, signal?: AbortSignal): Promise<boolean> {
  try {
    await checkFile(file, entry, signal);
    return true;
  } catch (error) {
    if (hasCode(error, "mismatch")) return false;
    throw error;
  }
}

/** `held` is as for `Source.download`. */
export async function fetchTarget(
  repository: Repository,
  { name, entry }: Signed,
  consume: Consume<true>,
  held?: () => number,
) {
  const { source, root } = repository;
  const paths = [...storedPaths(name, entry, root.signed.consistent_snapshot === true)];
  for (const path of paths) if (await source.download(path, consume, held)) return;
  const denial = isStored(entry) && source.denialOf?.(paths[0] as string);
  if (denial) throw new TufsealError(denial.code, `${name} is signed, but was not sent: ${denial.message}`);
  if (isStored(entry)) await explainByPartialClone(repository, name);
  const advice = isStored(entry)
    ? "sign the file again to restore it, unless a CDN or mirror has yet to show it"
    : `it was signed without being uploaded, so fetch it from where it is hosted and run "tufseal verify"`;
  throw new TufsealError("not-found", `${name} is signed, but is not in ${source.location}: ${advice}`);
}

function storedPaths(name: string, entry: TargetEntry, consistent: boolean): Set<string> {
  if (!consistent) return new Set([`targets/${name}`]);
  const digests = Object.values(entry.hashes).filter((hash) => /^[0-9a-f]+$/.test(hash));
  return new Set([
    // What is hosted elsewhere, such as a release asset, goes by its plain name.
    ...(isStored(entry) ? [] : [`targets/${name}`]),
    ...digests.map((hash) => targetPath(name, hash)),
    // tough puts the hash before the whole name.
    ...digests.map((hash) => `targets/${hash}.${name}`),
    // PyPI's design has consistent snapshots, and no hash in a name.
    `targets/${name}`,
  ]);
}
