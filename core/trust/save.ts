import { createReadStream, rmSync } from "node:fs";
import { mkdtemp, open } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { checkTargetName, quoteName } from "../artifacts/names.ts";
import { windowsFault } from "../artifacts/portability.ts";
import { messageOf, TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import { isExecutable } from "../metadata/target-fields.ts";
import { fetchInto, type Signed } from "./download.ts";
import type { Repository } from "./repository.ts";

export type OnBytes = ((count: number) => void) | undefined;

/** Reports the bytes of these targets as they arrive. */
export function downloadProgress(host: Host, targets: readonly Signed[]): (count: number) => void {
  const total = targets.reduce((sum, { entry }) => sum + entry.length, 0);
  let done = 0;
  return (count) => {
    done = Math.min(done + count, total);
    host.emit({ type: "progress", action: "download", done, total });
  };
}

/** Throws unless this system can hold a file of that name below a folder. */
export function checkLocalName(relative: string): void {
  checkTargetName(relative);
  const fault = process.platform === "win32" && windowsFault(relative);
  if (!fault) return;
  const advice = "Download the others by name, and this one alone to standard output (--out -)";
  throw new TufsealError("refused", `${quoteName(relative)} cannot be written on Windows: ${fault}. ${advice}`);
}

/** Hands a target's bytes over only once all of them are verified, since a pipe cannot take them back. */
export async function streamTarget(
  repository: Repository,
  target: Signed,
  use: (chunks: AsyncIterable<Uint8Array>) => Promise<void>,
  onBytes?: OnBytes,
): Promise<void> {
  const fail = (error: unknown) => Promise.reject(asWriteError(error, `a file in ${tmpdir()}`));
  const folder = await mkdtemp(join(tmpdir(), "tufseal-")).catch(fail);
  const remove = () => rmSync(folder, { force: true, recursive: true });
  await cleaningUp(remove, async () => {
    await fetchToFile(repository, target, join(folder, "target"), onBytes).catch(fail);
    const chunks = createReadStream(join(folder, "target")).on("error", () => {});
    // Only a reader that gets to the end closes the file.
    await use(chunks).finally(() => new Promise((closed) => chunks.close(closed)));
  });
}

export function fetchToFile(repository: Repository, target: Signed, file: string, onBytes: OnBytes): Promise<void> {
  return fetchInto(repository, target, async () => {
    // The umask decides the rest of the mode.
    const handle = await open(file, "w", isExecutable(target.entry) ? 0o777 : 0o666);
    const write = (chunk: Uint8Array) => handle.writeFile(chunk).then(() => onBytes?.(chunk.length));
    return { write, close: () => handle.close() };
  });
}

export function asWriteError(error: unknown, what: string): TufsealError {
  return error instanceof TufsealError ? error : new TufsealError("store", `cannot write ${what}: ${messageOf(error)}`);
}

const unfinished = new Set<() => void>();

function cleanUpAll(): void {
  for (const cleanUp of unfinished) cleanUp();
}

/** Unverified bytes must not outlive a command, even one that exits in the middle of `work`. */
export async function cleaningUp(cleanUp: () => void, work: () => Promise<void>): Promise<void> {
  if (unfinished.add(cleanUp).size === 1) process.on("exit", cleanUpAll);
  try {
    await work();
  } finally {
    unfinished.delete(cleanUp);
    if (unfinished.size === 0) process.off("exit", cleanUpAll);
    cleanUp();
  }
}
