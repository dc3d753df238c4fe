// test/fixtures/format-1 was written by the first release, and is never rewritten. A new format adds a folder.
import { chmodSync, cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { sha256 } from "../core/metadata/canonical.ts";
import { parseDocument } from "../core/metadata/envelope.ts";
import { PROJECT } from "./support/cli.ts";
import { serveFolder } from "./support/file-server.ts";
import { Site } from "./support/site.ts";

function stored() {
  const ws = new Site({ TUFSEAL_PASSPHRASE_REVIEW: "fixture" });
  cpSync(join(PROJECT, "test/fixtures/format-1"), ws.dir, { recursive: true });
  for (const name of readdirSync(ws.path("keys"))) chmodSync(ws.path("keys", name), 0o600);
  return ws;
}

test("the repository is whole, its releases keep their versions, and the config still describes it", async () => {
  const ws = stored();
  const [status, plan, { releases }] = await Promise.all([
    ws.json(["status", "--deep"]),
    ws.json(["plan"]),
    ws.json(["releases"]),
    ws.ok(["get", "--release", "v2", "--out", "out"]),
  ]);
  expect(status).toMatchObject({ problems: [], artifacts: 3 });
  expect(plan).toMatchObject({ changes: [], blockers: [] });
  expect(releases).toMatchObject(JSON.parse(ws.read("releases.json")));
  expect(ws.read("out/app/v2/two.txt")).toBe("two\n");
  expect((await ws.run(["get", "--release", "v3"])).stderr).toMatch(/revoked/);
});

test("the waiting change is approved with the encrypted key, and more is published on top", async () => {
  const ws = stored();
  expect((await ws.json(["approve", "--yes"])).outcome).toBe("published");
  await ws.ok(["sign", ws.write("four.txt", "four"), "--prefix", "packages"]);
  const { targets } = await ws.json(["list", "--path", "server/*", "--path", "packages/f*"]);
  expect(targets.map(({ name }) => name)).toEqual(["packages/four.txt", "server/three.txt"]);
});

test("the exported change is signed and accepted", async () => {
  const ws = stored();
  await ws.ok(["approve", "--file", "change.json", "--yes"]);
  expect((await ws.json(["accept", "change.json", "--yes"])).outcome).toBe("published");
});

test("the cache is found, and still guards against a rollback", async () => {
  const ws = stored();
  const server = await serveFolder(ws.path("repository"));
  onTestFinished(() => server.close());
  const pin = sha256(parseDocument(Buffer.from(ws.read("root.json")), "root", "root").message);
  cpSync(ws.path("cache"), join(ws.home, ".cache/tufseal/v1", sha256(`${server.url}\nroot ${pin}`)), {
    recursive: true,
  });
  const list = ["list", "--no-config", "--store", server.url, "--root", "root.json"];
  await ws.ok(list);
  expect(server.requests.sort()).toEqual(["metadata/3.root.json", "metadata/timestamp.json"]);
  ws.write("repository/metadata/timestamp.json", ws.read("older-timestamp.json"));
  expect(JSON.parse((await ws.run([...list, "--json"])).stdout).error.code).toBe("rollback");
});

test("a later format is read, and not written to", async () => {
  const ws = stored();
  const { signed } = JSON.parse(ws.read("repository/metadata/timestamp.json"));
  const later = { ...signed, "x-tufseal": { ...signed["x-tufseal"], format: 2 } };
  ws.write("repository/metadata/timestamp.json", ws.signed(later, ["timestamp"]).bytes);
  await ws.ok(["list"]);
  expect((await ws.run(["refresh"])).stderr).toMatch(/format 2.*upgrade tufseal/);
});
