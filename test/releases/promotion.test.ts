import { readdirSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { resource } from "../support/resource.ts";
import { holding, releaseNames, shipping, signing, watcherSource } from "../support/shipping.ts";
import { listed, refused } from "../support/workspace.ts";

const promote = (release: string, to = "stable/app") => [
  "promote",
  "--release",
  release,
  "--path",
  "app/**",
  "--to",
  to,
];

async function twoReleases(bins = 0) {
  const ws = await shipping(bins);
  await ws.ok(signing(ws, "v1", ["tool.tgz", "old.txt"]));
  await ws.ok(signing(ws, "v2", ["tool.tgz", "doc/new.txt"]));
  return ws;
}

describe.each([0, 4])("with %i bins", (bins) => {
  test("a promotion replaces the channel, and a roll-back is a new version to its watchers", async () => {
    const ws = await twoReleases(bins);
    const watcher = resource(ws, watcherSource(ws, { paths: ["stable/app/**"] }));
    const seen = [];
    for (const release of ["v1", "v2", "v1"]) {
      await ws.ok([...promote(release), "--roll-back", ...holding("stable")]);
      const version = (await watcher.check(seen.at(-1))).at(-1);
      expect(seen).not.toContainEqual(version);
      seen.push(version);
      expect((await watcher.get(version)).read("tool.tgz")).toBe(`tool.tgz of ${release}`);
    }
    expect(await listed(ws, "--path", "stable/**")).toEqual(["stable/app/old.txt", "stable/app/tool.tgz"]);
    expect(await releaseNames(ws), "a watcher of everything").toEqual(["v1", "v2"]);

    const before = ws.tree("repository/metadata");
    await ws.ok(promote("v1"));
    expect(ws.tree("repository/metadata"), "after the job ran again").toEqual(before);
    await ws.ok(["gc", "--artifacts", "--grace", "0s"]);
    await ws.ok(["status", "--deep"]);
  });

  test("revoking a release withdraws its copies, or fails and names them", async () => {
    const ws = await twoReleases(bins);
    await ws.ok(promote("v2"));
    const revoke = ["revoke", "--release", "v2", "--path", "app/**"];
    const partly = await ws.run([...revoke, ...holding("app")]);
    expect(partly).toMatchObject({ code: 1, stderr: expect.stringContaining("stable/app/tool.tgz") });
    await ws.ok(revoke);
    expect(await listed(ws)).toEqual(["app/v1/old.txt", "app/v1/tool.tgz"]);
    expect((await refused(ws, promote("v2"))).message).toContain("revoked");
    await ws.ok([...promote("v1"), "--roll-back"]);
  });

  test("a channel's key does not revoke the whole release, also after it has revoked one copy", async () => {
    const ws = await twoReleases(bins);
    await ws.ok(promote("v1"));
    await ws.ok(["revoke", "stable/app/old.txt"]);
    expect((await refused(ws, ["revoke", "--release", "v1", ...holding("stable")])).message).toContain("role app");
  });

  test("a copy whose original was replaced is withdrawn with its release", async () => {
    const ws = await shipping(bins);
    const sign = (release: string) =>
      ws.ok(["sign", ws.write("tool.tgz", release), "--prefix", "app", "--release", release, "--replace"]);
    await sign("v1");
    await ws.ok(promote("v1"));
    await sign("v2");
    await ws.ok(["revoke", "--release", "v1"]);
    expect(await listed(ws)).toEqual(["app/tool.tgz"]);
  });
});

test("bytes that the store has changed are not vouched for", async () => {
  const ws = await twoReleases();
  const stored = readdirSync(ws.path("repository/targets/app/v1")).find((name) => name.endsWith("tool.tgz"));
  writeFileSync(ws.path("repository/targets/app/v1", stored), "tool.tgz of v9");
  expect((await refused(ws, promote("v1"))).message).toContain("app/v1/tool.tgz");
});

test("a draft is not promoted, and a prefix that is too short clears nothing away", async () => {
  const ws = await twoReleases();
  await ws.ok([...signing(ws, "v3"), "--draft"]);
  expect((await refused(ws, promote("v3"))).message).toContain("draft");
  await ws.ok(promote("v1"));
  expect((await refused(ws, promote("v2", "stable"))).message).toContain("stable/app/tool.tgz");
  await refused(ws, promote("v2", "app"));
});

test("a promotion that waits for approval is not published once its release is revoked", async () => {
  const ws = await twoReleases();
  await ws.ok([...promote("v1", "qa/app"), ...holding("first")]);
  await ws.ok(["approve", "qa", "--yes", ...holding("second")]);
  await ws.ok([...promote("v2", "qa/app"), ...holding("first")]);
  await ws.ok(["revoke", "--release", "v2", ...holding("app")]);
  await ws.run(["approve", "qa", "--yes", ...holding("second")]);
  await ws.run(["refresh"]);
  expect((await ws.ok(["get", "qa/app/tool.tgz", "--out", "-"])).stdout).toBe("tool.tgz of v1");
});

test("the resource promotes, and its put returns what the channel's watchers see", async () => {
  const ws = await twoReleases();
  const channel = resource(ws, watcherSource(ws, { paths: ["stable/app/**"] }));
  const { version, fetched, log } = await channel.put({
    config: "tufseal.yml",
    promote: { release: "v2", to: "stable/app" },
  });
  expect(log).not.toContain("warning");
  expect(await channel.check()).toEqual([version]);
  expect(fetched.read("doc/new.txt")).toBe("doc/new.txt of v2");
});
