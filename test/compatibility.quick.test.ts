// Each folder in test/fixtures was written by an earlier release, and is never rewritten.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { sha256 } from "../core/metadata/canonical.ts";
import { parseDocument } from "../core/metadata/envelope.ts";
import { serveFolder } from "./support/file-server.ts";
import type { Site } from "./support/site.ts";
import { stored } from "./support/stored.ts";

const versions = async (ws: Site, scope = {}) =>
  (await ws.job("releases", scope)).releases.map(({ release, digest }) => ({ release, digest }));
const recorded = (ws: Site, file = "releases.json") => JSON.parse(ws.read(file));

describe.each([
  { fixture: "format-1", artifacts: 3, nextRoot: 3 },
  { fixture: "5c8f739", artifacts: 14, nextRoot: 2 },
] as const)("$fixture", ({ fixture, artifacts, nextRoot }) => {
  test("the repository is whole, its releases keep their versions, and the config still describes it", async () => {
    const ws = stored(fixture);
    expect(await ws.job("status", { deep: true })).toMatchObject({ problems: [], artifacts });
    expect(await ws.job("plan", {})).toMatchObject({ changes: [], blockers: [] });
    expect(await versions(ws)).toEqual(recorded(ws));
  });

  test("a release is published on top, and the earlier ones keep their versions and their order", async () => {
    const ws = stored(fixture);
    await ws.job("sign", { ...ws.file("app/v9/tool.txt"), release: "v9", prefix: "app/{release}" });
    const after = await versions(ws);
    expect(after.slice(0, recorded(ws).length)).toEqual(recorded(ws));
    expect(after.at(-1).release).toBe("v9");
    expect((await ws.job("status", { deep: true })).problems).toEqual([]);
  });

  test("the cache is found, and still guards against a rollback", async () => {
    const ws = stored(fixture);
    const server = await serveFolder(ws.path("repository"));
    onTestFinished(() => server.close());
    const pin = sha256(parseDocument(Buffer.from(ws.read("root.json")), "root", "root").message);
    cpSync(ws.path("cache"), join(ws.home, ".cache/tufseal/v1", sha256(`${server.url}\nroot ${pin}`)), {
      recursive: true,
    });
    const list = ["list", "--no-config", "--store", server.url, "--root", "root.json"];
    await ws.ok(list);
    expect(server.requests.sort()).toEqual([`metadata/${nextRoot}.root.json`, "metadata/timestamp.json"]);
    ws.write("repository/metadata/timestamp.json", ws.read("older-timestamp.json"));
    expect(JSON.parse((await ws.run([...list, "--json"])).stdout).error.code).toBe("rollback");
  });
});

describe("format-1", () => {
  test("a release is fetched, and a revoked one is not", async () => {
    const ws = stored("format-1");
    await ws.job("get", { release: "v2", out: "out" });
    expect(ws.read("out/app/v2/two.txt")).toBe("two\n");
    await expect(ws.job("get", { release: "v3" })).rejects.toThrow(/was revoked/);
  });

  test("the waiting change is approved with the encrypted key, and more is published on top", async () => {
    const ws = stored("format-1");
    expect((await ws.json(["approve", "--yes"])).outcome).toBe("published");
    await ws.ok(["sign", ws.write("four.txt", "four"), "--prefix", "packages"]);
    const { targets } = await ws.json(["list", "--path", "server/*", "--path", "packages/f*"]);
    expect(targets.map(({ name }) => name)).toEqual(["packages/four.txt", "server/three.txt"]);
  });

  test("the exported change is signed and accepted", async () => {
    const ws = stored("format-1");
    await ws.ok(["approve", "--file", "change.json", "--yes"]);
    expect((await ws.json(["accept", "change.json", "--yes"])).outcome).toBe("published");
  });

  test("a later format is read, and not written to", async () => {
    const ws = stored("format-1");
    const { signed } = JSON.parse(ws.read("repository/metadata/timestamp.json"));
    const later = { ...signed, "x-tufseal": { ...signed["x-tufseal"], format: 2 } };
    ws.write("repository/metadata/timestamp.json", ws.signed(later, ["timestamp"]).bytes);
    await ws.ok(["list"]);
    expect((await ws.run(["refresh"])).stderr).toMatch(/format 2.*upgrade tufseal/);
  });
});

