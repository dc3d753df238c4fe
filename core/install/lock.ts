import { existsSync, mkdirSync, readdirSync, rmSync, statSync, utimes, writeFileSync } from "node:fs";
import { join } from "node:path";
import { backOff } from "../concurrency.ts";
import { systemCode, TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import { isDead, newWriterId } from "../stores/directory/writer-id.ts";
import { LAYOUT } from "./layout.ts";

const HEARTBEAT_MS = 2000;
/** A run in another container cannot be looked up, and counts as dead after this long a silence. */
const SILENCE_MS = 20_000;
const PATIENCE_SECONDS = 60;

/** One run at a time changes a folder. Each puts down a file of its own, and goes on if it then sees no other. */
export class FolderLock {
  readonly #heartbeat: NodeJS.Timeout;

  private constructor(
    private readonly dir: string,
    private readonly file: string,
  ) {
    this.#heartbeat = setInterval(() => utimes(file, new Date(), new Date(), () => {}), HEARTBEAT_MS).unref();
  }

  static async take(dir: string, host: Host): Promise<FolderLock> {
    const [folder, own, start] = [join(dir, LAYOUT.locks), newWriterId(), process.uptime()];
    for (let attempt = 0; ; attempt++) {
      if (tryToTake(folder, own)) return new FolderLock(dir, join(folder, own));
      if (process.uptime() - start > PATIENCE_SECONDS)
        throw new TufsealError("conflict", `another sync is still at work in ${dir}: try again when it has ended`);
      if (attempt === 3) host.emit({ type: "info", message: `Waiting for another sync of ${dir}.` });
      await backOff(attempt, 20, 1000, host.signal);
    }
  }

  /** A run that was suspended may have been taken for dead. */
  require(): void {
    if (!existsSync(this.file))
      throw new TufsealError("conflict", `another sync has taken over ${this.dir} meanwhile: run the command again`);
  }

  release(): void {
    clearInterval(this.#heartbeat);
    rmSync(this.file, { force: true });
  }
}

function tryToTake(folder: string, own: string): boolean {
  try {
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, own), "");
  } catch (error) {
    // A first run that fails takes its empty folders away.
    if (systemCode(error) === "ENOENT" && !existsSync(folder)) return false;
    throw error;
  }
  // The file system's clock, and a lock from before the clock was set back is as stale as an old one.
  const now = statSync(join(folder, own)).mtimeMs;
  const isAlive = (name: string): boolean => {
    const heard = statSync(join(folder, name), { throwIfNoEntry: false })?.mtimeMs ?? 0;
    if (!isDead(name) && Math.abs(now - heard) < SILENCE_MS) return true;
    rmSync(join(folder, name), { force: true, recursive: true });
    return false;
  };
  if (!readdirSync(folder).some((name) => name !== own && isAlive(name))) return true;
  rmSync(join(folder, own));
  return false;
}
