import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative, resolve } from "node:path";
import { CLI, cleanEnv, type Env, type RunOptions, start } from "./cli-process.ts";

export * from "./cli-process.ts";

/** The global set-up makes this folder, and removes it after the run. */
const scratch = () => process.env.TUFSEAL_TEST_SCRATCH ?? tmpdir();

/** An empty folder and an empty home, in which the built CLI runs with a clean environment. */
export class Workspace {
  readonly dir: string;
  readonly home: string;
  /** Every run gets this environment. */
  readonly env: Env;

  constructor(env: Env = {}) {
    const base = fs.realpathSync(fs.mkdtempSync(join(scratch(), "workspace-")));
    this.dir = join(base, "work");
    this.home = join(base, "home");
    for (const folder of [this.dir, this.home]) fs.mkdirSync(folder);
    this.env = { ...cleanEnv(this.home), ...env };
  }

  path(...names: string[]) {
    return resolve(this.dir, ...names);
  }

  /** Writes a file, with its folders, and gives its path. */
  write(name: string, content: string | Uint8Array) {
    fs.mkdirSync(dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), content);
    return this.path(name);
  }

  read(name: string) {
    return fs.readFileSync(this.path(name), "utf8");
  }

  exists(name: string) {
    return fs.existsSync(this.path(name));
  }

  /** The SHA-256 of every file below a folder, to show that nothing changed. */
  tree(folder = "."): Record<string, string> {
    const files = fs
      .readdirSync(this.path(folder), { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name))
      .sort();
    const digest = (file: string) => createHash("sha256").update(fs.readFileSync(file)).digest("hex");
    return Object.fromEntries(files.map((file) => [relative(this.path(folder), file), digest(file)]));
  }

  /** Starts any program here. */
  spawn(command: string[], options: RunOptions = {}) {
    return start(command, { ...options, cwd: this.path(options.cwd ?? "."), env: { ...this.env, ...options.env } });
  }

  /** Starts the CLI, for a test that kills it or runs several at once. */
  start(args: string[], options?: RunOptions) {
    return this.spawn([process.execPath, CLI, ...args], options);
  }

  run(args: string[], options?: RunOptions) {
    return this.start(args, options).done;
  }

  /** Runs the CLI, and throws with its output unless it exits with 0. */
  async ok(args: string[], options?: RunOptions) {
    const outcome = await this.run(args, options);
    if (outcome.code === 0) return outcome;
    const ending = outcome.code ?? outcome.signal;
    throw new Error(`tufseal ${args.join(" ")} ended with ${ending}\n${outcome.stdout}${outcome.stderr}`);
  }

  /** The engine's result, from a run with `--json` that must succeed. */
  async json(args: string[], options?: RunOptions) {
    return JSON.parse((await this.ok([...args, "--json"], options)).stdout);
  }
}

export const workspace = (env?: Env) => new Workspace(env);
