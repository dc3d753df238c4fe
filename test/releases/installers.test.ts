// How a channel's stripped names and installers meet the other writes. What the scripts do is in test/install/.
import { describe, expect, test } from "vitest";
import { runAction } from "../support/action.ts";
import { resource } from "../support/resource.ts";
import { key, type Site, site, team } from "../support/site.ts";

const URL = "https://updates.example.com/tuf";
const BOTH = { strip_version: true, installer: true };
const FILES = ["app_linux_amd64", "app_windows_amd64.exe"];
const CHANNEL = [...FILES, "install.ps1", "install.sh"];

function sign(ws: Site, release: string, names = FILES.map((name) => name.replace("_", `_${release.slice(1)}_`))) {
  for (const name of names) ws.write(`${release}/${name}`, `${name} of ${release}`);
  return ws.job("sign", { files: [release], prefix: "app/{release}", release });
}
const promote = (ws: Site, release: string, more = {}) =>
  ws.job("promote", { release, paths: "app/", to: "stable/app", ...more });
const channel = async (ws: Site) => (await ws.names()).flatMap((name) => /^stable\/app\/(.*)/.exec(name)?.[1] ?? []);
const script = (ws: Site) => ws.read("repository/downloads/stable/app/install.sh");
const problems = async (ws: Site) => (await ws.job("status", { deep: true })).problems;

async function shipping(stable = team("stable")) {
  const teams = [team("app"), team("beta"), stable];
  const ws = await site(teams, (config) => Object.assign(config, { url: URL, downloads: "stable/" }));
  for (const release of ["v1.0", "v2.0"]) await sign(ws, release);
  return ws;
}

