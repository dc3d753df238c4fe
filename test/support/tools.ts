// Peers and servers that tests need, each installed once into a cache outside the checkout.
//
// Await these at the top level of a test file, where no time-out applies, and skip on undefined:
//   const tuftool = await cargoTool("tuftool", "0.17.0");
//   describe.skipIf(!tuftool)(…)
// A tool that cannot be had is skipped aloud on a user's machine, and is an error when CI is set.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import {
  cpSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { PROJECT } from "./cli-process.ts";

export const TOOL_CACHE =
  process.env.TUFSEAL_TEST_CACHE || join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "tufseal-test");

const INSTALL_TIMEOUT_MS = 60 * 60_000;

/** A program of a virtual environment that holds `requirements`, each pinned with `==`. `python` is its interpreter. */
export async function pythonTool(program: string, requirements: string[]): Promise<string | undefined> {
  const loose = requirements.find((requirement) => !requirement.includes("=="));
  if (loose) throw new Error(`pin ${loose} with ==`);
  return installed(program, `python-${digest(requirements)}`, "python3", async (folder) => {
    await execute("python3", ["-m", "venv", "--clear", folder]);
    await execute(join(folder, "bin", "pip"), ["install", "--quiet", "--disable-pip-version-check", ...requirements]);
  });
}

/** A program of a conda-forge package, pinned as in `nodejs==24.16.0`. The user's own channels are left out. */
export async function condaTool(program: string, pinnedPackage: string): Promise<string | undefined> {
  if (!pinnedPackage.includes("==")) throw new Error(`pin ${pinnedPackage} with ==`);
  return installed(program, `${program}-${digest([pinnedPackage])}`, "micromamba", async (folder) => {
    // micromamba refuses a folder that an interrupted installation left.
    rmSync(folder, { recursive: true, force: true });
    const channel = ["--override-channels", "--channel", "conda-forge"];
    // Downloads of its own, since installations that share them wait on each other's locks.
    const places = ["--prefix", folder, "--root-prefix", `${folder}.downloads`];
    await execute("micromamba", ["create", "--quiet", "--yes", ...places, ...channel, pinnedPackage]);
    rmSync(`${folder}.downloads`, { recursive: true, force: true });
  });
}

/** The program of an npm package that has the package's name. */
export async function npmTool(name: string, version: string): Promise<string | undefined> {
  return installed(name, `${name}-${version}`, "npm", (folder) =>
    execute("npm", ["install", "--global", "--prefix", folder, "--ignore-scripts", "--no-audit", `${name}@${version}`]),
  );
}

/** `go install` of a package at a version, as in `example.com/tool/cmd/tool@v1.2.3`. */
export async function goTool(program: string, pinnedPackage: string): Promise<string | undefined> {
  if (!/@v\d/.test(pinnedPackage)) throw new Error(`pin ${pinnedPackage} with @VERSION`);
  return installed(program, `${program}-${digest([pinnedPackage])}`, "go", (folder) =>
    execute("go", ["install", pinnedPackage], { GOBIN: join(folder, "bin") }),
  );
}

/** Builds `target` in a folder that has its own go.mod and go.sum, and again whenever a file in it changes. */
export async function goProgram(program: string, source: string, target = "."): Promise<string | undefined> {
  return installed(program, `${program}-${digest([target, ...contentsOf(source)])}`, "go", (folder) =>
    execute("go", ["build", "-C", source, "-buildvcs=false", "-o", join(folder, "bin", program), target]),
  );
}

/** A release build of a crate whose program has the crate's name. */
export async function cargoTool(crate: string, version: string): Promise<string | undefined> {
  const install = (folder: string) =>
    execute("cargo", ["install", "--quiet", "--locked", "--root", folder, "--version", version, crate]);
  return installed(crate, crate, "cargo", install, version);
}

/** Builds the crate in a folder, from a copy, since cargo writes a lock file beside it. */
export async function cargoProgram(program: string, source: string): Promise<string | undefined> {
  return installed(program, `${program}-${digest(contentsOf(source))}`, "cargo", async (folder) => {
    const copy = join(folder, "source");
    cpSync(source, copy, { recursive: true });
    await execute("cargo", ["install", "--quiet", "--debug", "--force", "--root", folder, "--path", copy]);
    rmSync(copy, { recursive: true });
  });
}

