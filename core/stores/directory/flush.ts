import { closeSync, fsync, openSync, statfsSync } from "node:fs";
import { promisify } from "node:util";
import { mapLimited } from "../../concurrency.ts";
import { systemCode } from "../../errors.ts";

const flush = promisify(fsync);
/** Each flush waits for the disk. Past this many, one flush of the whole file system is far quicker. */
const MANY = 128;
/** ext4, XFS, Btrfs, F2FS, ZFS and overlayfs, on which `syncfs` is as good as an `fsync` of every file. */
const LOCAL_FILE_SYSTEMS = new Set([0xef53, 0x58465342, 0x9123683e, 0xf2f52010, 0x2fc12fc1, 0x794c7630]);

export async function flushFiles(files: readonly string[]): Promise<void> {
  if (await flushedTogether(files)) return;
  await mapLimited(files, 16, (file) => flushPath(file, "r+"));
}

/** Makes new names durable. Windows and some network file systems cannot, and say so. */
export async function flushFolders(folders: Iterable<string>): Promise<void> {
  const paths = [...folders];
  if (await flushedTogether(paths)) return;
  await mapLimited(paths, 16, (folder) =>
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

/** Node has no `syncfs`, so this borrows the system's program. False leaves the caller to flush each path. */
async function flushedTogether(paths: readonly string[]): Promise<boolean> {
  const [path] = paths;
  if (!path || paths.length < MANY || process.platform !== "linux") return false;
  if (!LOCAL_FILE_SYSTEMS.has(statfsSync(path).type)) return false;
  const { execFile } = await import("node:child_process");
  return new Promise((resolve) => execFile("/bin/sync", ["-f", path], { env: {} }, (error) => resolve(!error)));
}
