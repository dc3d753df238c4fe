import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { shell } from "../docs/reader.ts";
import { adminCommands } from "../support/admin-commands.ts";
import { workspace } from "../support/cli.ts";
import { onTerminal, ptyProgram } from "../support/cli-terminal.ts";
import { bareRepository, git } from "../support/git.ts";
import { JwtIssuer, useVault, vaultProgram } from "../support/vault.ts";

const REMOTE = "https://github.com/example/app.git";
const GITHUB = ["init", "--github", "example/app"];
const BUILD = ["--build", "make", "--files", "dist/*"];
const RELEASE_WORKFLOW = 'on: { push: { tags: ["release-*"] } }\njobs: {}\n';

test("without a terminal, init names every missing flag and writes nothing", async () => {
  const ws = workspace();
  const flagsIn = async (args) => (await ws.run(args)).stderr.match(/(?<=^ {2})--[\w-]+/gm);
  expect(await flagsIn(GITHUB)).toEqual(["--store", "--vault-address", "--build", "--files"]);
  expect(ws.tree()).toEqual({});
  ws.write(".github/workflows/ship.yml", RELEASE_WORKFLOW);
  ws.write(".github/workflows/test.yml", "on: [push]\n");
  expect((await ws.run(GITHUB)).stderr).toContain("--workflow ship.yml: ");
  expect((await ws.run(["init", "--files", "a"])).stderr).toContain("no effect without --github or --concourse");
});

describe.skipIf(!vaultProgram)("init for a platform", { timeout: 120_000 }, () => {
  const vault = useVault();

  test("bad flags, or a Vault that refuses, leave no file", async () => {
    const ws = workspace(vault.env);
    const store = ["--store", `git+file://${await bareRepository()}#gh-pages`];
    const named = await ws.run([...GITHUB, ...BUILD, ...store, "--project", "root"]);
    expect(named).toMatchObject({ code: 2, stderr: expect.stringContaining("nothing was written") });
    expect((await ws.run([...GITHUB, ...BUILD, ...store], { env: { VAULT_TOKEN: "wrong" } })).code).toBe(1);
    expect([ws.tree(), ws.tree(ws.home)]).toEqual([{}, {}]);
  });

  test("a run that failed half way is finished by the next, and a config is never overwritten", async () => {
    const ws = workspace(vault.env);
    const missing = join(ws.home, "store.git");
    const args = [...GITHUB, ...BUILD, "--store", `git+file://${missing}#gh-pages`];
    expect((await ws.run(args)).code).toBe(1);
    const config = ws.read("tufseal.yml");
    await git(ws.dir, "init", "--bare", missing);
    const { outcome, rootKey } = await ws.json(args);

    expect([outcome, ws.read("tufseal.yml")]).toEqual(["published", config]);
    expect(rootKey.startsWith(join(ws.home, ".tufseal/"))).toBe(true);
    expect([statSync(rootKey).mode & 0o777, readFileSync(rootKey, "utf8")]).toEqual([
      0o600,
      expect.stringContaining("PRIVATE KEY"),
    ]);
    const before = ws.tree();
    expect(Object.keys(before).filter((name) => ws.read(name).includes("PRIVATE KEY"))).toEqual([]);
    expect((await ws.json(GITHUB)).outcome).toBe("unchanged");
    expect((await ws.run([...GITHUB, "--build", "other"])).stderr).toContain("differs from --build");
    expect(ws.tree()).toEqual(before);
    await ws.ok(["generate", "--check"]);
  });

  test.skipIf(!ptyProgram)(
    "at a terminal it asks for what is missing, and offers to join a release workflow",
    async () => {
      const ws = workspace(vault.env);
      ws.write(".github/workflows/ship.yml", RELEASE_WORKFLOW);
      const { code, screen } = await onTerminal(ws, GITHUB, [
        ["the store", `git+file://${await bareRepository()}#gh-pages\r`],
        ["Sign in that workflow?", "\r"],
        ["files to sign", "dist/*.zip\r"],
      ]);
      expect(code, screen).toBe(0);
      expect(parse(ws.read("tufseal.yml")).projects).toEqual([
        { name: "app", source: REMOTE, tags: "release-*", github: { workflow: "ship.yml" }, files: ["dist/*.zip"] },
      ]);
      expect(screen).toContain("1. Paste pipelines/steps/app.yml");
      expect(ws.read(".github/workflows/ship.yml")).toBe(RELEASE_WORKFLOW);
    },
  );

  test("on Concourse it names the secrets that the jobs need, and keeps no log-in of the clone's", async () => {
    const ws = workspace(vault.env);
    ws.write("package.json", "{}");
    await git(ws.dir, "init");
    await git(ws.dir, "remote", "add", "origin", "https://me:hunter2@git.example.com/team/My.Tool.git");
    const store = ["--store", `git+file://${await bareRepository()}#releases`];
    const platform = ["--concourse", "https://ci.example.com", "--tufseal-image", "registry.example.com/tufseal:2"];
    const { stdout } = await ws.ok(["init", ...platform, ...store, "--private"]);
    expect(stdout).toMatch(/^Wrote the config tufseal\.yml\.\n/);
    expect(stdout).toContain("1. Add tufseal-my-tool-source-token to Concourse's credential manager.");
    expect(parse(ws.read("tufseal.yml")).projects[0].build).toEqual({ image: "node:24", run: "npm pack" });
    expect(ws.read("tufseal.yml")).not.toContain("hunter2");
  });

  test("start.sh sets up GitHub once, however often it runs, and commits only tufseal's files", async () => {
    const [origin, admin] = [await bareRepository(), adminCommands()];
    await vault.trustIssuer(new JwtIssuer(), "jwt-github");
    // The proxy is a closed port, in case git ever stops replacing the address.
    const ws = workspace({ ...vault.env, PATH: admin.PATH, https_proxy: "http://127.0.0.1:1" });
    const user = "[user]\nname = Reader\nemail = reader@example.com\n";
    ws.write(join(ws.home, ".gitconfig"), `${user}[url "file://${origin}"]\ninsteadOf = ${REMOTE}\n`);
    const { run } = shell(ws);
    for (const name of ["staged", "pipelines/mine.yml"]) ws.write(name, "other work");
    await run(`git init -b trunk && git remote add origin ${REMOTE} && git add staged`);
    await ws.ok([...GITHUB, ...BUILD, "--store", `git+${REMOTE}#gh-pages`]);
    expect(parse(ws.read("tufseal.yml")).url).toBe("https://example.github.io/app");

    for (const time of ["first", "second"]) {
      const { code, stdout } = await run("sh pipelines/start.sh");
      expect(code, `${time}: ${stdout}`).toBe(0);
    }
    expect(admin.calls().filter((call) => / -f | --input /.test(call))).toHaveLength(4);
    expect(readdirSync(admin.state.dir).sort()).toEqual(["environment", "pages", "rulesets"]);
    expect(await git(origin, "rev-list", "--count", "trunk")).toBe("1");
    expect(await git(ws.dir, "status", "--porcelain")).toBe("A  staged\n?? pipelines/mine.yml");
    expect((await run("git switch -c other && sh pipelines/start.sh")).stdout).toContain("switch to that branch");
  });
});
