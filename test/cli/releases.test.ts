import { createHash } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { serveFolder } from "../support/file-server.ts";
import { initialised, listed, refused, TEAMS } from "../support/workspace.ts";

const sha256 = (text: string) => createHash("sha256").update(text).digest("hex");

test("a signed file is listed, fetched and verified by a consumer with no config", async () => {
  const ws = await initialised();
  ws.write("dist/app.tgz", "release");
  const custom = ["--custom", "os=linux", "--custom", "flags=a=b"];
  await ws.ok(["sign", "dist/*.tgz", "--release", "1.10", "--prefix", "app/{release}", ...custom]);

  const consumer = ["--no-config", "--store", "repository", "--root", "root.json"];
  expect((await ws.json(["list", ...consumer])).targets).toMatchObject([
    {
      name: "app/1.10/app.tgz",
      length: 7,
      hashes: { sha256: sha256("release") },
      role: "releases",
      releases: ["1.10"],
      custom: { os: "linux", flags: "a=b" },
    },
  ]);
  await ws.ok(["get", "app/1.10/app.tgz", "--out", "downloads", ...consumer]);
  expect(ws.tree("downloads")).toEqual({ "app/1.10/app.tgz": sha256("release") });
  const { stdout } = await ws.ok(["verify", "dist/app.tgz", "--as", "app/1.10/app.tgz", ...consumer]);
  expect(stdout).toBe(`Verified app/1.10/app.tgz, signed by role releases: sha256:${sha256("release")}\n`);
});

test("a folder keeps the tree below it, and a release is fetched whole", async () => {
  const ws = await initialised();
  ws.write("dist/a.txt", "a");
  ws.write("dist/linux/b.txt", "b");
  await ws.ok(["sign", "dist", "--prefix", "app/v1", "--release", "v1"]);
  await ws.ok(["sign", ws.write("other.txt", "other"), "--release", "v2"]);

  await ws.ok(["get", "--release", "v1", "--strip-prefix", "--out", "downloads"]);
  expect(ws.tree("downloads")).toEqual(ws.tree("dist"));
  expect((await ws.json(["releases"])).releases.map(({ release }) => release)).toEqual(["v1", "v2"]);
  expect(await listed(ws, "--path", "app/v1/linux/")).toEqual(["app/v1/linux/b.txt"]);
});

test("signing the same bytes again changes nothing, unless it is for a new release", async () => {
  const ws = await initialised();
  await ws.ok(["sign", ws.write("app.tgz", "release"), "--release", "v1"]);
  const before = ws.tree("repository");

  for (const flags of [["--release", "v1"], []]) {
    expect((await ws.json(["sign", "app.tgz", ...flags])).outcome).toBe("unchanged");
  }
  expect(ws.tree("repository")).toEqual(before);
  expect((await ws.json(["sign", "app.tgz", "--release", "v2"])).targets[0].releases).toEqual(["v1", "v2"]);
});

test("other bytes under a published name take --replace", async () => {
  const ws = await initialised();
  await ws.ok(["sign", ws.write("app.tgz", "first")]);
  ws.write("app.tgz", "second");

  const { message } = await refused(ws, ["sign", "app.tgz"]);
  for (const part of ["replace", sha256("first"), sha256("second")]) expect(message).toContain(part);
  await ws.ok(["sign", "app.tgz", "--replace"]);
  await ws.ok(["verify", "app.tgz"]);
});

test("--no-upload signs a file without storing it", async () => {
  const ws = await initialised();
  const { targets } = await ws.json(["sign", ws.write("app.tgz", "release"), "--no-upload"]);
  expect(targets).toMatchObject([{ name: "app.tgz", stored: false }]);
  expect(Object.values(ws.tree("repository"))).not.toContain(sha256("release"));
  await ws.ok(["verify", "app.tgz"]);

  const assets = await serveFolder(ws.dir);
  onTestFinished(assets.close);
  await ws.ok(["get", "app.tgz", "--out", "downloads", "--targets-url", assets.url]);
  expect(ws.read("downloads/app.tgz")).toBe("release");
  ws.write("app.tgz", "altered");
  expect((await refused(ws, ["get", "app.tgz", "--out", "other", "--targets-url", assets.url])).code).toBe("mismatch");
});

test("revoke withdraws a target or a release, and leaves the rest", async () => {
  const ws = await initialised();
  for (const name of ["a", "b", "c"]) ws.write(name, name);
  await ws.ok(["sign", "a", "b", "--release", "v1"]);
  await ws.ok(["sign", "c", "--release", "v2"]);

  expect((await ws.json(["revoke", "a"])).revoked).toEqual(["a"]);
  expect((await ws.json(["revoke", "--release", "v2"])).revoked).toEqual(["c"]);
  expect(await listed(ws)).toEqual(["b"]);
  expect((await refused(ws, ["verify", "a"])).code).toBe("not-found");
  expect((await refused(ws, ["get", "c", "--out", "downloads"])).code).toBe("not-found");
});

test("the role is the delegation that covers the name, and top-level targets only when asked for", async () => {
  const ws = await initialised(TEAMS);
  const roleOf = async (...flags: string[]) => (await ws.json(["sign", ws.write("f", "f"), ...flags])).targets[0].role;
  expect(await roleOf("--prefix", "docs")).toBe("docs");
  expect(await roleOf("--prefix", "app/v1")).toBe("app");
  expect((await refused(ws, ["sign", "f"])).code).toBe("refused");
  expect(await roleOf("--role", "targets")).toBe("targets");
});
