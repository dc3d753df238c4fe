import { rmSync } from "node:fs";
import { expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { foreign, hex } from "../support/foreign.ts";
import { pythonTuf, serveFolder } from "../support/python-tuf.ts";

const IMPORT = ["import", "tuf", "--store", "repository", "--root", "root.json"];
const BOTH = ["--key", "file:offline.pem", "--key", "file:online.pem"];
const json = async (space, ...command) => JSON.parse((await space.ok([...command, "--json"])).stdout);
const signNew = (space, text = "new") => ["sign", space.write("new.txt", text), "--prefix", "app", "--role", "targets"];

async function imported(shape, keys = BOTH) {
  const space = foreign(shape);
  await space.ok([...IMPORT, ...keys]);
  return space;
}

async function pythonReads(space, ...names) {
  const server = await serveFolder(space.path("repository"));
  return pythonTuf.read({ url: server.url, root: space.path("root.json"), names }).finally(server.close);
}

test.each([
  ["metadata beside targets/", { folder: "", unversioned: true }, "2.targets.json"],
  ["tough's names", { names: "tough" }, `targets/${hex("new")}.app/new.txt`],
  ["plain names", { names: "plain" }, "targets/app/new.txt"],
  ["SHA-512", { hash: "sha512" }, `targets/app/${hex("new")}.new.txt`],
  ["PKCS#1 v1.5", { key: { keytype: "rsa", scheme: "rsa-pkcs1v15-sha256" } }, "metadata/2.targets.json"],
])("a repository with %s is kept so, through gc", async (_, shape, path) => {
  const space = await imported(shape);
  expect((await json(space, "plan")).changes).toEqual([]);
  await space.ok(signNew(space));
  await space.ok(["gc", "--artifacts", "--grace", "0s"]);
  expect(Object.keys(space.tree("repository"))).toContain(path);
  await space.ok(["status", "--deep"]);
  await space.ok(["get", "app/old.txt", "--out", "out"]);
});

test("bytes that are listed under SHA-512 alone are known when they are signed again, and other bytes are not", async () => {
  const space = await imported({ hash: "sha512" });
  const sign = (text) => [
    "sign",
    space.write("old.txt", text),
    "--prefix",
    "app",
    "--role",
    "targets",
    "--release",
    "r",
  ];
  expect(await space.run(sign("odd"))).toMatchObject({ code: 1, stderr: expect.stringContaining("other bytes") });
  await space.ok(sign("old"));
  await space.ok(["status", "--deep"]);
});

test("unversioned copies catch up after a job died before it wrote them", async () => {
  const space = await imported({ folder: "", unversioned: true });
  const before = ["targets", "snapshot"].map((role) => [role, space.read(`repository/${role}.json`)]);
  await space.ok(signNew(space));
  for (const [role, text] of before) space.write(`repository/${role}.json`, text);
  await space.ok(["refresh", "--within", "8d"]);
  for (const role of ["targets", "snapshot"])
    expect(space.read(`repository/${role}.json`)).toBe(space.read(`repository/2.${role}.json`));
});

test("a plain name is never given other bytes while it is listed, and status sees a lost copy", async () => {
  const space = await imported({ names: "plain" });
  await space.ok(signNew(space));
  const replace = [...signNew(space, "other"), "--replace"];
  expect(await space.run(replace)).toMatchObject({ code: 1, stderr: expect.stringContaining("plain names") });
  expect(space.read("repository/targets/app/new.txt")).toBe("new");
  rmSync(space.path("repository/targets/app/new.txt"));
  expect(await space.run(["status", "--deep"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("app/new.txt"),
  });
  await space.ok([...replace, "--copies", "none"]);
});

test.skipIf(!pythonTuf.available)(
  "a new root turns consistent snapshots on, and nothing else is published before",
  async () => {
    const space = await imported({ consistent: false });
    expect(await space.run(signNew(space))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("tufseal apply"),
    });
    expect((await json(space, "plan")).changes).toContainEqual(
      expect.objectContaining({ detail: "consistent_snapshot false → true" }),
    );
    await space.ok(["apply", "--yes"]);
    await space.ok(signNew(space));
    expect(await pythonReads(space, "app/old.txt", "app/new.txt")).toEqual({
      "app/old.txt": "old",
      "app/new.txt": "new",
    });
  },
);

test.skipIf(!pythonTuf.available)("bins below targets stay, and take releases with their own key alone", async () => {
  const space = await imported({ bins: true }, ["--key", "file:online.pem"]);
  expect((await json(space, "plan")).changes).toEqual([]);
  await space.ok(signNew(space));
  await space.ok(["refresh", "--within", "31d"]);

  await space.ok(["key", "generate", "file:bins.pem"]);
  const config = space.read("tufseal.yml");
  space.write("tufseal.yml", config.replace(/(bin_keys:\s+- ).*/, "$1file:bins.pem"));
  await space.ok(["apply", "--yes", ...BOTH, "--key", "file:bins.pem"]);
  await space.ok(["rotate", "targets", "--yes", ...BOTH]);
  expect(await pythonReads(space, "app/old.txt", "app/new.txt")).toEqual({
    "app/old.txt": "old",
    "app/new.txt": "new",
  });
  await space.ok(["revoke", "app/old.txt"]);

  space.write("tufseal.yml", config.replace(/ +bin_keys:\s+- .*\n/, ""));
  expect(await space.run(["apply", "--yes", ...BOTH])).toMatchObject({ stderr: expect.stringContaining("bin_keys") });
});

test("with an offline root, roles are renewed for the config's lifetime and never for less than they had", async () => {
  const space = await imported({}, ["--key", "file:online.pem"]);
  space.write("tufseal.yml", space.read("tufseal.yml").replace(/(snapshot:.*?expires: )\w+/s, "$130d"));
  await space.ok(["refresh", "--within", "1y"]);
  const days = (file) => (Date.parse(JSON.parse(space.read(file)).signed.expires) - Date.now()) / 86_400_000;
  expect(days("repository/metadata/timestamp.json")).toBeCloseTo(7, 1);
  expect(days("repository/metadata/2.snapshot.json")).toBeCloseTo(300, 1);
});

test("a key type that cannot be checked is named, and import writes nothing", async () => {
  const space = foreign({ key: { keytype: "sigstore-oidc", scheme: "Fulcio" } });
  const before = space.tree(".");
  const { code, stderr } = await space.run(IMPORT);
  expect({ code, stderr }).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/unsupported key type.*sigstore-oidc/),
  });
  expect(stderr).not.toContain("altered");
  expect(space.tree(".")).toEqual(before);
});

