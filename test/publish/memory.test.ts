// A publisher with a cache refuses a store that is older than what it has seen or written. No Vault is involved.
import { cpSync, rmSync, symlinkSync } from "node:fs";
import { expect } from "vitest";
import { actionOk, runAction } from "../support/action.ts";
import { served, test } from "../support/clients-of.ts";
import { backUp, liveSnapshot, machine } from "../support/restores.ts";
import { site, team } from "../support/site.ts";

const ROLLBACK = { code: "rollback", message: expect.stringMatching(/this machine has seen.*tufseal recover/) };

/** `restore` undoes whatever follows the release of app/bad. */
async function released() {
  const s = await site([team("app"), team("lib")]);
  await s.job("sign", { ...s.file("app/bad"), release: "v1" });
  return { s, restore: backUp(s), here: machine(s, "here"), there: machine(s, "there") };
}

test("every kind of write refuses a store that has lost what this machine wrote, and changes nothing", async () => {
  const { s, restore, here } = await released();
  await here("revoke", { release: "v1" });
  restore();
  const before = s.tree("repository");
  for (const [name, request] of [
    ["sign", s.file("lib/1")],
    ["sign", { ...s.file("lib/1"), keys: "file:keys/lib.pem" }],
    ["sign", { ...s.file("app/bad"), release: "v1" }],
    ["refresh", {}],
    ["rotate", { role: "timestamp", yes: true }],
    ["apply", { yes: true }],
    ["gc", { artifacts: true }],
  ])
    await expect(here(name, request), name).rejects.toMatchObject(ROLLBACK);
  expect(s.tree("repository")).toEqual(before);
});

test("a folder is remembered through any link to it", async () => {
  const { s, restore, here } = await released();
  await here("revoke", { release: "v1" });
  restore();
  symlinkSync("repository", s.path("link"));
  await expect(here("sign", { ...s.file("lib/1"), store: "link" })).rejects.toMatchObject(ROLLBACK);
});

test("the command and the Action remember in the user's cache folder", async () => {
  const { s, restore } = await released();
  await actionOk(s, { command: "revoke", release: "v1" });
  restore();
  expect(await s.refused(["refresh"])).toMatchObject(ROLLBACK);
  expect((await runAction(s, { command: "refresh" })).code).toBe(1);
});

test.each([
  ["written", (here) => here("revoke", { release: "v1" })],
  ["only read", (here, there) => there("revoke", { release: "v1" }).then(() => here("list"))],
])("what was %s is remembered after the pin has moved", async (_, learn) => {
  const { s, here, there } = await released();
  const first = s.read("root.json");
  await there("rotate", { role: "root", yes: true });
  s.write("root.json", first);
  const restore = backUp(s);
  await learn(here, there);
  restore();
  cpSync(s.path("repository/metadata/2.root.json"), s.path("root.json"));
  // A reader with the new pin accepts the old state, and must not make the publisher forget.
  await here("list");
  await expect(here("sign", s.file("lib/1"))).rejects.toMatchObject(ROLLBACK);
});

test("a rollback is refused although jobs with no cache have published past the remembered version", async () => {
  const { s, restore, here } = await released();
  await here("revoke", { release: "v1" });
  restore();
  for (const name of ["lib/1", "lib/2", "lib/3"]) await s.job("sign", s.file(name));
  await expect(here("sign", s.file("lib/4"))).rejects.toThrow(/an older app\.json/);
});

test("jobs that share a cache and race all publish", async () => {
  const { s, here } = await released();
  const names = ["app/1", "app/2", "lib/1", "lib/2"];
  await Promise.all(names.map((name) => here("sign", s.file(name))));
  expect(await served(s, ...names)).toEqual(names);
});

test("a repository that is started again with the same keys is no rollback, on any machine", async () => {
  const { s, here, there } = await released();
  for (const job of [here, there]) await job("sign", s.file(`lib/${job === here}`));
  await here("destroy", { confirm: "./repository" });
  rmSync(s.path("root.json"));
  await here("init");
  for (const job of [here, there]) expect((await job("sign", s.file(`app/${job === here}`))).outcome).toBe("published");
});

test.each([
  ["wrote the lost versions", true],
  ["never saw the lost versions", false],
])("recover on a machine that %s signs ones that other publishers and clients accept", async (_, saw) => {
  const { s, restore, here, there } = await released();
  for (const name of ["lib/1", "lib/2", "app/2"]) await (saw ? here : there)("sign", s.file(name));
  await there("list");
  await served(s, "lib/1", "app/2");
  restore();
  await here("recover", { snapshot: liveSnapshot(s), yes: true });
  await there("sign", s.file("lib/3"));
  expect((await there("list")).targets.map(({ name }) => name)).toEqual(["app/bad", "lib/3"]);
  expect(await served(s, "app/bad", "lib/1", "lib/3")).toEqual(["app/bad", "absent", "lib/3"]);
});

test("the state from before a recovery is a rollback too", async () => {
  const { restore, here } = await released();
  await here("recover", { snapshot: "1", yes: true });
  restore();
  await expect(here("refresh")).rejects.toMatchObject(ROLLBACK);
});

test("recover shows what a backup brings back and loses before it asks for consent", async () => {
  const { s, restore, here } = await released();
  await here("sign", { ...s.file("app/bad", "mended"), release: "v2", replace: true });
  await here("sign", s.file("lib/1"));
  restore();
  await expect(here("recover", { snapshot: liveSnapshot(s) })).rejects.toThrow(/--yes/);
  expect(here.warnings.join("\n")).toMatch(/no longer get .*"lib\/1".*clients get .*"app\/bad" in app\) again/s);
});

test("recover asks for a root that this machine has seen and the backup lacks, whatever the pin", async () => {
  const { s, restore, here } = await released();
  const first = s.read("root.json");
  await here("rotate", { role: "targets", yes: true });
  restore();
  s.write("root.json", first);
  await expect(here("recover", { snapshot: liveSnapshot(s), yes: true })).rejects.toThrow("2.root.json");
});
