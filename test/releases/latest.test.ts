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

test("get --latest takes the last one signed, or the highest in a range", async () => {
  await ws.ok(["get", "--latest", "--strip-prefix", "--out", "last"]);
  await ws.ok(["get", "--latest", "--semver", "*", "--strip-prefix", "--out", "highest"]);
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

test("a backport does not become a watcher's latest, by check or by put", async () => {
  const watcher = resource(ws, watcherSource(ws, { semver: "*" }));
  const latest = (await watcher.check()).at(-1);
  expect(latest.release).toBe("v2.10.0");
  ws.write("backport/tool.tgz", "backport");
  const params = { config: "tufseal.yml", files: "backport", release: "v1.9.2", prefix: "app/{release}" };
  const { version } = await watcher.put(params);
  expect((await watcher.check(version)).at(-1)).toEqual(latest);
  expect(await watcher.check(latest)).toEqual([latest]);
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