test("import leaves a config that is there, and init leaves a repository without metadata/", async () => {
  const space = await imported({ folder: "" });
  const before = space.tree(".");
  expect(await space.run(IMPORT)).toMatchObject({ code: 1, stderr: expect.stringContaining("exists") });
  await space.run(["init"]);
  expect(space.tree(".")).toEqual(before);
});

test("tough's names can be turned on later, for what is there too, and other jobs keep them", async () => {
  const space = workspace();
  await space.ok(["init"]);
  await space.ok(["sign", space.write("a.txt", "a"), "--prefix", "app/v1"]);
  await space.ok(["sign", space.write("b.txt", "b"), "--prefix", "app/v2", "--copies", "tough"]);
  await space.ok(["sign", space.write("c.txt", "c"), "--prefix", "app/v3"]);
  for (const [index, name] of ["a", "b", "c"].entries())
    expect(space.read(`repository/targets/${hex(name)}.app/v${index + 1}/${name}.txt`)).toBe(name);
});

test("a clone has the copies of targets, and destroy leaves no unversioned role", async () => {
  const space = await imported({ folder: "", unversioned: true, names: "tough" });
  await space.ok(signNew(space));
  await space.ok(["clone", "mirror"]);
  await space.ok(["status", "--deep", "--store", "mirror"]);
  await space.ok(["destroy", "--confirm", "./repository"]);
  expect(Object.keys(space.tree("repository")).filter((name) => name.endsWith(".json"))).toEqual([]);
});
