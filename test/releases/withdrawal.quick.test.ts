// Where a withdrawal meets a restoration, a waiting change or a channel.
import { existsSync } from "node:fs";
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
