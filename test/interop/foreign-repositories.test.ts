import { describe, expect, onTestFinished, test } from "vitest";
import { parseJson } from "../../core/metadata/parse-json.ts";
import { PROJECT, workspace } from "../support/cli.ts";
import { python, pythonTuf, runPeer, serveFolder, tough, tuftool } from "../support/peers.ts";

async function must(program: string, ...args: string[]) {
  const { ok, stderr } = await runPeer(program, args);
  if (!ok) throw new Error(stderr);
}

/** The `signed` part of each role's newest file, with large integers exact. */
function newest(ws) {
  const files = Object.keys(ws.tree("repository/metadata")).filter((name) => name.endsWith(".json"));
  const read = (name) => parseJson(Buffer.from(ws.read(`repository/metadata/${name}`)), name).signed;
  const roles = files.map((name) => [name.replace(/^\d+\.|\.json$/g, ""), read(name)]);
  return Object.fromEntries(roles.sort(([, a], [, b]) => a.version - b.version));
}

/** Each plain value by its path, less those that a new version changes. */
function lasting(value, path = "") {
  if (/^\/\w+\/(version|expires|spec_version)$|\/meta\/[^/]+\/(version|length|hashes)$/.test(path)) return [];
  if (typeof value !== "object" || value === null) return [`${path} = ${value}`];
  return [path, ...Object.entries(value).flatMap(([key, member]) => lasting(member, `${path}/${key}`))];
}

async function serve(ws) {
  const server = await serveFolder(ws.path("repository"));
  onTestFinished(server.close);
  return server.url;
}

describe.skipIf(!python)("a repository that python-tuf wrote", () => {
  const ROOT = "repository/metadata/1.root.json";
  const keys = ["root", "targets", "snapshot", "timestamp", "app"].flatMap((role) => [
    "--key",
    `file:keys/${role}.pem`,
  ]);
  const store = ["--store", "repository", "--root", ROOT];

  async function written(layout: string) {
    const ws = workspace();
    await must(python, `${PROJECT}/test/support/peers/python_repository.py`, ws.dir, layout);
    return ws;
  }

  test.each(["consistent", "plain"])("is read (%s snapshots)", async (layout) => {
    const ws = await written(layout);
    await ws.ok(["get", "top.txt", "app/old.txt", "--store", await serve(ws), "--root", ROOT, "--out", "out"]);
    expect([ws.read("out/top.txt"), ws.read("out/app/old.txt")]).toEqual(["top.txt", "app/old.txt"]);
    expect(await ws.json(["status", "--deep", ...store])).toMatchObject({ artifacts: 2, problems: [] });
  });

  test("keeps every field through sign and refresh, and python-tuf goes on from its cache", async () => {
    const ws = await written("consistent");
    const client = { url: await serve(ws), root: ws.path(ROOT), cache: ws.path("peer") };
    await pythonTuf.read({ ...client, names: ["app/old.txt"] });
    const before = newest(ws);
    await ws.ok(["sign", ws.write("new.txt", "new"), "--prefix", "app", ...store, ...keys]);
    await ws.ok(["sign", ws.write("old.txt", "app/old.txt"), "--prefix", "app", "--release", "v2", ...store, ...keys]);
    await ws.ok(["refresh", "--within", "400d", ...store, ...keys]);
    const after = newest(ws);
    for (const role of Object.keys(before)) expect(after[role].version, role).toBeGreaterThan(1);
    expect(lasting(before).filter((line) => !lasting(after).includes(line))).toEqual([]);
    expect(lasting(before)).toContain(`/targets/delegations/roles/0/x-edge/big = ${2n ** 70n}`);
    expect(await pythonTuf.read({ ...client, names: ["app/new.txt", "app/old.txt", "top.txt"] })).toEqual({
      "app/new.txt": "new",
      "app/old.txt": "app/old.txt",
      "top.txt": "top.txt",
    });
  });

  test("without consistent snapshots is not published into, since no write to it could be atomic", async () => {
    const ws = await written("plain");
    const before = ws.tree("repository");
    const outcome = await ws.run(["sign", ws.write("new.txt", "new"), "--prefix", "app", ...store, ...keys]);
    expect(outcome).toMatchObject({ code: 1, stderr: expect.stringMatching(/consistent/) });
    expect(ws.tree("repository")).toEqual(before);
  });
});

describe.skipIf(!tuftool)("a repository that tuftool wrote", () => {
  test("is read and published into, and tuftool then reads it and publishes into it again", async () => {
    const ws = workspace();
    const [root, key] = [ws.path("root.json"), ws.path("key.pem")];
    const roles = ["root", "targets", "snapshot", "timestamp"];
    const versions = (version) =>
      roles.slice(1).flatMap((role) => [`--${role}-expires`, "in 3 weeks", `--${role}-version`, version]);
    const signing = ["--root", root, "--key", key, "--outdir", ws.path("repository")];
    await must(tuftool, "root", "init", root);
    await must(tuftool, "root", "expire", root, "in 6 weeks");
    for (const role of roles) await must(tuftool, "root", "set-threshold", root, role, "1");
    await must(tuftool, "root", "gen-rsa-key", root, key, ...roles.flatMap((role) => ["--role", role]));
    await must(tuftool, "root", "sign", root, "--key", key);
    ws.write("first/old.txt", "old");
    await must(tuftool, "create", ...signing, "--add-targets", ws.path("first"), ...versions("1"));

    const url = await serve(ws);
    const consumer = ["--store", url, "--root", root];
    await ws.ok(["get", "old.txt", ...consumer, "--out", "out"]);
    expect(ws.read("out/old.txt")).toBe("old");

    const publisher = ["--role", "targets", "--store", "repository", "--root", root, "--key", `file:${key}`];
    const before = newest(ws);
    expect(before.targets.expires, "tuftool writes fractions of a second").toMatch(/\.\d+Z$/);
    await ws.ok(["sign", ws.write("new.txt", "new"), ...publisher]);
    expect(lasting(newest(ws))).toEqual(expect.arrayContaining(lasting(before)));
    const names = ["old.txt", "new.txt"];
    expect(await tough.read({ url, root, names })).toEqual({ "old.txt": "old", "new.txt": "new" });

    ws.write("later/later.txt", "later");
    const update = ["--metadata-url", `${url}/metadata/`, "--add-targets", ws.path("later")];
    await must(tuftool, "update", ...signing, ...update, ...versions("3"));
    await ws.ok(["sign", ws.write("last.txt", "last"), ...publisher]);
    const { targets } = await ws.json(["list", ...consumer]);
    expect(targets.map(({ name }) => name)).toEqual(["last.txt", "later.txt", "new.txt", "old.txt"]);
    expect(await tough.read({ url, root, names: ["later.txt", "last.txt"] })).toEqual({
      "later.txt": "later",
      "last.txt": "last",
    });
  });
});
