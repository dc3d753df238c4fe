import { rmSync } from "node:fs";
import { expect, test } from "vitest";
import { keyId } from "../../core/metadata/public-key.ts";
import { parseTime } from "../../core/time.ts";
import { daysFromNow, ONLINE, site, team } from "../support/site.ts";

const release = (s, role, name, more = {}, options = {}) =>
  s.job("sign", { ...s.file(`${role}/${name}/file`), release: name, ...more }, options);
const log = async (s, filter = {}, options = {}) => (await s.job("log", filter, options)).entries;
const commands = (entries) => entries.map(({ by }) => by?.command);
const releases = ({ releases }) => releases.map(({ release }) => release);

test("the log command says which job and keys signed and revoked a release, with no key", async () => {
  const s = await site([team("app")]);
  Object.assign(s.env, {
    GITHUB_SERVER_URL: "https://github.example",
    GITHUB_REPOSITORY: "acme/app",
    GITHUB_WORKFLOW_REF: "acme/app/.github/workflows/release.yml@refs/heads/main",
    GITHUB_JOB: "sígn",
    GITHUB_RUN_ID: "42",
  });
  await release(s, "app", "v1");
  await s.job("revoke", { release: "v1", reason: "leaked" });
  const id = keyId(s.publicKey("app"));
  rmSync(s.path("keys"), { recursive: true });

  const { entries, endsAt } = await s.json(["log"]);

  expect(commands(entries)).toEqual(["revoke", "sign", "init"]);
  expect(endsAt).toBeUndefined();
  expect(entries[1]).toMatchObject({
    by: { job: "acme/app/release.yml/s%c3%adgn #42", url: "https://github.example/acme/app/actions/runs/42" },
    roles: [{ role: "app", version: 2, signedBy: [id] }, { role: "snapshot" }],
    added: { releases: [{ release: "v1", role: "app" }], targets: [{ name: "app/v1/file", releases: ["v1"] }] },
  });
  expect(entries[0].removed).toEqual(entries[1].added);
  expect(entries[2].added.keys).toContainEqual({ role: "app", parent: "targets", id });
  const { stdout } = await s.ok(["log", "--release", "v1", "--by", "sígn"]);
  expect(stdout).toMatch(
    /revoke\n.*#42.*\n.*\n {2}- release v1[\s\S]*revocation of release v1: leaked[\s\S]*\+ target app\/v1\/file/,
  );
});

test("a pending change names the job that made it and the one that published it", async () => {
  const s = await site([team("app")]);
  for (const name of ["v1", "v2"]) {
    s.env.TUFSEAL_JOB = `builder of ${name}`;
    await release(s, "app", name, { keys: ["app"] });
  }
  s.env.TUFSEAL_JOB = "publisher";
  await s.job("refresh", { keys: ONLINE });

  const [entry, ...others] = await log(s, { by: "BUILDER of v1" });

  expect(others).toEqual([]);
  expect(entry.by).toEqual({ command: "refresh", job: "publisher" });
  expect(entry.madeBy).toMatchObject([
    { command: "sign", job: "builder of v1", releases: ["v1"] },
    { command: "sign", job: "builder of v2", releases: ["v2"] },
  ]);
});

test("filters choose by time, release, path, role and key, and hold together", async () => {
  const s = await site([team("app"), team("web")]);
  const day = (days) => ({ now: daysFromNow(days) });
  await release(s, "app", "v1", {}, day(1));
  await release(s, "web", "v1", {}, day(2));
  await release(s, "app", "v2", {}, day(3));
  const chosen = async (filter) => (await log(s, filter, day(3.5))).map(({ snapshot }) => snapshot);

  expect(await chosen({ since: "2d" })).toEqual([4, 3]);
  expect(await chosen({ since: "3d", until: "1d" })).toEqual([3, 2]);
  expect(await chosen({ until: daysFromNow(1.5).toISOString() })).toEqual([2, 1]);
  expect(await chosen({ release: "v1" })).toEqual([3, 2]);
  expect(await chosen({ release: "v1", role: "web" })).toEqual([3]);
  expect(await chosen({ paths: "app/**" })).toEqual([4, 2]);
  expect(await chosen({ role: "web" })).toEqual([3, 1]);
  expect(await chosen({ by: keyId(s.publicKey("web")).slice(0, 12), since: "3d" })).toEqual([3]);
  expect(await chosen({ last: 2 })).toEqual([4, 3]);
  expect(await chosen({ by: "nobody" })).toEqual([]);
});

