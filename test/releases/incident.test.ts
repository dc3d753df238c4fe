// `revoke --since`, and the correction of a reason.
import { chmodSync, utimesSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { describeReview, run } from "../../core/index.ts";
import { warningsOf } from "../history/support.ts";
import { project } from "../stores/project.ts";
import { runAction } from "../support/action.ts";
import { forger } from "../support/forger.ts";
import { resource } from "../support/resource.ts";
import { key, ONLINE, type Site, site, team } from "../support/site.ts";
import { GIT_FILE, S3 } from "../support/stores.ts";

const START = Date.now();
const hour = (count: number) => new Date(START + count * 3_600_000);
const since = hour(2).toISOString();

/** Runs jobs at so many hours from now, under a job's name. */
function jobs(s: Site) {
  const at = (hours: number, name: string, input: object, job = "release") => {
    s.env.TUFSEAL_JOB = job;
    return s.job(name, input, { now: hour(hours) });
  };
  const sign = (
    hours: number,
    release: string,
    { file = "tool", content = release, project = "app", job = "release", ...more } = {},
  ) =>
    at(
      hours,
      "sign",
      { files: s.write(`build/${content}/${file}`, content), release, prefix: `${project}/{release}`, ...more },
      job,
    );
  return {
    at,
    sign,
    revoke: (input = {}, hours = 20) => at(hours, "revoke", { since, yes: true, ...input }, "answer"),
  };
}

async function withRelease(teams = [team("app", { bins: 2 }), team("stable"), team("docs")]) {
  const s = await site(teams, (config) => Object.assign(config, { history: { key: key("history") } }));
  const timed = jobs(s);
  await timed.sign(1, "v1");
  return { s, ...timed };
}
const messages = ({ notUndone }) => notUndone.map(({ kind, message }) => `${kind}: ${message}`);

test("a window's releases, drafts and promotions go after the list was shown, and no old job brings them back", async () => {
  const { s, at, sign, revoke } = await withRelease();
  await at(1, "promote", { release: "v1", to: "stable/app" });
  await sign(3, "v2");
  await at(3, "refresh", {});
  await sign(4, "v3", { draft: true });
  await sign(4, "v1", { project: "docs" });
  await sign(6, "v4");
  await at(7, "promote", { release: "v2", to: "stable/app", roll_back: true });
  const window = { until: hour(5).toISOString(), reason: "Stolen token", roll_back: true };
  const gone = ["app/v2/tool", "app/v3/tool", "docs/v1/tool"];

  const before = s.tree("repository");
  expect((await revoke({ ...window, yes: false, dry_run: true })).revoked.sort()).toEqual(gone);
  await expect(revoke({ ...window, yes: false })).rejects.toThrow("--yes");
  let shown = "";
  const confirm = async (review) => {
    shown = describeReview(review);
    return false;
  };
  await expect(s.job("revoke", { since, ...window }, { now: hour(20), confirm })).rejects.toThrow("not confirmed");
  for (const name of [...gone, "stable/app/tool (release v2)"]) expect(shown).toContain(name);
  expect(s.tree("repository")).toEqual(before);

  expect(await revoke(window)).toMatchObject({ rolledBack: [{ release: "v1" }], notUndone: [], problems: [] });
  expect(await s.names()).toEqual(["app/v1/tool", "app/v4/tool", "stable/app/tool"]);
  expect((await revoke(window)).outcome).toBe("unchanged");
  await expect(sign(21, "v2", { file: "other" })).rejects.toThrow("Stolen token");
});

test("by spares other jobs, says that this is their word, and finds the job that made a pending change", async () => {
  const { s, at, sign, revoke } = await withRelease();
  await sign(3, "v2", { job: "stolen #7" });
  await sign(4, "v3");
  await sign(4, "v4", { job: "stolen #8", keys: ["app"] });
  await at(6, "refresh", {}, "timer");
  const result = await revoke({ by: "STOLEN", until: hour(5).toISOString() });
  expect(await s.names()).toEqual(["app/v1/tool", "app/v3/tool"]);
  expect(result.doubts).toContainEqual(expect.stringContaining('"v3" came from another job'));
});

test("what the thief revoked, replaced, pruned, promoted, delegated or left pending is named, and not published", async () => {
  const { s, at, sign, revoke } = await withRelease();
  for (const release of ["v2", "v3", "v4"]) await sign(1, release);
  await sign(1, "d1", { project: "docs" });
  await at(1, "promote", { release: "v4", to: "stable/app" });
  await at(3, "revoke", { release: "v2" });
  await sign(3, "v3", { content: "evil", replace: true });
  await sign(3, "v4", { content: "evil", file: "extra" });
  await sign(3, "d2", { project: "docs", keep: 1 });
  await at(3, "promote", { release: "v1", to: "stable/app", roll_back: true });
  await s.configure((config) => config.delegations.push(team("thief")));
  await at(3, "apply", { yes: true });
  await sign(3, "v9", { keys: ["app"] });

  const result = await revoke();
  expect(await s.names()).toEqual(["app/v1/tool", "app/v4/tool", "stable/app/tool"]);
  expect(messages(result)).toEqual(
    [
      /^replaced: "app\/v3\/tool" of release "v3"/,
      /^removed: "docs\/d1\/tool" of release "d1"/,
      /^revoked: release "v2"/,
      /^promoted: release "v1" was promoted to stable\/app\/, in place of "v4"/,
      /^replaced: release "v4" was given a file/,
      /^delegated: key \w+ of role thief was added/,
      /^delegated: the delegation to role thief/,
    ]
      .map((pattern) => expect.stringMatching(pattern))
      .concat(expect.stringMatching(/^pending: .*"v9"/)),
  );
  await sign(21, "v2", { restore: true });
  expect(messages(await revoke({ until: hour(10).toISOString() }, 22)).join()).not.toContain('"v2"');
});

test("other custom fields, another mode and another reason show in the log, and are named until they are put right", async () => {
  const { s, at, sign, revoke } = await withRelease();
  for (const release of ["v2", "v3"]) await sign(1, release);
  await at(1, "revoke", { release: "v3", reason: "Leaks" });
  await sign(3, "v1", { custom: { url: "elsewhere" }, replace: true });
  chmodSync(s.path("build/v2/tool"), 0o755);
  await at(3, "sign", { files: "build/v2/tool", release: "v2", prefix: "app/{release}", replace: true });
  await at(3, "revoke", { release: "v3", reason: "Get it elsewhere" });

  const { entries } = await at(4, "log", { since, release: "v1" });
  expect(entries).toMatchObject([{ added: { targets: [{ name: "app/v1/tool", customDigest: expect.any(String) }] } }]);
  const named = async (hours: number) => messages(await revoke({ until: hour(10).toISOString() }, hours)).sort();
  expect(await named(20)).toEqual([
    expect.stringContaining('"app/v1/tool" was given other custom fields'),
    expect.stringContaining('"app/v2/tool" was given another file mode'),
    expect.stringContaining('revoking release "v3" was changed to "Get it elsewhere"'),
  ]);
  await at(21, "revoke", { targets: "app/v1/tool" });
  await sign(21, "v1", { restore: true });
  await at(21, "revoke", { release: "v3", reason: "Leaks a token" });
  expect(await named(22)).toEqual([expect.stringContaining("app/v2/tool")]);
});

test("a window that is still to come is refused, and a folder's name as a path is pointed out", async () => {
  const { s, revoke } = await withRelease();
  await expect(revoke({}, 1.5)).rejects.toThrow("A time with no zone is in UTC");
  for (const [name, input] of [
    ["log", {}],
    ["revoke", { since, yes: true }],
  ] as const)
    expect(await warningsOf(s, name, { ...input, paths: "app" }, { now: hour(3) })).toContain('use the path "app/"');
});

test("a backdated release goes if the store received it in the window, and is named if nothing tells", async () => {
  const { s, at, sign, revoke } = await withRelease();
  await at(1.1, "refresh", {});
  await sign(1.2, "v2");
  await sign(1.3, "v3");
  const written = (version: number) => s.path(`repository/metadata/${version}.snapshot.json`);
  const { version } = s.live("snapshot").signed;
  for (const one of [version, version - 2]) utimesSync(written(one), hour(3), hour(3));
  const planned = await revoke({ dry_run: true });
  expect(planned).toMatchObject({
    revoked: ["app/v3/tool"],
    doubts: [expect.stringContaining('that "v2" came before')],
  });

  // Every file of a restored store is new.
  utimesSync(s.path("repository/metadata/1.root.json"), hour(3), hour(3));
  expect(await revoke()).toMatchObject({ revoked: [], doubts: [expect.stringContaining('"v3", "v2" came before')] });
});

for (const { name, available, create } of [S3, GIT_FILE]) {
  test.skipIf(!available)(`in ${name}, a backdated release is ${name === S3.name ? "revoked" : "named"}`, async () => {
    const { ws, signing } = await project(await create());
    const inWorkspace = (now = new Date()) => ({ cwd: ws.dir, env: ws.env, now: () => now });
    const sign = (target: string, now?: Date) => {
      const [, files, , prefix, , release] = signing(target);
      return run("sign", { files, prefix, release }, inWorkspace(now));
    };
    await sign("app/good");
    const before = new Date();
    // Both stores date files to the second.
    await sleep(1100);
    await sign("app/evil", before);
    const { revoked, doubts } = await run(
      "revoke",
      { since: new Date(before.getTime() + 1).toISOString(), yes: true },
      inWorkspace(),
    );
    expect([revoked, doubts]).toEqual(
      name === S3.name ? [["app/evil"], []] : [[], [expect.stringContaining('"app-evil"')]],
    );
  });
}

test("a file that only claims to be a promotion is revoked", async () => {
  const s = await site([team("app"), team("stable")]);
  await s.job("sign", { ...s.file("app/tool"), release: "v1" });
  const start = new Date().toISOString();
  const { park, next, listing } = forger(s);
  const promoted = { from: "app/tool", role: "app", to: "stable/" };
  const tufseal = { releases: [{ name: start, order: 3 }], promoted };
  park([next("stable", listing("stable/tool", { tufseal }))], ["stable"]);
  await s.job("refresh", {});
  expect((await s.job("revoke", { since: start, yes: true })).revoked).toEqual(["stable/tool"]);
});

test("a release that claims the future is in the window, and a damaged log stops nothing", async () => {
  const { s, at, sign, revoke } = await withRelease();
  await at(1, "refresh", {});
  await sign(20.5, "v2");
  await at(10, "refresh", { trust_clock: true });
  const planned = () => revoke({ until: hour(5).toISOString(), dry_run: true }, 11);
  expect((await planned()).revoked).toEqual(["app/v2/tool"]);
  s.write("repository/history/checkpoint", "damaged");
  expect(await planned()).toMatchObject({
    revoked: ["app/v2/tool"],
    doubts: expect.arrayContaining([expect.stringContaining("only the snapshots")]),
  });
});

test("a window that reaches past what gc has left goes by each release's own time, and says so", async () => {
  const s = await site([team("app")]);
  const { at, sign, revoke } = jobs(s);
  for (const [hours, release] of [
    [1, "v1"],
    [3, "v2"],
    [4, "v3"],
  ] as const)
    await sign(hours, release);
  await at(5, "gc", { grace: "1s" });
  expect(await revoke()).toMatchObject({
    revoked: ["app/v2/tool", "app/v3/tool"],
    doubts: [expect.stringContaining("are lost")],
  });
});

test("a recovery in the window costs no older release, and a role without its key does not hold back the others", async () => {
  const { s, at, sign, revoke } = await withRelease();
  const good = s.live("snapshot").signed.version;
  await sign(3, "v1", { content: "evil", replace: true });
  await at(4, "recover", { snapshot: `${good}`, yes: true });
  await sign(5, "v2");
  await sign(5, "d1", { project: "docs" });
  const { problems } = await revoke({ keys: ["app", ...ONLINE] });
  expect(problems).toEqual([expect.stringContaining('role docs still serves "docs/d1/tool"')]);
  expect(await s.names()).toEqual(["app/v1/tool", "docs/d1/tool"]);
});

test("the same revoke with another reason corrects it, also in a channel, and keeps the time", async () => {
  const { s, at, sign, revoke } = await withRelease();
  await sign(1, "v1", { project: "docs", content: "page" });
  await at(1, "promote", { release: "v1", paths: "app/**", to: "stable/app" });
  await sign(1, "v2");
  await sign(3, "v3");
  await at(4, "revoke", { release: "v1", paths: "docs/**", reason: "Other" });
  const requests = [{ release: "v1", paths: "app/**" }, { targets: "app/v2/tool" }, { since, yes: true }];
  for (const request of requests) await at(4, "revoke", { ...request, reason: "Tpyo" });
  for (const request of requests) {
    expect(await at(5, "revoke", { ...request, reason: "Right" })).toMatchObject({
      outcome: "published",
      corrected: true,
    });
    // The last is the first job, run again.
    for (const reason of ["Right", undefined, "Tpyo"])
      expect((await at(6, "revoke", { ...request, reason })).outcome).toBe("unchanged");
  }
  const { revocations } = await s.job("status", {}, { now: hour(7) });
  expect(revocations.map(({ role, reason }) => `${role} ${reason}`).sort()).toEqual([
    ...Array(3).fill("app Right"),
    "docs Other",
    "stable Right",
  ]);
  expect(new Set(revocations.map((one) => one.at)).size).toBe(1);
  await expect(revoke({ since: undefined, release: "v1", by: "x" })).rejects.toThrow("without since");
});

test("the resource and the Action revoke a window", async () => {
  const s = await site([team("app"), team("docs")]);
  for (const name of ["app/one", "docs/one"]) await s.job("sign", s.file(name));
  const source = {
    store: s.path("repository"),
    trust: { root: s.read("repository/metadata/1.root.json") },
    watch: "state",
  };
  await resource(s, source).put({ config: "tufseal.yml", revoke: { since: "1h", role: "app" } });
  expect(await s.names()).toEqual(["docs/one"]);
  expect((await runAction(s, { command: "revoke", since: "1h" })).outputs.targets).toBe('["docs/one"]');
});
