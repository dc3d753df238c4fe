// One repository with its config, keys and clock. Jobs reach it through the library's `run` alone.

import { existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { type Host, type OperationName, run, TufsealError } from "../../../core/index.ts";
import { type Disk, watchWrites } from "./disk.ts";
import { copyFixture, delegationsWith, FIXTURES } from "./fixtures.ts";
import { type Delegation, firstConfig, keyRef, REKEYED } from "./layout.ts";
import { watchCheckpoints } from "./log.ts";
import type { Spelling } from "./projects.ts";
import { emptyRegistry, IMAGES } from "./registry.ts";
import { takeShortcuts } from "./speed.ts";

export const MINUTE = 60_000;
export const DAY = 1440 * MINUTE;

const OVERDUE = /reached max_key_age|has been pending since/;

/** In memory where there is such a folder, since each of the store's writes waits for the disk. */
export const SCRATCH = existsSync("/dev/shm") ? "/dev/shm" : tmpdir();

/** A reader with no config, which is also much quicker: it neither parses one nor reads its keys. */
export const AS_CONSUMER = { config: false, store: "./repository", trust: { root: "root.json" } };

/** What a run starts from, and what it has beside the store. */
export interface Start {
  fixture?: string;
  registry?: boolean;
  clones?: boolean;
  log?: boolean;
  copies?: string | string[];
  downloads?: string;
  spelling?: Spelling;
  /** The channels' role needs the approver's signature too. No seed draws this. */
  reviewsPromotions?: boolean;
}

export class World {
  readonly folder = realpathSync(mkdtempSync(join(SCRATCH, "tufseal-model-")));
  readonly store = this.path("repository");
  readonly config = firstConfig();
  /** Every team that the config can have. */
  delegations: readonly Delegation[] = structuredClone(this.config.delegations);
  /** The true time. */
  now = Date.UTC(2030, 0, 1);
  readonly disk: Disk = {
    folder: this.store,
    clone: this.path("clone"),
    now: () => new Date(this.now),
    writesLeft: Infinity,
    written: [],
  };
  /** The checkpoints that jobs have signed. */
  readonly checkpoints = new Set<string>();
  private readonly undo = [watchWrites(this.disk), watchCheckpoints(this.checkpoints), ...takeShortcuts()];

  constructor(readonly start: Start) {}

  /** The teams that only the stored repository has. */
  get inherited(): string[] {
    return FIXTURES[this.start.fixture]?.own.map(({ name }) => name) ?? [];
  }

  async create(): Promise<void> {
    const { config } = this;
    const { fixture, registry, copies, downloads } = this.start;
    Object.assign(config, { copies, downloads });
    if (this.start.log) Object.assign(config, { history: { key: keyRef("history") } });
    if (this.start.reviewsPromotions) {
      const stable = config.delegations.find(({ name }) => name === "stable");
      Object.assign(stable, { keys: [...stable.keys, keyRef("review")], threshold: 2 });
    }
    if (fixture) {
      copyFixture(fixture, this.folder);
      this.delegations = delegationsWith(FIXTURES[fixture], config.delegations);
      config.delegations = structuredClone(this.delegations.filter(({ parent }) => !parent));
    }
    this.saveConfig();
    const { error } = fixture ? { error: undefined } : await this.run("init", {});
    if (error) throw error;
    const spares = [...REKEYED.map((role) => `${role}-2`), "cosign", ...(this.start.log ? ["history"] : [])].map(
      keyRef,
    );
    for (const ref of [...this.delegations.flatMap(({ keys }) => keys), ...spares])
      if (!existsSync(this.path(ref.replace("file:", "")))) await this.run("keyGenerate", { ref });
    emptyRegistry();
    if (registry) Object.assign(config, { cosign_key: keyRef("cosign"), cosign_images: [IMAGES] });
    this.saveConfig();
  }

  path(name: string): string {
    return join(this.folder, name);
  }

  write(name: string, content: string, mode?: number): void {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content, { mode });
  }

  saveConfig(): void {
    this.write("tufseal.yml", JSON.stringify(this.config));
  }

  get host() {
    const env = { PATH: process.env.PATH, HOME: this.folder, AWS_EC2_METADATA_DISABLED: "true" };
    return { cwd: this.folder, env, now: () => new Date(this.now) };
  }

  /** A refusal is an answer. Any other error is a crash, and is thrown. */
  async run(name: OperationName, request: object, host: Partial<Host> = {}) {
    try {
      const result = await run(name, { cache: "none", ...request }, { ...this.host, ...host });
      // These come with time alone. A job that fails is excused much, and must not be for them.
      if ("problems" in result) result.problems = result.problems?.filter((line) => !OVERDUE.test(line));
      return { result };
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
