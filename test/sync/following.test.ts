import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, mkdirSync, readdirSync, renameSync, rmSync, statSync, symlinkSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { serveFolder } from "../support/file-server.ts";
import { channel, Machine, version } from "./channel.ts";

async function installed() {
  const [publisher, machine] = [await channel(), new Machine()];
  await publisher.ship("v1", version(1));
  await machine.sync(publisher.first);
  return { ...publisher, machine };
}

test("a folder follows its channel's updates and roll-backs, and keeps the previous release alone", async () => {
  const { ship, promote, machine } = await installed();
  expect(machine.files()).toEqual(version(1));
  expect(await machine.sync()).toMatchObject({
    outcome: "unchanged",
    programs: [machine.path("app/current/bin/tool")],
  });

  await ship("v2", version(2));
  expect(await machine.sync()).toMatchObject({
    outcome: "changed",
    previous: "v1",
    downloaded: ["stable/app/bin/tool"],
  });
  await ship("v3", version(3));
  await machine.sync();
  expect([machine.files(), machine.kept()]).toEqual([version(3), ["v2", "v3"]]);

  await promote("v2", { roll_back: true });
  expect(await machine.sync()).toMatchObject({ outcome: "changed", release: { release: "v2" }, downloaded: [] });
  expect([machine.files(), machine.kept()]).toEqual([version(2), ["v2", "v3"]]);
});

test("a folder that was moved is still whole, and in sync", async () => {
  const { machine } = await installed();
  renameSync(machine.path("app"), machine.path("moved"));
  expect(machine.files("moved/current")).toEqual(version(1));
  expect((await machine.sync({ dir: "moved" })).outcome).toBe("unchanged");
});

test("an older repository is refused, from any store and with the first pin given again", async () => {
  const { ws, ship, first, machine } = await installed();
  cpSync(ws.path("repository"), ws.path("old"), { recursive: true });
  const pin = { root: ws.read("root.json") };
  await ship("v2", version(2));
  await machine.sync();
  for (const more of [{}, { trust: pin }, { cache: "none" }])
    await expect(machine.sync({ store: ws.path("old"), ...more })).rejects.toMatchObject({ code: "rollback" });
  expect(machine.files()).toEqual(version(2));

  await ws.job("rotate", { role: "root", yes: true });
  await ws.job("rotate", { role: "timestamp", yes: true });
  expect((await machine.sync()).outcome).toBe("unchanged");
  await expect(machine.sync({ store: ws.path("old"), trust: pin })).rejects.toThrow();
  expect((await machine.sync(first)).outcome).toBe("unchanged");
});

test("another repository's pin is refused, and a first run that fails leaves nothing", async () => {
  const [{ first, machine }, other] = [await installed(), await channel()];
  await other.ship("v9", version(9));
  await expect(machine.sync(other.first)).rejects.toMatchObject({ code: "untrusted" });
  await expect(machine.sync({ trust: other.first.trust })).rejects.toMatchObject({ code: "untrusted" });

  rmSync(machine.path("app/.tufseal/metadata"), { recursive: true });
  await machine.sync({ store: other.first.store }, { env: { TUFSEAL_ROOT: other.first.trust.root } });
  expect(machine.files()).toEqual(version(9));

  await expect(machine.sync({ ...first, dir: "new", trust: other.first.trust })).rejects.toThrow();
  await expect(machine.sync({ ...first, dir: "new", paths: "stabel/**" })).rejects.toMatchObject({ code: "not-found" });
  expect(readdirSync(machine.dir)).toEqual(["app"]);
});

test("a config or variables that happen to be there do not redirect a folder", async () => {
  const [{ machine }, other] = [await installed(), await channel()];
  machine.write("tufseal.yml", "this: is not a config");
  const env = { TUFSEAL_STORE: other.first.store, TUFSEAL_ROOT: other.first.trust.root };
  expect((await machine.sync({}, { env })).outcome).toBe("unchanged");
  expect(machine.warnings).toEqual([expect.stringContaining("TUFSEAL_STORE is not used")]);
});

