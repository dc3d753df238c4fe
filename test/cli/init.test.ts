import { createHash } from "node:crypto";
import { readdirSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { initialised, listed, TEAMS } from "../support/workspace.ts";

test("an empty folder gets a commented config, private key files and a repository with one delegation", async () => {
  const ws = workspace();
  const result = await ws.json(["init"]);

  expect(result.outcome).toBe("published");
  expect(ws.read("tufseal.yml")).toMatch(/^# /);
  expect(ws.read("root.json")).toBe(ws.read("repository/metadata/1.root.json"));
  expect(result.rootSha256).toBe(createHash("sha256").update(ws.read("root.json")).digest("hex"));
  const keys = readdirSync(ws.path("keys")).filter((name) => name.endsWith(".pem"));
  expect(keys.map((name) => statSync(ws.path("keys", name)).mode & 0o777)).toEqual(Array(6).fill(0o600));
  const { roles } = await ws.json(["status"]);
  expect(roles.map(({ role, version }) => `${role} ${version}`).sort()).toEqual(
    ["releases", "root", "snapshot", "targets", "timestamp"].map((role) => `${role} 1`),
  );
});

test("files are named from the working folder, but in full in JSON", async () => {
  const ws = workspace();
  const { stdout } = await ws.ok(["init"]);
  expect(stdout).toMatch(/^Created:\n {2}tufseal\.yml\n {2}file:keys\/root\.pem\n.*\nCommit .* offline\.\n$/s);
  await ws.ok(["sign", ws.write("a.tgz", "a")]);
  const get = ["get", "a.tgz", "--out", "out"];
  expect((await ws.ok(get)).stdout).toContain("\n  out/a.tgz ");
  expect((await ws.json(get)).files[0].path).toBe(ws.path("out/a.tgz"));
});

test("git takes the config and the root, and no private key", async () => {
  const ws = await initialised();
  const { stdout } = await ws.spawn(["sh", "-c", "git init -q && git add -A && git ls-files"]).done;
  const tracked = stdout.trim().split("\n");
  expect(tracked).toEqual(expect.arrayContaining(["tufseal.yml", "root.json"]));
  expect(tracked.filter((name) => ws.read(name).includes("PRIVATE KEY"))).toEqual([]);
});

test("a second init overwrites nothing", async () => {
  const ws = await initialised();
  await ws.ok(["sign", ws.write("app.tgz", "release")]);
  const before = ws.tree();
  expect(await ws.json(["init"])).toMatchObject({ outcome: "unchanged", created: [] });
  expect(ws.tree()).toEqual(before);
});

test("a config written beforehand is kept, and its paths are relative to it", async () => {
  const ws = workspace();
  ws.write("trust/team.yml", TEAMS);
  await ws.ok(["init", "--config", "trust/team.yml"]);
  await ws.ok(["sign", ws.write("a.tgz", "a"), "--prefix", "app", "--config", "trust/team.yml"]);

  expect(ws.read("trust/team.yml")).toBe(TEAMS);
  expect(readdirSync(ws.dir).sort()).toEqual(["a.tgz", "trust"]);
  expect(await listed(ws, "--store", "trust/repository", "--root", "trust/root.json")).toEqual(["app/a.tgz"]);
});

test("--store and --key-type shape the new repository", async () => {
  const ws = workspace();
  await ws.ok(["init", "--store", "public/tuf", "--key-type", "ed25519"]);
  const { keys } = JSON.parse(ws.read("public/tuf/metadata/1.root.json")).signed;
  expect(Object.values(keys).map(({ keytype }) => keytype)).toEqual(Array(4).fill("ed25519"));
  expect(await listed(ws)).toEqual([]);
});

test("init says which keys it found, and --key-type is never dropped without a word", async () => {
  const ws = workspace();
  ws.write("tufseal.yml", TEAMS);
  await ws.ok(["key", "generate", "file:keys/root.pem"]);
  const { stdout, stderr } = await ws.ok(["init", "--key-type", "ed25519"]);
  expect(stdout).toMatch(/^Created:\n {2}file:keys\/targets\.pem\n.*\nFound, .*:\n {2}file:keys\/root\.pem\nPub/s);
  expect(stderr).toMatch(/^warning: the key type ed25519 .*root\.pem is ecdsa-p256\n$/);
  await ws.ok(["init", "--key-type", "ed25519"]);
  const again = await ws.run(["init", "--key-type", "rsa-2048"]);
  expect(again).toMatchObject({ code: 2, stderr: expect.stringContaining("(--key-type) has no effect") });

  ws.write("second.yml", `${TEAMS.replace("./repository", "./second")}trust: { root: second.json }\n`);
  const second = await ws.run(["init", "--config", "second.yml", "--key-type", "rsa-2048"]);
  expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining("app.pem is ed25519") });
  expect(ws.exists("second/metadata/1.root.json")).toBe(false);
  expect((await ws.json(["init", "--config", "second.yml"])).found).toHaveLength(6);
});

test("key generate names the public file that it writes", async () => {
  const ws = workspace();
  expect((await ws.ok(["key", "generate", "file:keys/app.pem"])).stderr).toMatch(/^Wrote keys\/app\.pub: /);
  expect(ws.read("keys/app.pub")).toContain("PUBLIC KEY");
});
