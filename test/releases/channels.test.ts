import { rmSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { project } from "../support/projects.ts";
import { key, ONLINE } from "../support/site.ts";

describe.each([0, 4])("with %i bins", (bins) => {
  test("keep spares what a channel holds and held before, so the channel can go back", async () => {
    const s = await project(bins);
    await s.release("one", { keep: 1 });
    await s.promote("one");
    for (const name of ["two", "three"]) await s.release(name, { keep: 1 });
    await s.promote("three");
    expect((await s.release("four", { keep: 1 })).retired).toBeUndefined();
    await s.job("gc", { artifacts: true, grace: "0s" });
    await expect(s.promote("one")).rejects.toThrow(/"three", which is newer.*--roll-back/);
    await s.promote("one", { roll_back: true });
    expect(await s.served("stable/app/a")).toBe("a of one");

    await s.promote("four");
    expect((await s.release("five", { keep: 1 })).retired).toEqual(["three"]);
  });

  test("revoke names the channel that it empties, or takes it back in the same change", async () => {
    const s = await project(bins);
    for (const [name, files] of Object.entries({ v1: ["a", "old"], v2: ["a", "new"], v3: ["a"] })) {
      await s.release(name, {}, files);
      if (name !== "v3") await s.promote(name);
    }
    const { version } = s.live("snapshot").signed;
    expect(await s.job("revoke", { release: "v2", roll_back: true })).toMatchObject({
      revoked: ["app/v2/a", "app/v2/new", "stable/app/new"],
      rolledBack: [{ channel: "stable/app/", release: "v1" }],
      problems: [],
    });
    expect(s.live("snapshot").signed.version).toBe(version + 1);
    expect([await s.served("stable/app/a"), await s.served("stable/app/old")]).toEqual(["a of v1", "old of v1"]);
    expect((await s.job("revoke", { release: "v2", roll_back: true })).outcome).toBe("unchanged");

    await s.promote("v3");
    expect(await s.job("revoke", { release: "v3" })).toMatchObject({ emptied: ["stable/app/"], problems: [] });
    expect((await s.job("status", { deep: true })).problems).toEqual([]);
  });

  test.each([
    ["v1", "v2", "v3"],
    ["one", "two", "three"],
  ])("an old job does not give %s to a channel that a revocation emptied", async (old, revoked, next) => {
    const s = await project(bins);
    for (const name of [old, revoked, next]) await s.release(name);
    for (const to of ["stable/app", "stable/other"]) for (const name of [old, revoked]) await s.promote(name, { to });
    await s.job("revoke", { release: revoked });
    await expect(s.promote(old)).rejects.toThrow(new RegExp(`last held release "${revoked}".*--roll-back`));
    expect((await s.promote(old, { roll_back: true })).outcome).toBe("published");
    expect((await s.promote(next, { to: "stable/other" })).outcome).toBe("published");
    expect((await s.promote(old, { to: "stable/new" })).outcome).toBe("published");
  });

  test("a reader of a channel refuses a copy that a revocation could not reach, and says why", async () => {
    const s = await project(bins);
    await s.release("v1");
    await s.promote("v1");
    const get = () => s.job("get", { latest: true, paths: "stable/**", skip_download: true });
    const verify = () => s.job("verify", { file: s.write("a", "a of v1"), as: "stable/app/a" });
    expect((await get()).revoked).toBeUndefined();
    await s.job("revoke", { release: "v1", reason: "malware", keys: ["app", ...ONLINE] });
    const revoked = [{ release: "v1", at: expect.any(String), reason: "malware" }];
    for (const read of [get, verify]) await expect(read()).rejects.toMatchObject({ code: "not-found", revoked });
    s.write(`repository/metadata/${s.live("app").signed.version}.app.json`, "{}");
    expect(await s.served("stable/app/a")).toBe("a of v1");
  });

  test("a release that has lost a file is not promoted until that is signed back", async () => {
    const s = await project(bins);
    const fixed = { prefix: "app", replace: true };
    await s.release("v1", fixed, ["index", "one"]);
    const { replaced } = await s.release("v2", fixed, ["index", "two"]);
    expect(replaced).toEqual([{ name: "app/index", releases: ["v1"] }]);
    await expect(s.promote("v1")).rejects.toThrow(/"v1" is incomplete: it has lost "app\/index", which was replaced/);
    await s.release("v1", { ...fixed, restore: true }, ["index", "one"]);
    await s.promote("v1");
    expect(await s.releases()).toEqual(["v1", "v2"]);
  });
});

test("a channel that cannot go back is emptied all the same, and the revocation fails", async () => {
  const s = await project();
  for (const name of ["v1", "v2"]) {
    await s.release(name, {}, ["a", "b"]);
    await s.promote(name);
  }
  await s.job("revoke", { targets: "app/v1/b" });
  expect(await s.job("revoke", { release: "v2", roll_back: true })).toMatchObject({
    emptied: ["stable/app/"],
    problems: [expect.stringMatching(/"stable\/app\/" was not rolled back: release "v1" is incomplete/)],
  });
  expect(await s.names()).toEqual(["app/v1/a"]);
});

test("a channel goes back by version where releases are versions, and takes only its range", async () => {
  const s = await project();
  for (const name of ["v2.0.0", "v1.4.1", "v2.1.0"]) await s.release(name);
  await s.promote("v1.4.1");
  await s.promote("v2.0.0");
  await expect(s.promote("v1.4.1")).rejects.toThrow(/--roll-back/);
  await expect(s.promote("v2.1.0", { semver: "~2.0" })).rejects.toThrow(/only versions in the range "~2.0"/);
  expect((await s.promote("v2.1.0", { semver: "^2" })).outcome).toBe("published");
});

test.each([
  ["app/v{release}", "2.0.0", "app/v*/**"],
  ["app/v2.0.0", "2.0.0", "app/**"],
  ["app/2.0.0", "v2.0.0", "app/**"],
  ["app/cli", "v2.0.0", "app/**"],
  ["app", "v2.0.0", undefined],
])("a channel's names do not depend on the prefix %s of release %s", async (prefix, release, paths) => {
  const s = await project();
  await s.release(release, { prefix }, ["bin/tool"]);
  expect((await s.promote(release, { paths })).targets.map(({ name }) => name)).toEqual(["stable/app/bin/tool"]);
});

test("keep spares a release whose promotion waits, and a revocation stops that promotion", async () => {
  const s = await project();
  await s.release("v1");
  await s.promote("v1", { to: "qa/app", keys: ["first"] });
  expect((await s.release("v2", { keep: 1 })).retired).toBeUndefined();
  await s.job("revoke", { release: "v1", keys: ["app", ...ONLINE] });
  expect((await s.job("pending", {})).pending).toMatchObject([
    { state: "stale", reason: expect.stringContaining("revoked") },
  ]);
});

test("a change that waited does not prune a release that was promoted meanwhile", async () => {
  const s = await project();
  await s.release("one");
  await s.release("two", { keep: 1, keys: ["app"] });
  await s.promote("one");
  const { problems } = await s.job("refresh", { keys: ONLINE });
  expect(problems).toEqual([expect.stringMatching(/prunes release "one", which has since been promoted/)]);
  await s.release("two", { keep: 1 });
  expect(await s.releases()).toEqual(["one", "two"]);
});

test("a change that waited prunes nothing while a channel's role cannot be read", async () => {
  const s = await project();
  await s.release("one");
  await s.release("two", { keep: 1, keys: ["app"] });
  await s.promote("one");
  rmSync(s.path(`repository/metadata/${s.live("stable").signed.version}.stable.json`));
  const { problems } = await s.job("refresh", { keys: ONLINE });
  expect(problems).toContainEqual(expect.stringMatching(/prunes release "one", which a channel may hold/));
  expect(await s.releases()).toEqual(["one"]);
});

test("a channel does not go back between two releases that were published together", async () => {
  const s = await project();
  for (const name of ["one", "two"]) await s.release(name, { keys: ["app"] });
  await s.job("refresh", { keys: ONLINE });
  await s.promote("two");
  await expect(s.promote("one")).rejects.toThrow(/holds release "two", which is newer/);
  await s.job("revoke", { release: "two" });
  await expect(s.promote("one")).rejects.toThrow(/last held release "two", which is newer/);
});

test("a promotion that waited does not bring a channel a release that was pruned meanwhile", async () => {
  const s = await project();
  await s.release("one");
  await s.release("two", { keep: 1, keys: ["app"] });
  await s.promote("one", { keys: ["stable"] });
  const { problems } = await s.job("refresh", { keys: ONLINE });
  expect(problems).toEqual([expect.stringMatching(/promotes release "one", which has since been pruned/)]);
  expect(await s.names()).toEqual(["app/two/a"]);
});

test("a name's bytes are revoked for good although a waiting change replaces them first", async () => {
  const s = await project();
  await s.release("v1", { prefix: "app" });
  await s.promote("v1");
  const snapshot = String(s.live("snapshot").signed.version);
  await s.release("v2", { prefix: "app", replace: true, keys: ["app"] });
  await s.job("revoke", { targets: "app/a", reason: "malware" });
  expect(await s.names()).toEqual([]);
  await s.job("recover", { snapshot, yes: true });
  expect(await s.names()).toEqual([]);
});

test("a revocation is recorded when the job cannot reach the copy of a replaced release", async () => {
  const s = await project();
  await s.release("v1", { prefix: "app" });
  await s.promote("v1");
  await s.release("v2", { prefix: "app", replace: true });
  const { problems } = await s.job("revoke", { release: "v1", reason: "malware", keys: ["app", ...ONLINE] });
  expect(problems).toEqual([expect.stringContaining('"stable/app/a"')]);
  expect((await s.job("status", {})).problems).toEqual([expect.stringMatching(/"stable\/app\/a".*revoked/)]);
  await expect(s.promote("v1", { paths: "stable/**", to: "qa/app" })).rejects.toThrow(/malware/);
  await s.job("revoke", { release: "v1", keys: ["stable", ...ONLINE] });
  expect(await s.names()).toEqual(["app/a"]);
});

test("a role that cannot be read stops keep, but not a revocation", async () => {
  const s = await project();
  for (const name of ["one", "two"]) await s.release(name);
  s.write(`repository/metadata/${s.live("stable").signed.version}.stable.json`, "{}");
  const events = [];
  expect((await s.release("three", { keep: 1 }, ["a"], { events })).retired).toBeUndefined();
  expect(events).toContainEqual({ type: "warning", message: expect.stringMatching(/keep prunes nothing.*stable/) });
  expect(await s.job("revoke", { release: "one" })).toMatchObject({
    revoked: ["app/one/a"],
    problems: [expect.stringContaining("stable")],
  });
});

describe("promoted copies go with a role's targets", () => {
  async function promoted() {
    const s = await project();
    await s.release("v1");
    await s.promote("v1");
    return s;
  }

  test.each([
    ["emptied", { empty: "app" }, () => {}],
    ["removed", { strand: true }, (config) => config.delegations.shift()],
    ["left unsigned", { strand: true }, (config) => Object.assign(config.delegations[0], { keys: [key("new")] })],
  ])("when it is %s", async (_, input, edit) => {
    const s = await promoted();
    await s.configure(edit);
    expect((await s.job("apply", { ...input, yes: true })).problems).toEqual([]);
    expect(s.live("stable").signed.targets).toEqual({});
  });

  test("or the command fails and names them, as status does", async () => {
    const s = await promoted();
    const named = [expect.stringContaining('"stable/app/a"')];
    const keys = ["targets", "app", ...ONLINE];
    expect((await s.job("apply", { empty: "app", yes: true, keys })).problems).toEqual(named);
    expect((await s.job("status", {})).problems).toEqual(named);
    await s.job("revoke", { release: "v1" });
    expect(await s.names()).toEqual([]);
  });

  test("also where the change had to wait", async () => {
    const s = await promoted();
    expect((await s.job("apply", { empty: "app", yes: true, keys: ["targets", "app"] })).outcome).toBe("parked");
    expect((await s.job("refresh", { keys: ONLINE })).problems).toEqual([expect.stringContaining('"stable/app/a"')]);
  });

  test("also where the change that waited empties a role whose file is lost", async () => {
    const s = await promoted();
    rmSync(s.path(`repository/metadata/${s.live("app").signed.version}.app.json`));
    await s.job("witness", { role: "app", empty: true, yes: true, keys: ["app"] });
    expect((await s.job("refresh", { keys: ONLINE })).problems).toContainEqual(
      expect.stringContaining('"stable/app/a"'),
    );
  });
});
