// What the runner starts. A release tag carries the bundle; any other commit is built from its lock file, once a job.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { cpSync, existsSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const SOURCES = ["package.json", "package-lock.json", "tsconfig.json", "action", "core", "scripts"];

const root = fileURLToPath(new URL("..", import.meta.url));

function bundle() {
  const carried = join(root, "dist", "action.cjs");
  if (existsSync(carried)) return carried;
  // The runner empties its temporary folder after each job. The checkout may be the job's workspace, and stays as it is.
  const temporary = process.env.RUNNER_TEMP ?? mkdtempSync(join(tmpdir(), "tufseal-"));
  const built = join(temporary, `tufseal-${createHash("sha256").update(root).digest("hex").slice(0, 16)}`);
  if (!existsSync(built)) build(mkdtempSync(`${built}-`), built);
  return join(built, "action.cjs");
}

function build(folder, destination) {
  console.log("This commit carries no bundle, so it is built first. A release tag starts at once.");
  try {
    for (const name of SOURCES) cpSync(join(root, name), join(folder, name), { recursive: true });
    execute("npm", ["ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"], folder);
    execute(process.execPath, ["scripts/build.mjs", "action"], folder);
    renameSync(join(folder, "dist"), destination);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function execute(program, args, cwd) {
  const kept = Object.entries(process.env).filter(
    ([name]) => !/^(INPUT|ACTIONS|VAULT|BAO|AWS|TUFSEAL)_|^PATH$/i.test(name),
  );
  const env = { ...Object.fromEntries(kept), PATH: `${process.env.PATH}${delimiter}${dirname(process.execPath)}` };
  // On Windows npm is a batch file, which only a shell can start.
  const shell = program === "npm" && process.platform === "win32";
  const { status, error } = spawnSync(program, args, { cwd, env, shell, stdio: "inherit" });
  if (status !== 0) throw new Error(`${program} ${args[0]} failed${error ? ` (${error.code})` : ""}`);
}

function load() {
  try {
    return bundle();
  } catch (error) {
    console.log(
      `::error title=tufseal::cannot build the Action: ${error.message}. Use a release tag, which needs no build.`,
    );
    process.exit(1);
  }
}

createRequire(import.meta.url)(load());
