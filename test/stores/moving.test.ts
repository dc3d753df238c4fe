import { cpSync, rmSync, symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { type Host, run } from "../../core/index.ts";
import { entries, flipByte, loggedSite, release, verified } from "../history/support.ts";
import { project } from "../support/projects.ts";
import { daysFromNow, Killed, ONLINE, once, SWAP } from "../support/site.ts";
import { GIT_FILE, gitFilePlace } from "../support/stores.ts";

const MOVED = /has moved from .*repository to .*new: set the store/;
const move = (s, hooks = {}, dest = "./new") => s.job("clone", { dest, move: true }, hooks);
const useStore = (s, store: string) => s.configure((config) => Object.assign(config, { store }));

test("a move takes the pending changes along, and the old store refuses every write but a clone's", async () => {
  const s = await project(2);
  for (const name of ["v1", "v2"]) await s.release(name);
  const { digest } = (await s.release("q1", { prefix: "qa/{release}", keys: ["first"] })).pending[0];
  expect(await move(s)).toMatchObject({ movedFrom: s.path("repository") });
  const writes = {
    revoke: { release: "v1" },
    promote: { release: "v1", to: "stable/app" },
    sign: { ...s.file("qa/a"), keys: ["first"] },
    approve: { expect: digest },
    reject: { role: "qa" },
    ...{ refresh: {}, gc: {}, init: {}, apply: { yes: true }, rotate: { role: "app", yes: true } },
    recover: { snapshot: "2", yes: true },
  };
  const before = s.tree("repository");
  for (const [name, input] of Object.entries(writes)) await expect(s.job(name, input), name).rejects.toThrow(MOVED);
  await expect(move(s, {}, "./other")).rejects.toThrow(MOVED);
  expect(s.tree("repository")).toEqual(before);

  await useStore(s, "./new");
  expect((await s.job("approve", { expect: digest })).outcome).toBe("published");
  await s.job("revoke", { release: "v1" });
  expect((await s.job("status", { deep: true })).problems).toEqual([]);
  expect(s.exists("new/metadata/2.snapshot.json")).toBe(true);
  await s.job("clone", { dest: "./repository" });
  await useStore(s, "./repository");
  expect(await s.names()).toEqual(["app/v2/a", "qa/q1/a"]);
  expect(await s.job("status", {})).toMatchObject({ problems: [], pending: [] });
  await s.job("gc", { grace: "0s" });
  await expect(s.job("revoke", { release: "v2" })).rejects.toThrow(MOVED);
  expect((await move(s)).sent).toBe(0);

  await useStore(s, "./new");
  await move(s, {}, "./repository");
  await expect(s.release("v3")).rejects.toThrow("has moved");
  await useStore(s, "./repository");
  expect((await s.release("v3")).outcome).toBe("published");
});

test.each([
  ["publish", SWAP, undefined],
  ["park", /^swap pending/, ["app"]],
])(
  "a job that is about to %s when the store moves fails, and keeps no clone from the old store",
  async (_, write, keys) => {
    const s = await project();
    await expect(
      s.release(
        "v1",
        { keys },
        ["a"],
        once(write, () => move(s)),
      ),
    ).rejects.toThrow(MOVED);
    await useStore(s, "./new");
    await s.release("v2");
    await s.job("clone", { dest: "./repository" });
    await useStore(s, "./repository");
    expect(await s.names()).toEqual(["app/v2/a"]);
  },
);

test("what is published while the move copies is in the new store", async () => {
  const s = await project();
  await s.release("v1");
  await move(
    s,
    once(/store\.moved/, () => s.job("revoke", { release: "v1" })),
  );
  await useStore(s, "./new");
  expect(await s.names()).toEqual([]);
});

test("a move that is killed leaves at most one store to write to, and is finished even once the timestamp has expired", async () => {
  const s = await project();
  await s.release("v1", { keys: ["app"] });
  cpSync(s.path("repository"), s.path("saved"), { recursive: true });
  const isOpen = (store: string) =>
    run("refresh", { store, cache: "none", keys: [] }, { cwd: s.dir } as Host).then(Boolean, () => false);
  for (const [write, open] of [
    [/store\.moved/, [true, false]],
    [SWAP, [false, false]],
    [/^remove/, [false, true]],
  ] as const) {
    for (const folder of ["repository", "new"]) rmSync(s.path(folder), { recursive: true, force: true });
    cpSync(s.path("saved"), s.path("repository"), { recursive: true });
    await expect(
      move(
        s,
        once(write, () => Promise.reject(new Killed())),
      ),
    ).rejects.toThrow(Killed);
    expect([await isOpen("./repository"), await isOpen("./new")]).toEqual(open);
    await move(s, open[0] ? {} : { now: daysFromNow(3) });
    await useStore(s, "./new");
    await s.job("refresh", { keys: ONLINE });
    expect(await s.names()).toEqual(["app/v1/a"]);
    await useStore(s, "./repository");
  }
});

test("the log goes on in the new store, and a damaged one is moved as it is", async () => {
  const s = await loggedSite();
  await release(s, "v1");
  await s.job("refresh", {});
  await release(s, "v2");
  await move(s);
  await useStore(s, "./new");
  await s.job("refresh", {});
  expect((await verified(s)).problems ?? []).toEqual([]);
  expect(await entries(s, { release: "v2" })).toMatchObject([{ index: expect.any(Number) }]);
  flipByte(s, "new/history/checkpoint");
  await move(s, {}, "./third");
  expect(s.tree("third/history")).toEqual(s.tree("new/history"));
});

test("a store is not moved to itself under another name, nor to another repository", async () => {
  const [s, other] = [await project(), await project()];
  symlinkSync(s.path("repository"), s.path("link"));
  for (const dest of ["./repository", "./link"]) await expect(move(s, {}, dest)).rejects.toThrow("is the store itself");
  await expect(move(s, {}, other.path("repository"))).rejects.toThrow("holds another repository");
  for (const one of [s, other]) expect((await one.release("v1")).outcome).toBe("published");
});

test.skipIf(!GIT_FILE.available)("a store moves to a git branch, and on from there", async () => {
  const [s, { store }] = [await project(), await gitFilePlace()];
  s.env.PATH = process.env.PATH;
  await s.release("v1", { keys: ["app"] });
  await move(s, {}, store);
  await useStore(s, store);
  await move(s);
  await expect(s.release("v2")).rejects.toThrow("has moved from git+file:");
  await useStore(s, "./repository");
  await move(s, {}, store);
  await useStore(s, store);
  await expect(s.release("v2")).rejects.toThrow("has moved from git+file:");
  await useStore(s, "./new");
  await s.job("refresh", {});
  expect(await s.served("app/v1/a")).toBe("a of v1");
});