describe("5c8f739", () => {
  const CHANNEL = { paths: ["stable/**"] };
  const signAgain = (ws: Site, release: string, name: string) =>
    ws.job("sign", { ...ws.file(name, `${name.split("/").at(-1)} of ${release}\n`), release });

  test("what was revoked, pruned or replaced stays away, also once every role has been written again", async () => {
    const ws = stored("5c8f739");
    for (const name of ["app/v9/tool.txt", "docs/nine.txt", "packages/p9/a.txt", "packages/p9/b.txt"]) {
      await expect(signAgain(ws, "v2.0.1", "app/v2.0.1/tool.txt")).rejects.toThrow(/Corrupts its database/);
      await expect(signAgain(ws, "p2", "packages/p2/a.txt")).rejects.toThrow(/Wrong licence/);
      await expect(signAgain(ws, "v1.0.0", "app/v1.0.0/tool.txt")).rejects.toThrow(/restore/);
      await expect(signAgain(ws, "d1", "docs/index.txt")).rejects.toThrow(/other bytes|replace/);
      await ws.job("sign", { ...ws.file(name), release: name.includes("p9") ? "p9" : "v9" });
    }
    await expect(signAgain(ws, "p2", "packages/p2/a.txt")).rejects.toThrow(/Wrong licence/);
    await expect(ws.job("get", { release: "p2" })).rejects.toThrow(/Wrong licence/);
  });

  test("a watcher of a revoked or replaced release finds its place", async () => {
    const ws = stored("5c8f739");
    const next = async (since_release: string, path: string) =>
      (await versions(ws, { since_release, paths: [path], order: "published" })).map(({ release }) => release);
    expect(await next("v2.0.1", "app/**")).toEqual(["v1.2.1"]);
    expect((await next("d1", "docs/**")).slice(-2, -1)).toEqual(["d3"]);
  });

  test("the waiting changes and the draft are published, after the releases that were there", async () => {
    const ws = stored("5c8f739");
    await ws.job("refresh", {});
    await ws.job("approve", { yes: true });
    await ws.job("publish", { release: "v3.0.0" });
    const after = await versions(ws);
    expect(after.slice(0, -3)).toEqual(recorded(ws));
    expect(after.slice(-3).map(({ release }) => release)).toEqual(["v2.1.0", "s2", "v3.0.0"]);
  });

  test("the channel keeps its version, and takes the next release", async () => {
    const ws = stored("5c8f739");
    expect(await versions(ws, CHANNEL)).toEqual(recorded(ws, "channel.json"));
    await ws.job("refresh", {});
    await ws.job("promote", { release: "v2.1.0", paths: ["app/**"], to: "stable/app" });
    await ws.job("get", { ...CHANNEL, latest: true, out: "out" });
    expect(ws.read("out/stable/app/tool.txt")).toBe("tool.txt of v2.1.0\n");
  });
});

test("a revoked release that an older job signed again is served by no reader, and goes into no channel", async () => {
  const ws = stored("revoked-and-signed-again");
  expect(await versions(ws)).toEqual(recorded(ws));
  expect((await ws.job("status", {})).problems).toEqual([expect.stringContaining("Malware")]);
  await expect(ws.job("promote", { release: "v2", paths: ["app/**"], to: "stable/app" })).rejects.toThrow(/Malware/);
  for (const asked of [{ release: "v2" }, { targets: ["app/v2/tool.txt"] }, { paths: ["app/v2/**"] }])
    await expect(ws.job("get", asked)).rejects.toThrow(/Malware/);
  expect((await ws.job("get", { latest: true, out: "out" })).release.release).toBe("v1");

  await ws.job("revoke", { release: "v2" });
  await ws.job("sign", { ...ws.file("app/v3/tool.txt"), release: "v3" });
  expect((await ws.job("status", { deep: true })).problems).toEqual([]);
});

test("a release that lost a file is not served as whole, although the stored index does not lead to that bin", async () => {
  const ws = stored("loss-in-a-bin");
  expect(await ws.job("get", { latest: true, out: "out" })).toMatchObject({
    release: { release: "v1" },
    leftOut: ["v2"],
  });
  await expect(ws.job("get", { release: "v2" })).rejects.toThrow(/revoked in part.*malware/);
});

test("a stored log replays to its live state, also once this release has appended to it", async () => {
  const ws = stored("log");
  await ws.job("refresh", {});
  await ws.job("sign", { ...ws.file("app/v3.0.0/app"), release: "v3.0.0", prefix: "app/{release}" });
  await ws.job("refresh", {});
  await ws.job("log", { verify: true });
  await ws.job("log", { verify: true, checkpoint: "saved-checkpoint" });
  expect(Number(ws.read("saved-checkpoint").split("\n")[1])).toBeGreaterThan(5);
  const { entries } = await ws.job("log", { release: "v2.0.0" });
  expect(entries.map(({ by }) => by.command)).toEqual(["revoke", "sign"]);
});
