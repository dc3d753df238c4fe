// Steps in at the system calls by which a folder store changes, so that the engine runs as it is.
import fs from "node:fs";
import { replacing } from "./speed.ts";

export interface Disk {
  folder: string;
  /** A second store, whose files are only dated. */
  clone: string;
  /** The store's clock, which dates the files. */
  now(): Date;
  /** How many more writes succeed. To the store, a job whose writes all fail from some point on has been killed. */
  writesLeft: number;
  /** The paths that were written or removed since this list was emptied. */
  written: string[];
}

/** Gives the function that ends the watch. */
export function watchWrites(disk: Disk): () => void {
  const watched =
    (write) =>
    (...paths: unknown[]) => {
      const path = String(paths.at(-1));
      const isOwn = path.startsWith(`${disk.folder}/`);
      if ((!isOwn && !path.startsWith(`${disk.clone}/`)) || path.includes("/.tufseal-")) return write(...paths);
      if (isOwn && disk.writesLeft-- <= 0) throw Object.assign(new Error("killed"), { code: "EIO" });
      write(...paths);
      if (isOwn) disk.written.push(path.slice(disk.folder.length + 1));
      if (fs.existsSync(path)) fs.utimesSync(path, disk.now(), disk.now());
    };
  const { linkSync, renameSync, unlinkSync } = fs;
  return replacing(fs, {
    linkSync: watched(linkSync),
    renameSync: watched(renameSync),
    unlinkSync: watched(unlinkSync),
  });
}
