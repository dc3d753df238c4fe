import { rmSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { resource } from "../support/resource.ts";
import { holding, releaseNames, shipping, signing, watcherSource } from "../support/shipping.ts";
import { listed, refused } from "../support/workspace.ts";

const publish = (release: string) => ["publish", "--release", release];

describe.each([0, 4])("with %i bins", (bins) => {
  test("three jobs' drafts are one version, also for a watcher that has moved on", async () => {
    const ws = await shipping(bins);
    const watcher = resource(ws, watcherSource(ws));
    await ws.ok(signing(ws, "v1"));
    const jobs = ["linux", "mac", "win"].map((os) => [...signing(ws, "v2", [`${os}.tgz`]), "--draft"]);
    await Promise.all(jobs.map((job) => ws.ok(job)));
    await ws.ok(signing(ws, "v1.1"));
    const seen = (await watcher.check()).at(-1);
    expect(seen.release).toBe("v1.1");
    expect(await releaseNames(ws)).toEqual(["v1", "v1.1"]);
    expect((await ws.json(["get", "--latest", "--out", "before"])).release.release).toBe("v1.1");
    expect((await ws.ok(["status"])).stdout).toMatch(/draft.*v2/is);

    await ws.ok(["gc", "--artifacts", "--grace", "0s"]);
    await ws.ok(publish("v2"));
    const versions = await watcher.check(seen);
    expect(versions.map(({ release }) => release)).toEqual(["v1.1", "v2"]);
    const got = await watcher.get(versions[1]);
    expect(["linux", "mac", "win"].map((os) => got.read(`${os}.tgz`))).toEqual(
      ["linux", "mac", "win"].map((os) => `${os}.tgz of v2`),
    );
    expect((await ws.ok(["status"])).stdout).not.toMatch(/draft/i);

    await ws.ok(signing(ws, "v3"));
    const before = ws.tree("repository/metadata");
    await ws.ok(publish("v2"));
    await ws.ok(jobs[0]);
    expect(ws.tree("repository/metadata"), "after the jobs ran again").toEqual(before);
  });

  test("a release that replaces a file of another draft says so", async () => {
    const ws = await shipping(bins);
    const sign = (release: string, flag: string) => {
      ws.write("tool.tgz", release);
      return ws.ok(["sign", "tool.tgz", "--prefix", "app", "--release", release, flag]);
    };
    await sign("v1", "--draft");
    expect((await sign("v2", "--replace")).stderr).toContain('the open draft "v1" loses "app/tool.tgz"');
  });

  test("a revoked draft is not published, nor signed again by its job", async () => {
    const ws = await shipping(bins);
    const job = [...signing(ws, "v1", ["a", "b"]), "--draft"];
    await ws.ok(job);
    await ws.ok(["revoke", "--release", "v1", "--reason", "a bad build"]);
    expect(await listed(ws)).toEqual([]);
    expect((await refused(ws, publish("v1"))).message).toContain("revoked");
    expect((await refused(ws, job)).message).toContain("a bad build");
  });
});

test("publish names what is missing", async () => {
  const ws = await shipping();
  expect((await refused(ws, publish("v1"))).message).toContain("there is no draft");
  await ws.ok([...signing(ws, "v1"), "--draft"]);
  expect((await refused(ws, ["get", "--release", "v1"])).message).toContain("draft");
  expect((await refused(ws, [...publish("v1"), ...holding("lib")])).message).toContain("app");
  rmSync(ws.path("repository/targets/app"), { recursive: true });
  expect((await refused(ws, publish("v1"))).message).toContain("the store has lost");
});

test("two projects' drafts of one name are published apart", async () => {
  const ws = await shipping();
  for (const project of ["app", "lib"]) await ws.ok([...signing(ws, "v1", ["a"], project), "--draft"]);
  expect((await refused(ws, publish("v1"))).message).toContain("--path");
  await ws.ok([...publish("v1"), "--path", "lib/**"]);
  expect(await releaseNames(ws, "--path", "lib/**")).toEqual(["v1"]);
  expect(await releaseNames(ws, "--path", "app/**")).toEqual([]);
});

test("under a threshold, a draft is published only whole, and with every approval", async () => {
  const ws = await shipping();
  const approve = async () => ws.ok(["approve", "dual", "--yes", ...holding("second")]);
  await ws.ok([...signing(ws, "v1", ["a"], "dual"), "--draft", ...holding("first")]);
  await approve();
  await ws.ok([...signing(ws, "v1", ["b"], "dual"), "--draft", ...holding("first")]);
  expect((await ws.ok([...publish("v1"), ...holding("first")])).stdout).toContain("v1, with 2 targets");
  expect(await releaseNames(ws)).toEqual([]);
  await approve();
  expect(await releaseNames(ws)).toEqual(["v1"]);
  expect(await listed(ws, "--release", "v1")).toEqual(["dual/v1/a", "dual/v1/b"]);
});

test("the resource signs drafts and publishes them", async () => {
  const ws = await shipping();
  const state = resource(ws, watcherSource(ws, { watch: "state" }));
  const app = resource(ws, watcherSource(ws, { paths: ["app/**"] }));
  const common = { config: "tufseal.yml", release: "v1", prefix: "app/{release}", draft: true };
  ws.write("a/a.tgz", "a");
  ws.write("b/b.tgz", "b");
  ws.write("tag", "v1\n");
  for (const files of ["a", "b"]) await state.put({ ...common, files });
  expect(await app.check()).toEqual([]);
  const { version, fetched } = await app.put({ config: "tufseal.yml", publish: { release_file: "tag" } });
  expect(await app.check()).toEqual([version]);
  expect([fetched.read("a.tgz"), fetched.read("b.tgz")]).toEqual(["a", "b"]);
});

test("publish with paths names the parts of the draft that stay behind", async () => {
  const ws = await shipping();
  await ws.ok([...signing(ws, "v1", ["linux/a", "mac/a"]), "--draft"]);
  const { stderr } = await ws.ok([...publish("v1"), "--path", "app/v1/linux/**"]);
  expect(stderr).toMatch(/^warning: .*"app\/v1\/mac\/a".*\n$/);
  expect(stderr).not.toContain("linux/a");
  expect((await ws.ok([...publish("v1"), "--path", "app/**"])).stderr).toBe("");
});

test("expect_files refuses a draft that lacks a job's files, and counts no provenance", async () => {
  const ws = await shipping();
  const expecting = [...publish("v1"), "--expect-files", "2"];
  await ws.ok([...signing(ws, "v1", ["linux.tgz"]), "--draft", "--provenance"]);
  expect(await ws.run(expecting)).toMatchObject({ code: 1, stderr: expect.stringMatching(/1 of the 2 files.*linux/s) });
  expect(await releaseNames(ws)).toEqual([]);
  await ws.ok([...signing(ws, "v1", ["mac.tgz"]), "--draft", "--key", "file:keys/app.pem"]);
  expect((await ws.json(expecting)).outcome, "with a part that was pending").toBe("published");
  expect((await ws.json(expecting)).outcome).toBe("unchanged");
});
