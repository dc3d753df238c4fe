import { readdirSync, renameSync, symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { run } from "../../core/index.ts";
import { workspace } from "../support/cli.ts";

const INSIDE = { code: "refused", message: expect.stringContaining("would be inside the store") };

function folder() {
  const ws = workspace();
  return { ws, call: (name, request = {}) => run(name, { cache: "none", ...request }, { cwd: ws.dir }) };
}

test.each([".", "..", "keys", "alias"])(
  "init with the store %s writes nothing, since the keys would be in it",
  async (store) => {
    const { ws, call } = folder();
    symlinkSync(".", ws.path("alias"));
    await expect(call("init", { store })).rejects.toMatchObject(INSIDE);
    expect(readdirSync(ws.dir)).toEqual(["alias"]);
    expect((await call("init", { store: "keys-and-more" })).outcome).toBe("published");
  },
);

test("no key is made or imported inside a store, even one that the request does not name", async () => {
  const { ws, call } = folder();
  await call("init");
  await call("clone", { dest: "copy" });
  const before = [ws.tree("repository"), ws.tree("copy")];
  for (const ref of ["file:repository/new.pem", "file:copy/deep/new.pem"]) {
    await expect(call("keyGenerate", { ref })).rejects.toMatchObject(INSIDE);
    await expect(call("keyImport", { file: "keys/root.pem", ref, config: false })).rejects.toMatchObject(INSIDE);
  }
  ws.write("tufseal.yml", ws.read("tufseal.yml").replace("keys/releases.pem", "repository/releases.pem"));
  await expect(call("apply", { yes: true, witness: "releases" })).rejects.toThrow(/repository.releases\.pem/);
  expect([ws.tree("repository"), ws.tree("copy")]).toEqual(before);
  await call("keyImport", { file: "keys/root.pub", ref: "file:repository/root.pub" });
});

test("a clone does not go to a folder that holds the keys", async () => {
  const { ws, call } = folder();
  await call("init");
  for (const dest of [".", "keys"]) await expect(call("clone", { dest })).rejects.toMatchObject(INSIDE);
  expect(ws.exists("metadata")).toBe(false);
});

test("a store that holds its keys already can still be signed, but gets no new key", async () => {
  const { ws, call } = folder();
  await call("init");
  renameSync(ws.path("keys"), ws.path("repository/keys"));
  ws.write("tufseal.yml", ws.read("tufseal.yml").replaceAll("file:keys/", "file:repository/keys/"));
  expect((await call("sign", { files: ws.write("app.tgz", "app") })).outcome).toBe("published");
  const before = ws.tree("repository");
  await expect(call("rotate", { role: "releases", yes: true })).rejects.toMatchObject(INSIDE);
  expect(ws.tree("repository")).toEqual(before);
});
