import { describe, expect, test } from "vitest";
import { keyFiles, PUBLISHER, teams } from "../support/teams.ts";
import { systemTool } from "../support/tools.ts";

const faketime = systemTool("faketime");

const withKeys = (params, keys) => ({ ...params, config: undefined, keys });

describe("watch: pending", () => {
  test("carries a change from the build job through approval, and only then makes a release", async () => {
    const { all, build, space } = await teams();
    const pending = all.with({ watch: "pending", role: "dual" });
    const params = withKeys(build("v1", undefined, "dual"), keyFiles("first"));
    const parked = await pending.put(params);
    expect(parked.metadata).toMatchObject({ outcome: "parked", waiting: expect.stringMatching(/^dual: /) });
    expect(await pending.check()).toEqual([parked.version]);
    expect(await pending.with({ role: "app" }).check()).toEqual([]);
    expect(await all.check()).toEqual([]);
    expect((await pending.put(params)).version).toEqual(parked.version);

    const change = await pending.get(parked.version, undefined, space.path("pending"));
    expect(change.read("change.txt")).toContain("dual/v1/app.tgz");
    expect(JSON.parse(change.read("change.json"))).toMatchObject({ state: "waiting", releases: ["v1"] });
    const approval = { approve: { expect_file: "pending/digest" }, keys: [...keyFiles("second"), ...PUBLISHER] };
    const approved = await pending.put(approval);
    expect(approved).toMatchObject({ version: parked.version, fetched: { metadata: { state: "published" } } });
    expect(await pending.check(parked.version)).toEqual([]);
    expect(await all.check()).toMatchObject([{ release: "v1" }]);

    // Both jobs can be run again.
    for (const again of [params, approval]) {
      expect(await pending.put(again)).toMatchObject({ version: parked.version, metadata: { outcome: "unchanged" } });
    }
  });

  test("lists several changes in order, and approves only the one expected", async () => {
    const { all, build } = await teams();
    const pending = all.with({ watch: "pending" });
    const park = async (release) =>
      (await pending.put(withKeys(build(release, undefined, "dual"), keyFiles("first")))).version;
    const [first, second] = [await park("v1"), await park("v2")];
    expect(await pending.check(first)).toEqual([first, second]);
    expect(await pending.check(second)).toEqual([first, second]);

    const keys = [...keyFiles("second"), ...PUBLISHER];
    expect(await pending.fails("out", { params: { approve: { expect: "0".repeat(64) }, keys } })).toMatch(/0000/);
    expect(await pending.fails("out", { params: { approve: { expect: second.digest }, keys } })).toContain(
      `builds on ${first.digest} (release "v1"), which has not been approved: approve that first, or both (\`with_earlier: true\`)`,
    );
    expect((await pending.put({ approve: { expect: first.digest }, keys })).version).toEqual(first);
    expect(await all.check()).toMatchObject([{ release: "v1" }]);
    expect(await pending.check(first)).toEqual([second]);
  });

  test("a put that is run again gives its own change, not another role's later one", async () => {
    const { all, build } = await teams();
    const pending = all.with({ watch: "pending" });
    const params = ["app", "lib"].map((team) => withKeys(build("v1", undefined, team), keyFiles(team)));
    const versions = [];
    for (const one of params) {
      versions.push((await pending.put(one)).version);
      await all.with({ watch: "state" }).put({ refresh: true, keys: PUBLISHER });
    }
    expect((await pending.put(params[0])).version).toEqual(versions[0]);
  });

  test("rejects a change, and still fetches it", async () => {
    const { all, build } = await teams();
    const pending = all.with({ watch: "pending" });
    const { version } = await pending.put(withKeys(build("v1"), keyFiles("app")));
    expect((await pending.put({ reject: { expect: version.digest }, keys: PUBLISHER })).version).toEqual(version);
    expect((await pending.get(version)).metadata).toEqual({ state: "gone" });
  });
});

describe("watch: state", () => {
  test("takes a team's parked put and the publisher's refresh, and fetches a state that has passed", async () => {
    const { all, build } = await teams();
    const state = all.with({ watch: "state" });
    const [before] = await state.check();
    expect((await state.put(withKeys(build("v1"), keyFiles("app")))).version).toEqual(before);
    const { version } = await state.put({ refresh: true, keys: PUBLISHER });
    expect(Number(version.version)).toBeGreaterThan(Number(before.version));
    expect(await state.check(before)).toEqual([version]);
    expect(await all.check()).toMatchObject([{ release: "v1" }]);
    expect((await state.get(before)).read("version")).toBe(before.version);
  });

  test("fails a refresh that leaves a role near its expiry", async () => {
    const { all } = await teams();
    const params = { refresh: { within: "10y", fail_within: "10y" }, keys: PUBLISHER };
    expect(await all.with({ watch: "state" }).fails("out", { params })).toMatch(/error: .*expires/s);
  });
});

test.skipIf(!faketime)("an expired repository is renewed through a releases resource", async () => {
  const { all, build, source, space } = await teams();
  const { version } = await all.put(build("v1"));
  const later = (script, request) => all.script(script, request, space.dir, [faketime, "+5 days"]);
  expect((await later("check", { source })).stderr).toMatch(/expired/);
  const renewal = await later("out", { params: { refresh: true, keys: PUBLISHER } });
  expect(renewal.code, renewal.stderr).toBe(0);
  expect(JSON.parse(renewal.stdout).version).toEqual(version);
});

test("a put with no version that check would report is refused before it writes, naming the setting", async () => {
  const { all, build, space } = await teams();
  const config = "tufseal.yml";
  const refuses = async (source, params, message) => {
    const before = space.tree("repository");
    expect(await all.with(source).fails("out", { params })).toMatch(message);
    expect(space.tree("repository")).toEqual(before);
  };
  await refuses({}, { refresh: { within: "10y" }, config }, /no release.*source\.watch: state/);
  await all.put(build("v1"));
  const v2 = build("v2");
  await refuses({}, withKeys(v2, keyFiles("app")), /pending.*source\.watch: pending/);
  await refuses({ paths: "lib/**" }, v2, /app\/v2\/app\.tgz is outside source\.paths/);
  await refuses({ role: "lib" }, v2, /outside source\.role/);
  await refuses({}, { revoke: { release: "v1" }, config }, /no release would be left.*source\.watch: state/);
  await refuses({}, { revoke: ["app/v1/app.tgz"], config }, /no release would be left/);
  await refuses({ watch: "pending" }, v2, /published at once.*source\.watch: state/);
  await refuses({ watch: "pending", role: "lib" }, withKeys(v2, keyFiles("app")), /outside source\.role/);
  await refuses({ watch: "pending" }, { refresh: true, config }, /source\.watch: state/);
  // The put could read these from its inputs; the implicit get could not.
  await refuses({ trust: { root: "root.json" } }, v2, /`source` alone/);
  await refuses({ trust: undefined }, v2, /`source` alone/);
  await refuses({}, { ...v2, files: "*/*.zip" }, /inputs: build-1, build-2, keys/);
});