/** The command as an earlier commit of this project built it. The other doors are beside it, in its real folder. */
export async function earlierRelease(commit: "ed8f180" | "5c8f739"): Promise<string | undefined> {
  const link = await installed("tufseal", `tufseal-${commit}`, "git", async (folder) => {
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(join(folder, "bin"), { recursive: true });
    await execute("git", ["-C", PROJECT, "archive", "--output", join(folder, "source.tar"), commit]);
    await execute("tar", ["-xf", join(folder, "source.tar"), "-C", folder]);
    await execute("npm", ["ci", "--prefix", folder, "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"]);
    await execute(process.execPath, [join(folder, "scripts/build.mjs"), "--no-types"]);
    for (const used of ["source.tar", "node_modules"]) rmSync(join(folder, used), { recursive: true });
    symlinkSync("../dist/cli.cjs", join(folder, "bin", "tufseal"));
  });
  return link && realpathSync(link);
}

function contentsOf(folder: string): string[] {
  const files = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isFile());
  return files.map((entry) => readFileSync(join(folder, entry.name), "utf8")).sort();
}

/** A program on the PATH. `.ci/run` must install `debianPackage`. */
export function systemTool(program: string, debianPackage = program): string | undefined {
  return onPath(program) ?? unavailable(program, `it is not on the PATH (Debian package ${debianPackage})`);
}

/** Reports a tool that cannot be had. */
export function unavailable(tool: string, reason: string): undefined {
  if (process.env.CI) throw new Error(`the tests need ${tool}, but ${reason}`);
  process.stderr.write(`SKIPPING the tests that need ${tool}: ${reason}\n`);
  return undefined;
}

async function installed(
  program: string,
  name: string,
  toolchain: string,
  install: (folder: string) => Promise<void>,
  version = "",
): Promise<string | undefined> {
  const folder = join(TOOL_CACHE, name);
  const done = join(folder, `.installed${version}`);
  if (!existsSync(done)) {
    if (!onPath(toolchain)) return unavailable(program, `${toolchain} is not installed`);
    try {
      await locked(`${folder}.lock`, async () => {
        if (existsSync(done)) return;
        process.stderr.write(`Installing ${program} into ${folder} (once)\n`);
        await install(folder);
        writeFileSync(done, "");
      });
    } catch (error) {
      return unavailable(program, `installing it failed: ${String(error).slice(-2000)}`);
    }
  }
  const path = join(folder, "bin", program);
  if (!existsSync(path)) throw new Error(`${folder} holds no program named ${program}`);
  return path;
}

/** The lock is a file that names its owner from the moment it exists, so that a killed owner's lock can be taken. */
async function locked(lock: string, work: () => Promise<void>): Promise<void> {
  mkdirSync(TOOL_CACHE, { recursive: true });
  const claim = `${lock}.${process.pid}.${Math.random()}`;
  writeFileSync(claim, String(process.pid));
  while (failure(() => linkSync(claim, lock)) === "EEXIST") {
    if (failure(() => process.kill(Number(readFileSync(lock, "utf8")), 0)) === "ESRCH") rmSync(lock, { force: true });
    else await sleep(500);
  }
  rmSync(claim);
  try {
    await work();
  } finally {
    rmSync(lock, { force: true });
  }
}

function failure(step: () => void): string | undefined {
  try {
    step();
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
}

function onPath(program: string): string | undefined {
  const folders = [...(process.env.PATH ?? "").split(delimiter), join(homedir(), ".cargo", "bin"), "/usr/local/go/bin"];
  return folders.map((folder) => join(folder, program)).find((path) => existsSync(path));
}

async function execute(program: string, args: string[], env: Record<string, string> = {}): Promise<void> {
  const options = { env: { ...process.env, ...env }, timeout: INSTALL_TIMEOUT_MS, maxBuffer: 1 << 26 };
  await promisify(execFile)(program.includes("/") ? program : (onPath(program) ?? program), args, options);
}

function digest(parts: string[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 12);
}