test("a field that is given replaces the remembered one, unless it leads to no release", async () => {
  const [{ sign, first }, machine] = [await channel(), new Machine()];
  for (const number of [1, 2]) await sign(`v${number}.0.0`, version(number));
  const held = async (request = {}) => (await machine.sync(request)).release.release;
  expect(await held({ ...first, paths: "app/**", semver: "^1", globs: "bin/*" })).toBe("v1.0.0");
  expect(await held({ release: "v2.0.0" })).toBe("v2.0.0");
  await sign("v3.0.0", version(3));
  await expect(held({ release: "v4.0.0" })).rejects.toMatchObject({ code: "not-found" });
  expect([await held(), await held({ latest: true }), await held()]).toEqual(["v2.0.0", "v3.0.0", "v3.0.0"]);
  expect(machine.files()).toEqual({ "bin/tool": "tool 3" });
});

test("a folder that follows a channel says why it does not find an earlier release", async () => {
  const { ship, machine } = await installed();
  await ship("v2", version(2));
  await expect(machine.sync({ release: "v1" })).rejects.toThrow('remembers the paths "stable/app/**"');
});

test("no secret and no command is remembered, and a run with nothing new makes two requests", async () => {
  const [{ ws, ship, first }, machine] = [await channel(), new Machine()];
  await ship("v1", version(1));
  const server = await serveFolder(ws.path("repository"));
  onTestFinished(server.close);
  const [store, mirrors] = [`${server.url}/?signature=hush-1`, [`${server.url}/mirror?key=hush-2`]];
  const http = { token: "hush-3", headers: { "x-key": "hush-4" }, timeout: "9s" };
  await machine.sync({ ...first, store, mirrors, http, s3: { secret_access_key: "hush-5" }, exec: "true hush-6" });
  expect(machine.warnings).toEqual([expect.stringContaining("is not remembered")]);
  expect(JSON.stringify(machine.files("app"))).not.toContain("hush");
  expect(JSON.parse(machine.read("app/.tufseal/sync.json")).settings.http).toEqual({ timeout: "9s" });

  server.requests.length = 0;
  await machine.sync();
  expect(server.requests).toEqual(["metadata/2.root.json", "metadata/timestamp.json"]);
});

test("a folder that holds other things is refused, and what is put beside a release stays", async () => {
  const { ship, first, machine } = await installed();
  machine.write("home/current/notes", "mine");
  await expect(machine.sync({ ...first, dir: "home" })).rejects.toThrow('holds other things ("current")');
  await expect(machine.sync({ ...first, dir: "home/current/notes" })).rejects.toMatchObject({ code: "store" });
  expect(machine.files("home")).toEqual({ "current/notes": "mine" });
  mkdirSync(machine.path("volume/lost+found"), { recursive: true });
  await machine.sync({ ...first, dir: "volume" });

  rmSync(machine.path("app/current"));
  for (const name of ["app.conf", "releases/backup/a", "current/b"]) machine.write(`app/${name}`, "mine");
  await ship("v2", version(2));
  await machine.sync();
  expect(machine.files()).toEqual(version(2));
  expect(Object.values(machine.files("app")).filter((text) => text === "mine")).toHaveLength(3);
});

