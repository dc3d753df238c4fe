// One repository with its config, keys and clock. Jobs reach it through the library's `run` alone.
import { existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { type Host, type OperationName, run, TufsealError } from "../../../core/index.ts";
import { type Disk, watchWrites } from "./disk.ts";
import { firstConfig, keyRef, REKEYED } from "./layout.ts";
import { takeShortcuts } from "./speed.ts";

export const MINUTE = 60_000;
export const DAY = 1440 * MINUTE;

/** In memory where there is such a folder, since each of the store's writes waits for the disk. */
export const SCRATCH = existsSync("/dev/shm") ? "/dev/shm" : tmpdir();

export class World {
  readonly folder = realpathSync(mkdtempSync(join(SCRATCH, "tufseal-model-")));
  readonly store = this.path("repository");
  readonly config = firstConfig();
  /** The true time. */
  now = Date.UTC(2030, 0, 1);
  readonly disk: Disk = { folder: this.store, now: () => new Date(this.now), writesLeft: Infinity, written: [] };
  private readonly undo = [watchWrites(this.disk), ...takeShortcuts()];

  async start(): Promise<void> {
    this.saveConfig();
    const { error } = await this.run("init", {});
    if (error) throw error;
    for (const role of REKEYED) await this.run("keyGenerate", { ref: keyRef(`${role}-2`) });
  }

  path(name: string): string {
    return join(this.folder, name);
  }

  write(name: string, content: string): void {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content);
  }

  saveConfig(): void {
    this.write("tufseal.yml", JSON.stringify(this.config));
  }

  /** A refusal is an answer. Any other error is a crash, and is thrown. */
  async run(name: OperationName, request: object, host: Partial<Host> = {}) {
    try {
      const surroundings = {
        cwd: this.folder,
        env: { PATH: process.env.PATH },
        now: () => new Date(this.now),
        ...host,
      };
      return { result: await run(name, { cache: "none", ...request }, surroundings) };
    } catch (error) {
      if (error instanceof TufsealError) return { error };
      throw error;
    }
  }

  remove(): void {
    for (const undo of this.undo) undo();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
