import { chmodSync, statSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { resource } from "../support/resource.ts";
import { useVault, vaultProgram } from "../support/vault.ts";
import { TEAMS } from "../support/workspace.ts";

describe.skipIf(!vaultProgram)("with one Vault", () => {
  const vault = useVault();

  test("two repositories share no key, so one's pin does not verify the other", async () => {
    const [production, staging] = [workspace(vault.env), workspace(vault.env)];
    for (const ws of [production, staging]) await ws.ok(["init", "--vault"]);
    const keysOf = (ws) => Object.keys(JSON.parse(ws.read("root.json")).signed.keys);
    expect(keysOf(staging).filter((id) => keysOf(production).includes(id))).toEqual([]);
    expect((await staging.run(["list", "--root", production.path("root.json")])).code).toBe(1);
  });

  test("init says that the root's key is in Vault, also beside key files", async () => {
    const [plain, mixed] = [workspace(vault.env), workspace(vault.env)];
    mixed.write("tufseal.yml", TEAMS.replace("file:keys/root.pem", "vault:mixed-root"));
    for (const ws of [plain, mixed]) {
      const { stdout, stderr } = await ws.ok(["init", "--vault"]);
      expect(stdout).not.toContain("keep the root's offline");
      expect(stderr).toContain("The root key is in Vault");
      expect(stdout.includes("Back up")).toBe(ws === mixed);
    }
  });
});

test("a program comes back executable, from the command and the resource, and with nothing else of its mode", async () => {
  const ws = workspace();
  await ws.ok(["init"]);
  chmodSync(ws.path(ws.write("dist/tool", "#!/bin/sh\n")), 0o4777);
  chmodSync(ws.path(ws.write("dist/notes", "notes")), 0o400);
  await ws.ok(["sign", "dist", "--prefix", "v1", "--release", "v1"]);
  await ws.ok(["get", "--latest", "--out", "out"]);
  const releases = resource(ws, { store: ws.path("repository"), trust: { root: ws.read("root.json") } });
  const { folder } = await releases.get((await releases.check()).at(-1));
  for (const place of ["out/v1", folder]) {
    const modes = ["tool", "notes"].map((name) => statSync(ws.path(place, name)).mode & 0o7702);
    expect(modes).toEqual([0o700, 0o600]);
  }
});

test("a later role cannot get round a threshold unless the config allows it, and plan names an earlier one that can", async () => {
  const ws = workspace();
  await ws.ok(["init"]);
  const config = ws.read("tufseal.yml");
  const stable = (more = "") =>
    `  - { name: stable, keys: [file:keys/root.pem, file:keys/targets.pem], threshold: 2, paths: stable/${more} }`;
  const signAlone = async (more) => {
    ws.write("tufseal.yml", config.replace(/^delegations:.*/m, `$&\n${stable(more)}`));
    await ws.ok(["apply", "--yes"]);
    const keys = ["releases", "snapshot", "timestamp"].flatMap((name) => ["--key", `file:keys/${name}.pem`]);
    return (await ws.run(["sign", ws.write("a", "a"), "--prefix", "stable", ...keys])).code;
  };
  expect(await signAlone("")).toBe(1);
  expect(await signAlone(", terminating: false")).toBe(0);
  ws.write("tufseal.yml", config.replace(/^ {4}paths:.*/m, `$&\n${stable()}`));
  expect((await ws.run(["plan"])).stdout).toMatch(/role releases comes first and can sign its names with fewer/);
});

test("recover says when it brings back a key, and sign when it leaves a draft behind", async () => {
  const ws = workspace();
  await ws.ok(["init"]);
  await ws.ok(["sign", ws.write("a", "a"), "--prefix", "v1", "--release", "v1", "--draft"]);
  expect((await ws.ok(["sign", ws.write("b", "b"), "--prefix", "v1", "--release", "v1"])).stderr).toContain(
    "open draft",
  );
  await ws.ok(["rotate", "releases", "--yes"]);
  expect((await ws.ok(["recover", "--snapshot", "3", "--yes"])).stderr).toContain("role releases trusts a key again");
});

test("an export never takes the place of the pin, the config or a key", async () => {
  const ws = workspace();
  await ws.ok(["init"]);
  await ws.ok(["sign", ws.write("a", "a"), "--key", "file:keys/releases.pem"]);
  for (const file of ["root.json", "tufseal.yml", "keys/root.pem"]) {
    const before = ws.read(file);
    expect((await ws.run(["approve", "--export", file])).stderr).toContain("would be written over");
    expect(ws.read(file)).toBe(before);
  }
});