describe("a channel with fixed names and installers", () => {
  test("keeps both through a plain promotion and a roll-back, until it is told otherwise", async () => {
    const ws = await shipping();
    await promote(ws, "v1.0", BOTH);
    const first = script(ws);
    expect(await promote(ws, "v1.0", BOTH)).toMatchObject({ outcome: "unchanged" });
    await promote(ws, "v2.0");
    expect([await channel(ws), script(ws)]).toEqual([CHANNEL, expect.stringContaining("release='v2.0'")]);
    await ws.configure((config) => Object.assign(config, { url: undefined }));
    const { rolledBack } = await ws.job("revoke", { release: "v2.0", roll_back: true });
    expect([rolledBack, await channel(ws), script(ws)]).toEqual([
      [{ channel: "stable/app/", release: "v1.0" }],
      CHANNEL,
      first,
    ]);
    expect(await problems(ws)).toEqual([]);
    expect((await ws.job("releases", {})).releases.map(({ release }) => release)).toEqual(["v1.0"]);
    await promote(ws, "v1.0", { strip_version: false, installer: false });
    expect(await channel(ws)).toEqual(["app_1.0_linux_amd64", "app_1.0_windows_amd64.exe"]);
  });

  test.each([
    ["its release", { release: "v1.0" }, {}],
    ["its release, in bins", { release: "v1.0" }, { bins: 16 }],
    ["one file, in bins", { targets: ["app/v1.0/app_1.0_linux_amd64"] }, { bins: 16 }],
    ["each file", { targets: FILES.map((name) => `stable/app/${name}`) }, {}],
  ])("keeps both through a revocation of %s, unless it was told otherwise since", async (_, revoked, more) => {
    const ws = await shipping(team("stable", more));
    await promote(ws, "v1.0", BOTH);
    await ws.job("revoke", revoked);
    await promote(ws, "v2.0");
    expect(await channel(ws)).toEqual(CHANNEL);
    await promote(ws, "v2.0", { strip_version: false, installer: false });
    await ws.job("revoke", { release: "v2.0" });
    await sign(ws, "v3.0", ["app_3.0"]);
    await promote(ws, "v3.0");
    expect(await channel(ws)).toEqual(["app_3.0"]);
  });

  test("spares its releases from keep, and passes them on without its installers", async () => {
    const ws = await shipping();
    await promote(ws, "v1.0", { ...BOTH, to: "beta/app" });
    await ws.job("sign", { ...ws.file("app/v3.0/app"), prefix: "app/{release}", release: "v3.0", keep: 1 });
    expect((await ws.job("releases", { paths: "app/" })).releases.map(({ release }) => release)).toEqual([
      "v1.0",
      "v3.0",
    ]);
    await promote(ws, "v1.0", { paths: "beta/app/" });
    expect(await channel(ws)).toEqual(FILES);
    await ws.job("revoke", { release: "v1.0", paths: "app/" });
    expect(await ws.names()).toEqual(["app/v3.0/app"]);
  });

  test("gets them in one pending change, which a root rotation does not spoil, and the new root on a second run", async () => {
    const ws = await shipping(team("stable", { keys: [key("stable"), key("review")], threshold: 2 }));
    const job = () => promote(ws, "v1.0", { ...BOTH, keys: ["stable"] });
    const { pending } = await job();
    expect([pending.length, (await job()).pending[0].digest]).toEqual([1, pending[0].digest]);
    expect(ws.exists("repository/downloads")).toBe(false);
    expect((await ws.ok(["pending"])).stdout).toMatch(/install\.sh .*an installer for "https:.*written by the job/);
    await ws.job("rotate", { role: "root", yes: true });
    await ws.job("approve", { expect: pending[0].digest, yes: true });
    expect([await channel(ws), await problems(ws)]).toEqual([CHANNEL, []]);
    const before = script(ws);
    await promote(ws, "v1.0");
    const newKey = ws.live("root").signed.roles.root.keyids[0];
    expect([before.includes(newKey), script(ws).includes(newKey)]).toEqual([false, true]);
  });
});

describe("the installers go", () => {
  test.each([
    ["an original", "app/v1.0/app_1.0_linux_amd64"],
    ["a copy", "stable/app/app_linux_amd64"],
  ])("when %s that they install is revoked, also through a recovery", async (_, name) => {
    const ws = await shipping();
    await promote(ws, "v1.0", BOTH);
    const snapshot = String(ws.live("snapshot").signed.version);
    await ws.job("revoke", { targets: [name] });
    expect(await channel(ws)).toEqual(["app_windows_amd64.exe"]);
    await ws.job("recover", { snapshot, yes: true });
    expect(Object.keys(ws.tree("repository/downloads/stable/app"))).toEqual(["app_windows_amd64.exe"]);
  });

  test("by a second job, where the first lacks the channel's keys, and are refused until then", async () => {
    const ws = await shipping();
    await promote(ws, "v1.0", BOTH);
    const first = await ws.job("revoke", { release: "v1.0", keys: ["app", "snapshot", "timestamp"] });
    expect(first.problems.join()).toContain("stable/app/install.sh");
    await expect(ws.job("get", { targets: "stable/app/install.sh" })).rejects.toThrow(/revoked/);
    await ws.job("revoke", { release: "v1.0" });
    expect([await channel(ws), await problems(ws)]).toEqual([[], []]);
  });

  test("alone, if they are all that is revoked, and the channel still has its release", async () => {
    const ws = await shipping();
    await promote(ws, "v1.0", BOTH);
    await ws.job("revoke", { targets: ["stable/app/install.sh", "stable/app/install.ps1"] });
    expect(await channel(ws)).toEqual(FILES);
    await ws.ok(["get", "--latest", "--path", "stable/app/"]);
  });

  test("when the release's role is emptied", async () => {
    const ws = await shipping();
    await promote(ws, "v1.0", BOTH);
    await ws.configure((config) => Object.assign(config.delegations[0], { keys: [key("other")] }));
    await ws.job("apply", { empty: ["app"], yes: true });
    expect(await ws.names()).toEqual([]);
  });
});

test("a promotion is refused, with nothing published, where its names or installers could not be right", async () => {
  const ws = await shipping();
  const refusals: [string[], object, RegExp][] = [
    [["app-3.0.zip", "app.zip"], { strip_version: true }, /would each be "stable\/app\/app.zip"/],
    [["install.sh"], { installer: true }, /install.sh of its own/],
    [["app-linux-amd64.zip", "app-linux-amd64.tgz"], { installer: true }, /several builds .*--path/],
    [["app.tar.zst"], { installer: true }, /cannot be unpacked/],
    [["app"], { installer: true, url: "http://updates.example.com" }, /needs an https/],
    [["app"], { installer: true, url: "https://me:secret@updates.example.com" }, /^(?!.*secret).*no log-in/],
  ];
  for (const [at, [names, flags, message]] of refusals.entries()) {
    await sign(ws, `v${at + 3}.0`, names);
    await expect(promote(ws, `v${at + 3}.0`, flags)).rejects.toThrow(message);
  }
  expect(await channel(ws)).toEqual([]);
});

test("each door takes strip_version, installer and url", async () => {
  const ws = await shipping();
  const asked = { release: "v1.0", paths: "app/", ...BOTH, url: "https://mirror.example.com/" };
  await ws.ok([
    "promote",
    "--release",
    "v1.0",
    "--to",
    "stable/cli",
    "--strip-version",
    "--installer",
    "--url",
    asked.url,
  ]);
  await runAction(ws, { command: "promote", ...asked, to: "stable/action" });
  const source = { store: ws.path("repository"), trust: { root: ws.read("root.json") }, paths: "stable/put/" };
  await resource(ws, source).put({ promote: { ...asked, to: "stable/put" }, config: "tufseal.yml" });
  for (const folder of ["cli", "action", "put"].map((door) => `repository/downloads/stable/${door}`)) {
    expect(Object.keys(ws.tree(folder))).toEqual(CHANNEL);
    expect(ws.read(`${folder}/install.sh`)).toContain("url='https://mirror.example.com'");
  }
});
