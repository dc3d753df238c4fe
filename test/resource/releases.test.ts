import { createHash } from "node:crypto";
import { readdirSync, rmSync, symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { serveFolder } from "../support/file-server.ts";
import { teams } from "../support/teams.ts";

const sha256 = (text) => createHash("sha256").update(text).digest("hex");
const listing = (folder) => readdirSync(folder).sort();

describe("check", () => {
  test("gives nothing, then the recent releases, then each release from the given one on", async () => {
    const { all: byVersion, build } = await teams();
    const all = byVersion.with({ order: "published" });
    expect(await all.check()).toEqual([]);
    const versions = [];
    for (const release of ["v2", "v10", "v1"]) versions.push((await all.put(build(release))).version);
    expect(versions[0]).toEqual({ release: "v2", digest: expect.stringMatching(/^[0-9a-f]{64}$/) });
    expect(await all.check()).toEqual(versions);
    expect(await all.check(versions[0])).toEqual(versions);
    expect(await all.check(versions[2])).toEqual([versions[2]]);
    expect(await byVersion.check()).toEqual([versions[2], versions[0], versions[1]]);

    await all.put({ revoke: { release: "v2" }, config: "tufseal.yml" });
    expect(await all.check(versions[0])).toEqual(versions.slice(1));
    expect(await all.fails("in", { version: versions[0] })).toMatch(/v2.*revoked/);
  });

  test("goes on from a release that was wholly replaced, and says that Concourse still has it", async () => {
    const { all, build } = await teams();
    const put = async (release, file) =>
      (await all.put({ ...build(release, { [file]: release }), prefix: "app", replace: true })).version;
    const [first, ...later] = [await put("r1", "x"), await put("r2", "x"), await put("r3", "y")];
    const { stdout, stderr } = await all.script("check", { version: first });
    expect(JSON.parse(stdout)).toEqual(later);
    expect(stderr).toMatch(/r1 is no longer published.*disable-resource-version/);
  });

  test("makes no version of renewed metadata or of another team's release", async () => {
    const { all, build } = await teams();
    const { version } = await all.put(build("v1"));
    await all.put(build("v1", { "lib.tgz": "lib" }, "lib"));
    const renewal = await all.with({ paths: "app/**" }).put({ refresh: { within: "10y" }, config: "tufseal.yml" });
    expect([renewal.metadata.outcome, renewal.version]).toEqual(["published", version]);
    for (const filter of [{ paths: ["app/**"] }, { role: "app" }]) {
      expect(await all.with(filter).check(version)).toEqual([version]);
    }
  });

  test("makes two requests when nothing is new", async ({ onTestFinished }) => {
    const { all, build, space } = await teams();
    const { version } = await all.put(build("v1"));
    const server = await serveFolder(space.path("repository"));
    onTestFinished(server.close);
    const watcher = all.with({ store: server.url });
    await watcher.check();
    server.requests.length = 0;
    expect(await watcher.check(version)).toEqual([version]);
    expect(server.requests.sort()).toEqual(["metadata/2.root.json", "metadata/timestamp.json"]);
  });

  test("warns of a store that has no repository yet, and fails once it has had one", async () => {
    const { all, build, space } = await teams();
    const { version } = await all.put(build("v1"));
    rmSync(space.path("repository"), { recursive: true });
    expect(await all.script("check", {})).toMatchObject({
      stdout: "[]\n",
      stderr: expect.stringMatching(/no repository/),
    });
    expect(await all.fails("check", { version })).toMatch(/no repository/);
  });

  test("takes each kind of pin, and refuses a wrong one or none", async () => {
    const [{ all, build, space }, other] = await Promise.all([teams(), teams()]);
    const { version } = await all.put(build("v1"));
    const pinsOf = (text) => [
      { root: JSON.parse(text) },
      { root_sha256: sha256(text) },
      { keys: JSON.parse(text).signed.roles.root.keyids },
    ];
    for (const trust of pinsOf(space.read("root.json"))) expect(await all.with({ trust }).check()).toEqual([version]);
    for (const trust of pinsOf(other.space.read("root.json"))) {
      expect(await all.with({ trust }).fails("check")).toMatch(/pin|root|signature/);
    }
    expect(await all.with({ trust: undefined }).fails("check")).toMatch(/root_sha256/);
  });
});

describe("in", () => {
  test("writes exactly the release asked for, and what describes it", async () => {
    const { all, build, space } = await teams();
    const files = { "app.tgz": "one", "docs/read me.txt": "two" };
    const { version, metadata } = await all.put({ ...build("v1", files), custom: { commit: "abc" } });
    expect(metadata).toMatchObject({ outcome: "published", release: "v1", files: "2", size: "6 B" });
    await all.put(build("v2"));

    const got = await all.get(version);
    expect(got).toMatchObject({ version, metadata: { release: "v1", files: "2", role: "app" } });
    expect(listing(got.folder)).toEqual([
      ".tufseal",
      "SHA256SUMS",
      "app.tgz",
      "digest",
      "docs",
      "release",
      "targets.json",
    ]);
    expect([got.read("release"), got.read("digest"), got.read("app.tgz")]).toEqual(["v1", version.digest, "one"]);
    expect(JSON.parse(got.read("targets.json"))[0]).toMatchObject({
      name: "app/v1/app.tgz",
      file: "app.tgz",
      custom: { commit: "abc" },
    });
    const sums = await space.spawn(["sha256sum", "-c", "SHA256SUMS"], { cwd: got.folder }).done;
    expect(sums.stdout).toBe("app.tgz: OK\ndocs/read me.txt: OK\n");

    const some = await all.get(version, { globs: "*.tgz" });
    expect(listing(some.folder)).not.toContain("docs");
    expect(some.read("SHA256SUMS")).toBe(`${sha256("one")}  app.tgz\n`);
    const none = await all.get(version, { skip_download: true });
    expect(listing(none.folder)).toEqual([".tufseal", "SHA256SUMS", "digest", "release", "targets.json"]);
    expect(none.read("SHA256SUMS")).toBe(got.read("SHA256SUMS"));
  });

  test("gives an earlier version of a release that has grown since", async () => {
    const { all, build } = await teams();
    const first = await all.put(build("v1", { "linux.tgz": "linux" }));
    const second = await all.put(build("v1", { "mac.tgz": "mac" }));
    expect(await all.check(first.version)).toEqual([first.version, second.version]);
    expect(listing(second.fetched.folder)).toContain("linux.tgz");
    expect(listing((await all.get(first.version)).folder)).not.toContain("mac.tgz");
  });

  test("keeps both an artifact and its own file of the same name", async () => {
    const { all, build } = await teams();
    const { fetched } = await all.put(build("v1", { SHA256SUMS: "theirs", "release/notes.txt": "notes" }));
    expect([fetched.read("SHA256SUMS"), fetched.read("release/notes.txt")]).toEqual(["theirs", "notes"]);
    expect(fetched.read(".tufseal/release")).toBe("v1");
    expect(fetched.read(".tufseal/SHA256SUMS")).toContain(`${sha256("theirs")}  SHA256SUMS\n`);
  });

  test("refuses a release that has files in its own folder, unless they are left out", async () => {
    const { all, build } = await teams();
    const params = build("v1", { "app.tgz": "app", ".tufseal/release": "v9" });
    expect(await all.fails("out", { params })).toMatch(/\.tufseal.*rename it/);
    await all.with({ watch: "state" }).put(params);
    const [version] = await all.check();
    expect(await all.fails("in", { version })).toMatch(/params\.globs/);
    expect((await all.get(version, { globs: ["*.tgz"] })).read(".tufseal/release")).toBe("v1");
  });

  test("refuses a tampered artifact, and leaves no file", async () => {
    const { all, build, space } = await teams();
    const { version } = await all.put(build("v1", { "app.tgz": "good" }));
    space.write(`repository/targets/app/v1/${sha256("good")}.app.tgz`, "evil");
    expect(await all.script("in", { version }, space.path("out"))).toMatchObject({ code: 1, stdout: "" });
    expect(space.exists("out/app.tgz") || space.exists("out/release")).toBe(false);
  });
});

describe("out", () => {
  test("can be retried, and replaces other bytes only when asked", async () => {
    const { all: byVersion, build, space } = await teams();
    const all = byVersion.with({ order: "published" });
    space.write("source/.git/ref", "\uFEFF1.10\r\n");
    const params = { ...build("x", { "app.tgz": "one" }), release: undefined, release_file: "source/.git/ref" };
    const first = await all.put(params);
    expect(first.version.release).toBe("1.10");
    expect(await all.put(params)).toMatchObject({ version: first.version, metadata: { outcome: "unchanged" } });
    const { version } = await all.put(build("later"));
    expect(await all.put(params)).toMatchObject({
      version,
      log: expect.stringContaining("returns the latest release"),
    });

    const other = build("1.10", { "app.tgz": "two" });
    expect(await all.fails("out", { params: other })).toMatch(/replace/);
    expect((await all.put({ ...other, replace: true })).version, "after a repair of an old release").toEqual(version);
    const [replaced, ...later] = await all.check();
    expect([(await all.get(replaced)).read("app.tgz"), later]).toEqual(["two", [version]]);
  });

  test("follows a link within an input, and refuses one that leaves it", async () => {
    const { all, build, space } = await teams();
    const params = build("v1");
    symlinkSync("app.tgz", space.path(params.files, "latest.tgz"));
    expect((await all.put(params)).metadata.files).toBe("2");
    space.write("secrets/token", "s3cr3t");
    symlinkSync("../secrets", space.path(params.files, "more"));
    const token = `${params.files}/more/token`;
    const one = { ...params, files: `${params.files}/app.tgz` };
    const named = [
      { ...one, files: token },
      { ...one, release: undefined, release_file: token },
      { ...one, checksums: token },
    ];
    for (const asked of named)
      expect(await all.fails("out", { params: asked })).toContain(`"${token}" is a link that leaves`);
    expect(await all.fails("out", { params })).toMatch(/more" is a link that leaves .*`follow_links: true`/);
    expect((await all.put({ ...params, follow_links: true })).metadata.files).toBe("3");
  });

  test("returns the release of known bytes that are put again without a name", async () => {
    const { all, build } = await teams();
    const params = { ...build("x"), release: undefined, prefix: "app" };
    const { version } = await all.put(params);
    expect((await all.put(params)).version).toEqual(version);
  });

  test("signs without uploading, after checking the build's own list, and a get must then skip the download", async () => {
    const { all, build, space } = await teams();
    const params = { ...build("v1", { "app.tgz": "bytes" }), upload: false, checksums: "sums/SHA256SUMS" };
    space.write("sums/SHA256SUMS", `${sha256("other bytes")}  app.tgz\n`);
    expect(await all.fails("out", { params })).toMatch(/app\.tgz/);
    space.write("sums/SHA256SUMS", `${sha256("bytes")}  app.tgz\n`);
    const { fetched, version } = await all.put(params, { skip_download: true });
    expect(await all.fails("in", { version })).toMatch(/no file can be fetched.*skip_download: true/);
    expect(fetched.read("SHA256SUMS")).toBe(space.read("sums/SHA256SUMS"));
    expect(Object.keys(space.tree("repository")).filter((path) => path.startsWith("targets/"))).toEqual([]);
  });

  test("applies a config, revokes and collects, each returning the latest release", async () => {
    const { all, build, space } = await teams();
    const first = await all.put(build("v1"));
    const second = await all.put(build("v2"));
    space.write("tufseal.yml", space.read("tufseal.yml").replace('"lib/**"', '"lib/**", "tools/**"'));
    expect(await all.put({ apply: "tufseal.yml" })).toMatchObject({
      version: second.version,
      metadata: { outcome: "published" },
    });
    expect((await all.put({ apply: true, config: "tufseal.yml" })).metadata.outcome).toBe("unchanged");
    const revoked = await all.put({ revoke: "app/v2/app.tgz", config: "tufseal.yml" });
    expect(revoked).toMatchObject({ version: first.version, metadata: { revoked: "1" } });
    expect((await all.put({ gc: true })).version).toEqual(first.version);
  });
});