test("whatever was altered is found by a check, which changes nothing, and is mended by the next run", async () => {
  const { machine } = await installed();
  const at = (name: string) => machine.path("app/current", name);
  const alterations: [string, () => unknown][] = [
    [
      "bin/tool",
      () => {
        execFileSync("cp", ["-p", at("bin/tool"), machine.path("times")]);
        machine.write(at("bin/tool"), "evil 1");
        execFileSync("touch", ["-r", machine.path("times"), at("bin/tool")]);
      },
    ],
    ["bin/tool", () => chmodSync(at("bin/tool"), 0o644)],
    ["lib/data", () => rmSync(at("lib/data"))],
    ["lib/planted", () => machine.write(at("lib/planted"), "")],
    ["lib/data", () => [renameSync(at("lib"), machine.path("lib")), symlinkSync(machine.path("lib"), at("lib"))]],
    ["lib/data", () => [rmSync(at("lib/data")), execFileSync("mkfifo", [at("lib/data")])]],
    [".", () => rmSync(machine.path("app/current"))],
    [".", () => rmSync(machine.path("app/.tufseal/releases"), { recursive: true })],
  ];
  for (const [name, alter] of alterations) {
    alter();
    const before = machine.tree("app");
    const { check, altered } = await machine.sync({ check: true });
    expect([check.status, check.intact, altered]).toEqual(["altered", false, expect.arrayContaining([name])]);
    expect(machine.tree("app")).toEqual(before);
    expect((await machine.sync()).outcome).toBe("changed");
    expect([machine.files(), statSync(at("bin/tool")).mode & 0o100]).toEqual([version(1), 0o100]);
  }
  execFileSync("touch", [at("bin/tool")]);
  expect((await machine.sync()).outcome).toBe("unchanged");
});

test("a run with nothing new trusts a file that was not touched, and a check hashes it", async () => {
  const { machine } = await installed();
  // As if the disk had changed the bytes under the file system.
  const record = `app/.tufseal/releases/${readdirSync(machine.path("app/.tufseal/releases"))}`;
  machine.write(record, machine.read(record).replace(/("hashes":\{"sha256":")\w{8}/, "$1deadbeef"));
  expect((await machine.sync()).outcome).toBe("unchanged");
  expect((await machine.sync({ check: true })).check.status).toBe("altered");
});

test("a check tells current from behind and revoked, also once the channel has moved on", async () => {
  const { ws, ship, machine } = await installed();
  expect(await machine.ok(["sync", "app", "--check"])).toMatchObject({
    stdout: "app/current holds release v1, and is intact and current.\n",
  });
  await ship("v2", version(2));
  const before = machine.tree("app");
  expect(await machine.run(["sync", "app", "--check"])).toMatchObject({
    code: 1,
    stdout: "app/current holds release v1, and is intact and behind.\n",
    stderr: expect.stringContaining('sync would install release "v2"'),
  });
  await ws.job("revoke", { release: "v1", reason: "a back door" });
  expect((await machine.sync({ check: true })).check).toMatchObject({
    status: "revoked",
    available: { release: "v2" },
    revoked: [{ release: "v1", reason: "a back door" }],
  });
  expect(machine.tree("app")).toEqual(before);
});

test.each([{ release: "v1" }, { targets: "app/v1/bin/tool" }, { targets: "stable/app/bin/tool" }])(
  "after revoking %j, the release stays and sync fails with the reason, until another replaces it",
  async (what) => {
    const { ws, ship, machine } = await installed();
    await ws.job("revoke", { ...what, reason: "a back door" });
    const error = await machine.sync().catch((failure) => failure);
    expect(error.message).toMatch(/holds release "v1", which is not to be used.*a back door.*left in place/);
    expect(error.revoked[0].reason).toBe("a back door");
    expect([machine.files(), (await machine.sync({ check: true })).check.status]).toEqual([version(1), "revoked"]);
    await ship("v2", version(2));
    await machine.sync();
    expect(machine.files()).toEqual(version(2));
  },
);

test("a damaged state file is named, and the folder keeps its root and its release without it", async () => {
  const { first, machine } = await installed();
  for (const text of ["", "{", "null", '{"format":1,"settings":{},"selection":{},"current":"../.."}']) {
    machine.write("app/.tufseal/sync.json", text);
    await expect(machine.sync()).rejects.toThrow(/sync.json is damaged.*remove that file/s);
  }
  rmSync(machine.path("app/.tufseal/sync.json"));
  expect((await machine.sync({ ...first, trust: undefined })).downloaded).toEqual([]);
  expect(machine.files()).toEqual(version(1));
});
