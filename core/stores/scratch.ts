import { spawn } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import type { Host } from "../host.ts";

export interface Scratch {
  path: string;
  remove(): Promise<void>;
}

/** Waits for this process's end of a pipe to close. A git child may write for a moment longer, hence the second try. */
const JANITOR = 'read -r _; rm -rf -- "$0" || { sleep 1; rm -rf -- "$0"; }';

/** A private temporary folder. It may hold an SSH key or large files, so it goes even if this process is killed. */
export async function makeScratch(host: Host, purpose: string): Promise<Scratch> {
  const path = await mkdtemp(join(resolve(host.cwd, host.env.TMPDIR || tmpdir()), `tufseal-${purpose}-`));
  const janitor =
    process.platform === "win32"
      ? undefined
      : spawn("/bin/sh", ["-c", JANITOR, path], {
          cwd: "/",
          env: { PATH: host.env.PATH },
          detached: true,
          stdio: ["pipe", "ignore", "ignore"],
        }).on("error", () => {});
  janitor?.unref();
  const janitorGone = janitor && new Promise((resolve) => janitor.on("close", resolve));
  return {
    path,
    async remove() {
      await rm(path, { recursive: true, force: true, maxRetries: 3 });
      janitor?.ref();
      janitor?.kill();
      await janitorGone;
    },
  };
}
