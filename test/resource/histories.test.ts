import { rmSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { GitRepository } from "../generate/concourse/git-resource.ts";
import { History } from "../generate/concourse/history.ts";
import { workspace } from "../support/cli.ts";
import { keyFiles, PUBLISHER, teams } from "../support/teams.ts";

/** Plays steps on an empty history: `check`, or the params of a put. */
async function newHistory(resource, steps) {
  const history = new History();
  const latest = [];
  for (const step of steps) {
    history.save(step === "check" ? await resource.check(history.latest) : [(await resource.put(step)).version]);
    latest.push(history.latest);
  }
  return { history, latest };
}

describe("a new history", () => {
  test("of releases has the latest on top at every step, whichever script runs first", async () => {
    const { all, build } = await teams();
    const [old, last] = [build("v1"), build("v2")];
    const versions = [(await all.put(old)).version, (await all.put(last)).version];
    for (const steps of [
      [old, "check"],
      [last, old, "check"],
    ]) {
      expect((await newHistory(all, steps)).latest).toEqual(steps.map(() => versions[1]));
    }
    expect((await newHistory(all, ["check", old, "check"])).history.versions).toEqual(versions);
  });

  test("of pending changes ends with the one that waits", async () => {
    const { all, build } = await teams();
    const pending = all.with({ watch: "pending" });
    const [old, last] = ["v1", "v2"].map((name) => ({ ...build(name), config: undefined, keys: keyFiles("app") }));
    await pending.put(old);
    await all.with({ watch: "state" }).put({ refresh: true, keys: PUBLISHER });
    const { version } = await pending.put(last);
    for (const steps of [
      ["check", old, "check"],
      [old, "check"],
      [last, "check", old, "check"],
    ]) {
      expect((await newHistory(pending, steps)).history.latest).toEqual(version);
    }
  });

  test("of pending changes has those before the one that started it", async () => {
    const { all, build } = await teams();
    const pending = all.with({ watch: "pending" });
    const [old, last] = ["v1", "v2"].map((name) => ({ ...build(name), config: undefined, keys: keyFiles("app") }));
    const versions = [(await pending.put(old)).version, (await pending.put(last)).version];
    expect((await newHistory(pending, [last, "check"])).history.versions).toEqual(versions);
  });
});

test("with require_pin, a job gets only what was pinned, be it revoked or stale", async () => {
  const { all, build, space } = await teams();
  const { version } = await all.put(build("v1"));
  const releases = all.with({ require_pin: true });
  const [listed, latest] = await releases.check();
  expect(listed).toEqual(version);
  expect(await releases.fails("in", { version: latest })).toContain("acts on a pinned release");
  expect(await releases.fails("out", { params: build("v2") })).toContain("takes no put");

  const parked = await all
    .with({ watch: "pending" })
    .put({ ...build("v2", undefined, "dual"), keys: keyFiles("first") });
  await space.ok(["sign", space.write("other.tgz", "other"), "--prefix", "dual"]);
  expect(await releases.with({ watch: "pending" }).check(latest)).toEqual([parked.version, latest]);

  await space.ok(["revoke", "--release", "v1"]);
  expect(await releases.check({ release: "v1" })).toEqual([{ release: "v1" }, latest]);
  expect((await releases.get(version, { name_only: true })).read(".tufseal/release")).toBe("v1");
});

test("verify fails for a cached release that was revoked, and for files that a step changed", async () => {
  const { all, build, space } = await teams();
  const { version } = await all.put(build("v1", { "app.tgz": "app", release: "an artifact", "a/b.txt": "b" }));
  await all.get(version, undefined, space.path("whole"));
  await all.get(version, { globs: "*.tgz" }, space.path("part"));
  expect(await all.put({ verify: "whole" })).toMatchObject({ version, metadata: { verified: "3" } });
  expect((await all.put({ verify: "part" })).metadata.verified).toBe("1");

  const fails = (params, resource = all) => resource.fails("out", { params });
  space.write("whole/a/b.txt", "changed");
  expect(await fails({ verify: "whole" })).toContain('"a/b.txt" differs from what was signed');
  expect(await fails({ verify: "keys" })).toContain("must name a get of a release");
  expect(await fails({ verify: "part", gc: true })).toContain("params.gc does not go with params.verify");
  expect(await fails({ verify: "part" }, all.with({ watch: "state" }))).toContain("watch: releases");
  await space.ok(["revoke", "--release", "v1"]);
  expect(await fails({ verify: "part" })).toMatch(/v1.*revoked/);
});

test("watch: tags waits for a new tag, then reports it until it is built or deleted", async () => {
  const { all, build } = await teams();
  const project = new GitRepository(workspace());
  const tags = { uri: project.space.dir, filter: "v*" };
  const [patient, hasty] = [tags, { ...tags, wait: "0s" }].map((one) => all.with({ watch: "tags", tags: one }));
  project.git(["tag", "v0"]);
  const [start] = await patient.check();
  for (const tag of ["other", "v1", "v2@1", "v3"]) project.git(["tag", tag]);
  const [, waiting] = await patient.check(start);
  expect(await patient.check(waiting)).toEqual([waiting]);
  await patient.get(waiting);

  await all.with({ watch: "pending" }).put({ ...build("v1"), config: undefined, keys: keyFiles("app") });
  const [, late] = await hasty.check(waiting);
  expect(await hasty.fails("in", { version: late })).toContain("never released: v2@1, v3.");
  expect(await patient.check(late)).toEqual([late]);
  await all.put(build("v3", undefined, "lib"));
  project.git(["tag", "--delete", "v2@1"]);
  const [, done] = await hasty.check(late);
  expect(Object.keys(done)).toEqual(["at", "seen"]);

  rmSync(project.space.dir, { recursive: true });
  expect(await hasty.fails("check", { version: done })).toContain("cannot list the git repository's tags");
});

test("watch: tags does not report a release that was revoked before a check saw it", async () => {
  const { all, build } = await teams();
  const project = new GitRepository(workspace());
  const tags = all.with({ watch: "tags", tags: { uri: project.space.dir, prefix: "cli@", wait: "0s" } });
  const [start] = await tags.check();
  for (const tag of ["cli@", "cli@v1", "cli@v2"]) project.git(["tag", tag]);
  await all.put(build("v1"));
  await all.with({ watch: "state" }).put({ config: "tufseal.yml", revoke: { release: "v1" } });
  const [, late] = await tags.check(start);
  expect(await tags.fails("in", { version: late })).toContain("never released: cli@, cli@v2.");
});

test("a put that finds no such release or pending change does not blame the step's inputs", async () => {
  const { all, build } = await teams();
  await all.put(build("v1"));
  for (const params of [{ revoke: { release: "v9" } }, { approve: { expect: "0".repeat(64) } }]) {
    const error = await all.with({ watch: "state" }).fails("out", { params: { config: "tufseal.yml", ...params } });
    expect(error).toMatch(/is not published|no pending change/);
    expect(error).not.toContain("inputs");
  }
});

test("a dry run passes, and returns the version that the history has already", async () => {
  const { all, build } = await teams();
  await expect(all.put({ ...build("v1"), dry_run: true })).rejects.toThrow("source.watch: state");
  const { version } = await all.put(build("v1"));
  expect((await all.put({ ...build("v2"), dry_run: true })).version).toEqual(version);
  const pending = all.with({ watch: "pending" });
  const parking = (name) => ({ ...build(name), config: undefined, keys: keyFiles("app") });
  const parked = await pending.put(parking("v2"));
  expect((await pending.put({ ...parking("v3"), dry_run: true })).version).toEqual(parked.version);
});