test("a date as the end of a window takes in that whole day, and a bad time is refused", () => {
  const at = (text, field) => parseTime(text, new Date(0), field).toISOString();
  expect(at("2030-01-31", "since")).toBe("2030-01-31T00:00:00.000Z");
  expect(at("2030-01-31", "until")).toBe("2030-01-31T23:59:59.999Z");
  expect(at("2030-01-31T12:00+02:00", "since")).toBe("2030-01-31T10:00:00.000Z");
  for (const text of ["2030-02-30", "yesterday", "2030-01-31T25:00", "-1d", "1"])
    expect(() => at(text, "since"), text).toThrow(/since \(--since\) must be a time/);
});

test("a release in bins is removed only with its last target, and a move between bins is no change", async () => {
  const s = await site([team("app", { bins: 16 })]);
  const files = ["a", "b", "c", "d"].map((name) => s.write(`build/${name}`, name));
  await s.job("sign", { files, prefix: "app/v1", release: "v1" });
  await s.job("revoke", { targets: ["app/v1/a"] });
  await s.configure((config) => Object.assign(config.delegations[0], { bins: 4 }));
  await s.job("apply", { yes: true });
  await s.job("revoke", { release: "v1" });

  const [whole, spread, one] = await log(s, { last: 3 });

  expect([one.removed.targets.map(({ name }) => name), releases(one.removed)]).toEqual([["app/v1/a"], []]);
  expect(Object.values({ ...spread.added, ...spread.removed }).flat()).toEqual([]);
  expect([whole.removed.targets.length, releases(whole.removed)]).toEqual([3, ["v1"]]);
});

test("a rotation shows the key that went and the one that came", async () => {
  const s = await site([team("app")]);
  await release(s, "app", "v1");
  const old = keyId(s.publicKey("targets"));
  await s.job("rotate", { role: "targets", yes: true });

  const [rotation, signing] = await log(s);

  expect(rotation.removed).toMatchObject({ keys: [{ role: "targets", id: old }], targets: [] });
  expect(rotation.added.keys).toMatchObject([{ role: "targets", id: keyId(s.publicKey("targets")) }]);
  expect([rotation.root, signing.root]).toEqual([2, 1]);
});

test("a renamed role's changes are found under its new name", async () => {
  const s = await site([team("app")]);
  await release(s, "app", "v1");
  await s.configure((config) => Object.assign(config.delegations[0], { name: "shop", renamed_from: "app" }));
  await s.job("apply", { yes: true });
  expect(commands(await log(s, { role: "shop", release: "v1" }))).toEqual(["apply", "sign"]);
});

test("without a log, the history ends where gc has cut it, and says so", async () => {
  const s = await site([team("app")]);
  await release(s, "app", "v1");
  await release(s, "app", "v2");
  await s.job("gc", { grace: "0s" }, { now: daysFromNow(0.1) });
  await release(s, "app", "v3");

  const { entries, endsAt } = await s.job("log", {});

  expect(entries.map(({ snapshot, start }) => [snapshot, start])).toEqual([
    [4, undefined],
    [3, true],
  ]);
  expect([releases(entries[0].added), releases(entries[1].added)]).toEqual([["v3"], ["v1", "v2"]]);
  expect(endsAt).toMatchObject({ snapshot: 3 });
  expect((await s.ok(["log"])).stdout).toContain("keeps no log, and what gc has left ends at snapshot 3");
});

test("another tool's snapshot is listed without the job and the time that it copied forward", async () => {
  const s = await site([team("app")]);
  await release(s, "app", "v1");
  const snapshot = s.signed({ ...s.live("snapshot").signed, version: 3 }, ["snapshot"]);
  const { signed } = s.live("timestamp");
  const timestamp = { ...signed, version: signed.version + 1, meta: { "snapshot.json": { version: 3 } } };
  s.write("repository/metadata/3.snapshot.json", snapshot.bytes);
  s.write("repository/metadata/timestamp.json", s.signed(timestamp, ["timestamp"]).bytes);

  const entries = await log(s);

  expect(commands(entries)).toEqual([undefined, "sign", "init"]);
  expect(entries[0].time).toBeUndefined();
});
