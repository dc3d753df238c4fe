import { beforeAll, expect, test } from "vitest";
import { resource } from "../support/resource.ts";
import { releaseNames, shipping, signing, watcherSource } from "../support/shipping.ts";
import { refused } from "../support/workspace.ts";

let ws: Awaited<ReturnType<typeof shipping>>;
beforeAll(async () => {
  ws = await shipping();
  for (const name of ["v2.9.0", "v2.10.0", "v3.0.0-rc.1", "nightly", "v1.9.1"]) await ws.ok(signing(ws, name));
});

test.each([
  ["*", ["v1.9.1", "v2.9.0", "v2.10.0"]],
  ["^2", ["v2.9.0", "v2.10.0"]],
  [">=3.0.0-0", ["v3.0.0-rc.1"]],
  ["^4", []],
])("--semver %s keeps %j", async (range, names) => {
  expect(await releaseNames(ws, "--semver", range)).toEqual(names);
});

test("get --latest takes the highest version, or the last one published", async () => {
  await ws.ok(["get", "--latest", "--order", "published", "--strip-prefix", "--out", "last"]);
  await ws.ok(["get", "--latest", "--strip-prefix", "--out", "highest"]);
  expect([ws.read("last/tool.tgz"), ws.read("highest/tool.tgz")]).toEqual([
    "tool.tgz of v1.9.1",
    "tool.tgz of v2.10.0",
  ]);
  expect((await refused(ws, ["get", "--latest", "--semver", "^4"])).message).toContain("^4");
  expect((await ws.run(["releases", "--semver", "newest"])).stderr).toMatch(/^error: .*newest/);
});

test("releases shows when each was signed, and by which role", async () => {
  expect((await ws.ok(["releases"])).stdout).toMatch(/^v2\.9\.0 .*\d{4}-\d\d-\d\d.* app\b/m);
});

test.each([
  [{ semver: "*" }, "v1.9.2"],
  [{}, "v1.9.3"],
  [{}, "v3.0.0-rc.2"],
])("a watcher with %j does not take %s for the latest, by check or by put", async (fields, release) => {
  const watcher = resource(ws, watcherSource(ws, fields));
  const latest = (await watcher.check()).at(-1);
  expect(latest.release).toBe("v2.10.0");
  ws.write("backport/tool.tgz", release);
  const { version } = await watcher.put({ config: "tufseal.yml", files: "backport", release, prefix: "app/{release}" });
  expect(version).toEqual(latest);
  expect(await watcher.check(latest)).toEqual([latest]);
  expect((await resource(ws, watcherSource(ws, { order: "published" })).check()).at(-1).release).toBe(release);
});

test("releases --since refuses what is no digest", async () => {
  const { code, stderr } = await ws.run(["releases", "--since", "2027-01-05T10:00:00Z"]);
  expect([code, stderr]).toEqual([2, expect.stringMatching(/since.*digest/)]);
});

test("get says that a digest is a release's, and does not go with a target's name", async () => {
  const { code, stderr } = await ws.run(["get", "app/v2.9.0/tool.tgz", "--digest", "0".repeat(64)]);
  expect([code, stderr]).toEqual([2, expect.stringMatching(/--digest.* a whole release.*--release/)]);
});

test("with nothing released, get --latest says how a release is made", async () => {
  const { message } = await refused(await shipping(), ["get", "--latest"]);
  expect(message).toMatch(/^nothing is released yet.*tufseal sign/);
  expect(message).not.toContain("tufseal releases");
  expect((await refused(ws, ["get", "--latest", "--path", "qa/**"])).message).toMatch(/^no release .*paths/);
});
