// Where a withdrawal meets a restoration, a waiting change or a channel.
import { existsSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { hex } from "../support/foreign.ts";
import { project } from "../support/projects.ts";
import { ONLINE } from "../support/site.ts";

test("a release stays incomplete when another one restores the file that both lost", async () => {
  const s = await project();
  const release = (name: string, more = {}) =>
    s.release(name, { prefix: "app", ...more }, { shared: "same", [name]: name });
  for (const name of ["one", "two"]) await release(name);
  await s.job("revoke", { targets: "app/shared" });
  await release("one", { restore: true });
  await expect(s.promote("two")).rejects.toThrow(/"two" is incomplete/);
  await release("two", { restore: true });
  expect((await s.promote("two")).targets).toHaveLength(2);
  expect(await s.releases()).toEqual(["one", "two"]);
});

test.each([
  ["refresh", (s) => s.job("refresh", { keys: ONLINE })],
  ["the next release", (s) => s.release("v2", { keys: ["app", ...ONLINE] })],
])("%s names the copies that were promoted while the revocation that it publishes waited", async (_, publish) => {
  const s = await project();
  await s.release("v1");
  expect((await s.job("revoke", { release: "v1", keys: ["app"] })).outcome).toBe("parked");
  await s.promote("v1", { keys: ["stable", ...ONLINE] });
  expect((await publish(s)).problems).toEqual([expect.stringContaining('"stable/app/a"')]);
});

test("a copy that goes with an emptied role loses its further names", async () => {
  const s = await project();
  await s.configure((config) => Object.assign(config, { copies: "tough" }));
  await s.release("v1");
  await s.promote("v1");
  const path = s.path(`repository/targets/${hex("a of v1")}.stable/app/a`);
  expect(existsSync(path)).toBe(true);
  await s.job("apply", { empty: "app", yes: true });
  expect(existsSync(path)).toBe(false);
});

test("a pruned release's revocation that went stale while it waited is reported, until it is made again", async () => {
  const s = await project();
  for (const name of ["one", "two"]) await s.release(name, { keep: 1 });
  expect((await s.job("revoke", { release: "one", keys: ["app"] })).outcome).toBe("parked");
  await s.job("rotate", { role: "app", yes: true });
  expect((await s.job("status", {})).problems).toEqual([expect.stringContaining("is stale")]);
  await s.job("revoke", { release: "one" });
  expect((await s.job("status", {})).problems).toEqual([]);
});

test("a release that has lost every file in its bins is incomplete once it gets a late part", async () => {
  const s = await project(16);
  await s.release("one", { prefix: "app" }, ["a"]);
  await s.release("two", { prefix: "app", replace: true }, ["a"]);
  await s.release("one", { prefix: "app" }, ["late"]);
  expect((await s.job("releases", { paths: "app/**", latest: true })).releases).toMatchObject([{ release: "two" }]);
  await expect(s.promote("one")).rejects.toThrow(/"one" is incomplete/);
});

test("a release keeps its position when it loses a part that was drafted earlier, and gets it back", async () => {
  const s = await project();
  await s.release("two", { draft: true }, ["early"]);
  for (const name of ["one", "two"]) await s.release(name);
  await s.job("revoke", { targets: "app/two/early" });
  expect(await s.releases()).toEqual(["one", "two"]);
  await s.release("two", { restore: true }, ["early"]);
  expect(await s.releases()).toEqual(["one", "two"]);
});

test("a late part of a release that has lost a file does not prune the latest", async () => {
  const s = await project();
  await s.release("v1.0.0");
  await s.release("v2.0.0", {}, ["a", "b"]);
  await s.job("revoke", { targets: "app/v2.0.0/b" });
  expect((await s.release("v2.0.0", { keep: 1 }, ["late"])).retired).toBeUndefined();
});

test("a channel does not go back to a release that has the very file which is revoked there", async () => {
  const s = await project();
  for (const name of ["v1", "v2"]) {
    await s.release(name, {}, { a: "same" });
    await s.promote(name);
  }
  const { problems } = await s.job("revoke", { targets: "stable/app/a", roll_back: true });
  expect(problems).toEqual([expect.stringContaining("was not rolled back")]);
  expect(await s.names()).toEqual(["app/v1/a", "app/v2/a"]);
});

test("a draft's part does not list a release that has handed on all its names", async () => {
  const s = await project();
  for (const name of ["one", "two"]) await s.release(name, { prefix: "app", moving: "a" });
  await s.release("one", { prefix: "app", draft: true }, ["late"]);
  expect(await s.releases()).toEqual(["two"]);
});

test("a copy goes with an emptied role although a revoked release had the same file", async () => {
  const s = await project();
  for (const name of ["one", "two"]) await s.release(name, { prefix: "app" }, { a: "same" });
  await s.promote("one");
  await s.job("revoke", { release: "two" });
  await s.job("apply", { empty: "app", yes: true });
  expect(await s.names()).toEqual([]);
});

test("a restoration that went stale while it waited is reported, until it is made again", async () => {
  const s = await project();
  for (const name of ["one", "two"]) await s.release(name, { keep: 1 });
  expect((await s.release("one", { restore: true, keys: ["app"] })).outcome).toBe("parked");
  await s.job("rotate", { role: "app", yes: true });
  expect((await s.job("status", {})).problems).toEqual([expect.stringContaining("is stale")]);
  await s.release("one", { restore: true });
  expect((await s.job("status", {})).problems).toEqual([]);
});

test("keep leaves a pruned release's late draft part, although another pruned release has that file", async () => {
  const s = await project();
  await s.release("one", { prefix: "app" }, { a: "first" });
  await s.release("two", { prefix: "app" }, { b: "shared" });
  await s.release("one", { prefix: "app", draft: true }, { b: "shared" });
  await s.release("three", { prefix: "app", keep: 1 }, { c: "third" });
  expect(await s.releases()).toEqual(["three"]);
  expect((await s.job("status", {})).drafts).toHaveLength(1);
});

test("a revocation outlives a recovery also in a bin whose newest version is lost", async () => {
  const s = await project(4);
  await s.release("v1", {}, ["a", "b", "c", "d"]);
  const snapshot = String(s.live("snapshot").signed.version);
  const { roles } = await s.job("revoke", { release: "v1" });
  const { role, version } = roles.find((one) => one.role.startsWith("app-"));
  rmSync(s.path(`repository/metadata/${version}.${role}.json`));
  await s.job("recover", { snapshot, yes: true });
  expect(await s.names()).toEqual([]);
});
