import { cpSync, existsSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { PROJECT, start, type Workspace, workspace } from "../support/cli.ts";
import { expectSignsAndSyncs } from "../support/synced-release.ts";

// npm keeps the developer's registry settings and cache, but not what `npm test` says about this project.
const OWN = /^npm_(package|lifecycle|config_(local_prefix|prefix|global_prefix))|^INIT_CWD$/;
const npmEnv = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !OWN.test(name))),
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
};

async function must(command: string[], cwd: string) {
  const { code, stdout, stderr } = await start(command, { cwd, env: npmEnv }).done;
  if (code !== 0) throw new Error(`${command.join(" ")} exited with ${code}\n${stdout}${stderr}`);
  return stdout;
}

/** The working tree as a repository of its own, with nothing installed or built. */
async function freshRepository() {
  const { dir } = workspace();
  for (const name of readdirSync(PROJECT).filter((name) => ![".git", "node_modules", "dist"].includes(name))) {
    cpSync(join(PROJECT, name), join(dir, name), { recursive: true });
  }
  const ws = workspace();
  const git = "git init -q && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm Snapshot";
  expect(await ws.spawn(["sh", "-c", git], { cwd: dir }).done).toMatchObject({ code: 0 });
  return dir;
}

async function signsAndSyncs(bin: string) {
  const ws = workspace();
  ws.write("app.tgz", "release");
  const script = "tufseal init && tufseal sign app.tgz && tufseal verify app.tgz";
  const env = { PATH: `${bin}:${ws.env.PATH}` };
  const outcome = await ws.spawn(["sh", "-c", script], { env }).done;
  expect(outcome).toMatchObject({ code: 0, stdout: expect.stringContaining("Verified app.tgz") });
  await expectSignsAndSyncs(ws, async (...args) => {
    const { code, stderr } = await ws.spawn([join(bin, "tufseal"), ...args], { env }).done;
    expect(code, stderr).toBe(0);
  });
}

async function installLocally(spec: string): Promise<Workspace> {
  const project = workspace();
  project.write("package.json", '{ "type": "module" }');
  await must(["npm", "install", spec], project.dir);
  return project;
}

async function installGlobally(spec: string): Promise<string> {
  const { dir } = workspace();
  await must(["npm", "install", "--global", "--prefix", dir, spec], dir);
  return join(dir, "bin");
}

const CONSUMER = `
import { run, type SignResult, TufsealError } from "tufseal";
await run("init");
const signed: SignResult = await run("sign", { files: ["package.json"], release: "v1" });
// @ts-expect-error: a misspelt field is a type error
const error = await run("sign", { flies: [] }).catch((error: unknown) => error);
console.log(signed.targets[0]?.name, error instanceof TufsealError && error.code);
`;

const COMMONJS_CONSUMER = `
import tufseal = require("tufseal");
tufseal.run("status").then((status: tufseal.StatusResult) => console.log(status.roles.length));
`;

describe("outside the checkout", { timeout: 600_000 }, () => {
  let repository: string;
  let tarball: string;

  beforeAll(async () => {
    repository = await freshRepository();
    const { dir } = workspace();
    const [packed] = JSON.parse(
      await must(["npm", "pack", "--json", "--pack-destination", dir], await freshRepository()),
    );
    tarball = join(dir, packed.filename);
  });

  test("a packed install gives the command, and a typed library", async () => {
    const project = await installLocally(tarball);
    await signsAndSyncs(project.path("node_modules/.bin"));

    project.write("consumer.ts", CONSUMER);
    if (!existsSync(project.path("node_modules/@types"))) {
      symlinkSync(join(PROJECT, "node_modules/@types"), project.path("node_modules/@types"));
    }
    project.write("required.cts", COMMONJS_CONSUMER);
    const flags = ["--strict", "--module", "node16", "--target", "es2022", "--types", "node"];
    await must([join(PROJECT, "node_modules/.bin/tsc"), ...flags, "consumer.ts", "required.cts"], project.dir);
    expect(await project.spawn(["node", "consumer.js"]).done).toMatchObject({ stdout: "package.json usage\n" });
    expect(await project.spawn(["node", "required.cjs"]).done).toMatchObject({ stdout: "5\n" });
  });

  test("a packed install works globally", async () => signsAndSyncs(await installGlobally(tarball)));

  test("an install from a git URL works", async () => {
    await signsAndSyncs((await installLocally(`git+file://${repository}`)).path("node_modules/.bin"));
  });

  test("an install from a git URL works globally", async () => {
    await signsAndSyncs(await installGlobally(`git+file://${repository}`));
  });

  test("an install from a git URL that runs no scripts gives a command that says what to do", async () => {
    const { dir } = workspace();
    const flags = ["--global", "--install-links", "--ignore-scripts", "--prefix", dir];
    await must(["npm", "install", ...flags, `git+file://${repository}`], dir);
    const outcome = await workspace().spawn([join(dir, "bin/tufseal"), "init"]).done;
    expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining("--ignore-scripts=false") });
  });

  test("the demo needs no other step in a fresh clone", async () => {
    const output = await must(["npm", "run", "demo"], await freshRepository());
    expect(output).toContain("Verified app");
    expect(output).toContain("both tampered copies were refused");
  });
});
