import { readdirSync, writeFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { actionOk, runAction } from "../support/action.ts";
import type { Workspace } from "../support/cli.ts";
import { resource } from "../support/resource.ts";
import { initialised, refused } from "../support/workspace.ts";

let ws: Workspace;

beforeAll(async () => {
  ws = await initialised();
  for (const name of ["cli/a.tgz", "cli/b.tgz", "server/c.tgz"]) ws.write(name, `bytes of ${name}`);
  const sign = (file: string, prefix: string) => ws.ok(["sign", file, "--release", "v1", "--prefix", prefix]);
  await sign("cli/a.tgz", "cli/v1");
  await sign("cli/b.tgz", "cli/v1");
  await sign("server", "server/v1");
});

test("get refuses a release name that two projects used, until a path or a digest says which files", async () => {
  const both = /"cli\/v1\/" \(role releases\), "server\/v1\/" \(role releases\)/;
  expect((await refused(ws, ["get", "--release", "v1", "--out", "none"])).message).toMatch(both);
  expect((await runAction(ws, { command: "get", release: "v1", out: "none" })).errors[0]).toMatch(both);
  expect(ws.exists("none")).toBe(false);
  const count = async (path: string) =>
    (await ws.json(["get", "--release", "v1", "--path", path, "--skip-download"])).files.length;
  expect([await count("cli/"), await count("**")]).toEqual([2, 3]);

  const releases = resource(ws, { store: ws.path("repository"), trust: { root: ws.read("root.json") } });
  expect((await releases.get((await releases.check()).at(-1))).log).toMatch(both);
});

test("a folder's name without its slash gets a suggestion, and a pattern that finds nothing is named", async () => {
  const hint = 'use the path "cli/"';
  expect((await ws.ok(["list", "--path", "cli"])).stderr).toContain(hint);
  expect((await ws.ok(["releases", "--path", "cli"])).stderr).toContain(hint);
  for (const args of [["--path", "cli"], ["cli"]])
    expect((await refused(ws, ["get", ...args])).message).toContain(hint);
  const partial = ["get", "--path", "cli/", "--path", "sever/", "--glob", "a.*", "--glob", "*.zip", "--skip-download"];
  expect((await ws.ok(partial)).stderr).toMatch(/matches "sever\/"\n.*"\*\.zip" matches none/);
});

test("verify takes many files, and names each one that fails", async () => {
  expect((await ws.json(["verify", "cli", "--prefix", "cli/v1"])).files).toHaveLength(2);
  const { stdout, stderr } = await ws.ok(["verify", "cli/*.tgz", "server/c.tgz"]);
  expect(stdout.match(/(?<=^Verified )[^,]+/gm)).toEqual(["cli/v1/a.tgz", "cli/v1/b.tgz", "server/v1/c.tgz"]);
  expect(stderr).toBe("");
  const step = await actionOk(ws, { command: "verify", files: "cli/a.tgz\nserver/c.tgz" });
  expect(step.outputs.targets).toBe('["cli/v1/a.tgz","server/v1/c.tgz"]');
  expect(JSON.parse(ws.read(step.outputs.result_file))).toEqual(JSON.parse(step.outputs.result));

  ws.write("renamed", "bytes of server/c.tgz");
  ws.write("swapped/a.tgz", "bytes of cli/b.tgz");
  const failure = await refused(ws, ["verify", "swapped/a.tgz", "cli/b.tgz", "renamed", "--prefix", "cli/v1"]);
  expect(failure).toMatchObject({
    code: "mismatch",
    message: expect.stringMatching(/^2 of 3.*a\.tgz does not match.*no target "cli\/v1\/renamed" is signed/s),
  });
  expect((await ws.run(["verify", "cli", "--as", "cli/v1/a.tgz"])).code).toBe(2);
});

test("--out - writes one target to stdout, and not a byte of one that was altered", async () => {
  const env = { TMPDIR: ws.path("temporary") };
  ws.write("temporary/other", "");
  const get = (...args: string[]) => ws.run(["get", ...args, "--out", "-"], { env });
  expect(await get("cli/v1/a.tgz")).toMatchObject({ code: 0, stdout: "bytes of cli/a.tgz" });
  expect(await get("--path", "cli/")).toMatchObject({ code: 2, stdout: "" });
  expect((await runAction(ws, { command: "get", targets: "cli/v1/a.tgz", out: "-" })).code).toBe(1);

  const [stored] = readdirSync(ws.path("repository/targets/server/v1"));
  writeFileSync(ws.path("repository/targets/server/v1", stored), "bytes of server/C.tgz");
  expect(await get("server/v1/c.tgz")).toMatchObject({ code: 1, stdout: "" });
  expect([ws.exists("-"), readdirSync(env.TMPDIR)]).toEqual([false, ["other"]]);
});

test("a release that is not there, and a config that is not read, are named", async () => {
  const warnings = async (args: string[], cwd = ".") => (await ws.run(args, { cwd })).stderr;
  expect(await warnings(["list", "--release", "v9"])).toContain('release "v9" is not published');
  ws.write("elsewhere/tufseal.yaml", ws.read("tufseal.yml"));
  expect(await warnings(["list"], "elsewhere")).toContain("tufseal.yaml is not read");
});
