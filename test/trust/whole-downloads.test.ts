import { copyFileSync, mkdirSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { run } from "../../core/engine.ts";
import { type Workspace, workspace } from "../support/cli.ts";
import { type Site, site, team } from "../support/site.ts";

let ws: Site;

async function release(name: string, files: Record<string, string>, more = {}) {
  for (const [file, content] of Object.entries(files)) ws.write(`${name}/${file}`, content);
  return ws.job("sign", { files: [name], release: name, prefix: "app/{release}", ...more });
}

function get(consumer: Workspace, request: object) {
  const settings = { store: ws.path("repository"), trust: { root: ws.path("root.json") }, strip_prefix: true };
  return run("get", { ...settings, parallel: 1, ...request }, { cwd: consumer.dir });
}

beforeAll(async () => {
  ws = await site([team("app")]);
  await release("v1", { a: "1a", z: "1z" });
  await release("v2", { a: "2a", "new/b": "2b", z: "2z" });
});

test("a get that fails for one file leaves the folder as it was", async () => {
  const consumer = workspace();
  await get(consumer, { release: "v1" });
  const { targets } = await release("v3", { a: "3a", "new/b": "3b", z: "3z" });
  rmSync(ws.path(`repository/targets/app/v3/${targets.at(-1).hashes.sha256}.z`));
  await expect(get(consumer, { release: "v3" })).rejects.toMatchObject({ code: "not-found" });
  expect([readdirSync(consumer.dir), consumer.read("a")]).toEqual([["a", "z"], "1a"]);
  await get(consumer, { release: "v2" });
  expect([readdirSync(consumer.dir), consumer.read("z")]).toEqual([["a", "new", "z"], "2z"]);
});

test("a get that fails while files take their names puts the old ones back", async () => {
  const consumer = workspace();
  consumer.write("a", "old");
  const emit = ({ done, total }) => done === total && mkdirSync(consumer.path("z"));
  const request = { store: ws.path("repository"), trust: { root: ws.path("root.json") }, strip_prefix: true };
  const getting = run("get", { ...request, release: "v2" }, { cwd: consumer.dir, emit });
  await expect(getting).rejects.toThrow("z is a folder");
  expect([readdirSync(consumer.dir), consumer.read("a")]).toEqual([["a", "z"], "old"]);
});

test("a get writes over neither its pin, its config, its keys nor its cache", async () => {
  const names = ["root.json", "real.json", "tufseal.yml", "keys/a.pub", "keys/a.v1.pub", "cache/v1/x"];
  await release("own", Object.fromEntries(names.map((name) => [name, "theirs"])));
  const consumer = workspace();
  copyFileSync(ws.path("root.json"), consumer.path("real.json"));
  symlinkSync("real.json", consumer.path("root.json"));
  for (const name of ["keys/a.pub", "keys/a.v1.pub"]) consumer.write(name, "mine");
  consumer.write(
    "tufseal.yml",
    JSON.stringify({ store: ws.path("repository"), keys: "file:keys/a.pub", cache: "cache" }),
  );
  const request = { release: "own", strip_prefix: true };
  await run("list", {}, { cwd: consumer.dir });
  const before = consumer.tree();
  for (const name of names) {
    const refusal = { code: "refused", message: expect.stringMatching(/would be written (over|into) .*--out/) };
    await expect(run("get", { ...request, globs: name }, { cwd: consumer.dir }), name).rejects.toMatchObject(refusal);
  }
  expect(consumer.tree()).toEqual(before);
  await run("get", { ...request, out: "elsewhere" }, { cwd: consumer.dir });
});

test("a release may ship the very root that is pinned", async () => {
  await release("same", { "root.json": ws.read("root.json") });
  const consumer = workspace();
  const root = consumer.write("root.json", ws.read("root.json"));
  expect((await get(consumer, { release: "same", trust: { root } })).files).toMatchObject([{ path: root }]);
});

test("a get that would skip every file fails, unless it asks for none", async () => {
  await release("hosted", { a: "elsewhere" }, { upload: false });
  const request = { release: "hosted", skip_unstored: true };
  await expect(get(workspace(), request)).rejects.toThrow(/no file can be fetched.*--skip-download/);
  expect((await get(workspace(), { release: "hosted", skip_download: true })).files).toHaveLength(1);
});
