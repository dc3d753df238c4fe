import { closeSync, fdatasync, fsync, openSync } from "node:fs";
import { promisify } from "node:util";
import type { Copy } from "../../artifacts/hash.ts";
import { mapLimited } from "../../concurrency.ts";
import { systemCode } from "../../errors.ts";

const flush = promisify(fsync);
const flushData = promisify(fdatasync);
const FLUSH_EVERY_BYTES = 32 * 1024 * 1024;

export function flushFiles(files: readonly string[]): Promise<unknown> {
  return mapLimited(files, 16, (file) => flushPath(file, "r+"));
}

/** Makes new names durable. Windows and some network file systems cannot, and say so. */
export async function flushFolders(folders: Iterable<string>): Promise<void> {
  await mapLimited([...folders], 16, (folder) =>
    flushPath(folder, "r").catch((error) => {
      if (!["EINVAL", "ENOTSUP", "EISDIR", "EPERM", "EACCES"].includes(systemCode(error) ?? "")) throw error;
    }),
  );
}

async function flushPath(path: string, flags: string): Promise<void> {
  const descriptor = openSync(path, flags);
  try {
    await flush(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Keeps the disk busy while a large file is still being hashed, so that little is left for the final flush. */
export function flushingCopy(descriptor: number): Copy {
  let unflushed = 0;
  let flushing: Promise<void> | undefined;
  return {
    descriptor,
    wrote(count) {
      unflushed += count;
      if (flushing || unflushed < FLUSH_EVERY_BYTES) return;
      unflushed = 0;
      flushing = flushData(descriptor).then(() => {
        flushing = undefined;
      });
      // The system reports a failed write only once, so the failure is kept for `close`.
      flushing.catch(() => {});
    },
    close: () => (flushing ? flushing.finally(() => closeSync(descriptor)) : closeSync(descriptor)),
  };
}
