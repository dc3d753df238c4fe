import { utimesSync } from "node:fs";
import { expect, test } from "vitest";
import { entryFor } from "../../core/commit/online-roles.ts";
import { daysFromNow, ONLINE, site, team } from "../support/site.ts";

const renewed = ({ roles }) => roles.map(({ role }) => role);
const at = (days, events = []) => ({ now: daysFromNow(days), events });

test("refresh does nothing until a role is due, and then renews only what is", async () => {
  const s = await site([team("app", { expires: "100d" })]);
  const before = s.tree("repository");
  expect((await s.job("refresh", {})).outcome).toBe("unchanged");
  expect(s.tree("repository")).toEqual(before);
  expect(renewed(await s.job("refresh", { keys: ["timestamp"] }, at(1.5)))).toEqual(["timestamp"]);
  expect(renewed(await s.job("refresh", {}, at(16)))).toEqual(ONLINE);
  expect(renewed(await s.job("refresh", {}, at(51)))).toEqual(["app", ...ONLINE]);
});

test("refresh renews roles that have expired, root too, and makes no new release", async () => {
  const s = await site([team("app", { bins: 2 })]);
  await s.job("sign", s.file("app/a"));
  const { releases } = await s.job("releases", {});
  await expect(s.job("list", {}, at(400))).rejects.toMatchObject({ code: "expired" });
  expect(renewed(await s.job("refresh", {}, at(400)))).toEqual(["root", "targets", "app", "app-0", "app-1", ...ONLINE]);
  expect(await s.job("releases", {}, at(400))).toEqual({ releases });
});

test("refresh warns of the roles that it cannot renew, and fails in the last tenth of each one's lifetime", async () => {
  const s = await site([team("app", { expires: "400d" })]);
  const failing = ({ problems }) => problems.map((problem) => /^role (\w+) expires/.exec(problem)[1]).sort();
  const events = [];
  expect(failing(await s.job("refresh", { keys: ONLINE }, at(320, events)))).toEqual([]);
  expect(events.map(({ message }) => /^role (\w+) expires .* not renewed/.exec(message)[1]).sort()).toEqual([
    "app",
    "root",
    "targets",
  ]);
  expect(failing(await s.job("status", { fail_within: "auto" }, at(320)))).toEqual([]);
  expect(failing(await s.job("refresh", { keys: ONLINE, fail_within: "7d" }, at(330)))).toEqual([]);
  const late = await s.job("refresh", { keys: ONLINE, within: "1h" }, at(340));
  expect([renewed(late), failing(late)]).toEqual([["timestamp"], ["root", "targets"]]);
  expect(late.pending).toMatchObject([{ role: "root", state: "waiting" }]);
  expect(failing(await s.job("status", { fail_within: "auto" }, at(340)))).toEqual(["root", "targets"]);
  expect(failing(await s.job("refresh", { keys: ONLINE, fail_within: "70d" }, at(340)))).toHaveLength(3);
});

test.each(["root", "targets"])("no release is signed while %s has expired, and refresh cures that", async (role) => {
  const s = await site([team("app"), team("stable")], ({ roles }) => Object.assign(roles[role], { expires: "40d" }));
  const release = { ...s.file("app/a"), release: "v1" };
  await s.job("sign", release);
  await s.job("sign", { ...s.file("app/b"), release: "v2", draft: true });
  await s.job("refresh", { keys: ONLINE }, at(41));
  const before = s.tree("repository");
  for (const [command, input] of [
    ["sign", s.file("app/c")],
    ["sign", { ...s.file("app/c"), keys: ["app"] }],
    ["sign", release],
    ["publish", { release: "v2" }],
    ["promote", { release: "v1", to: "stable" }],
  ] as const) {
    const message = expect.stringMatching(`role ${role} expired.*tufseal refresh`);
    await expect(s.job(command, input, at(41)), command).rejects.toMatchObject({ code: "expired", message });
  }
  expect(s.tree("repository")).toEqual(before);
  await s.job("refresh", {}, at(41));
  expect(await s.job("sign", s.file("app/c"), at(41))).not.toHaveProperty("problems");
});

test("under an expired root, a revocation, an approval and a rotation are published, and then fail", async () => {
  const s = await site([team("app"), team("lib")], ({ roles }) => Object.assign(roles.root, { expires: "40d" }));
  await s.job("sign", s.file("app/a"));
  await s.job("sign", { ...s.file("lib/a"), keys: ["lib"] });
  const failed = { outcome: "published", problems: [expect.stringContaining("role root expired")] };
  expect(await s.job("revoke", { targets: "app/a" }, at(41))).toMatchObject(failed);
  expect(await s.job("approve", { yes: true }, at(41))).toMatchObject(failed);
  expect(await s.job("rotate", { role: "app", yes: true }, at(41))).toMatchObject(failed);
});

test("refresh passes over a role of a later format, renews the others, and then fails", async () => {
  const s = await site([team("app"), team("lib")]);
  const publishAs = (role, body) => {
    const document = s.signed(body, [role]);
    s.write(`repository/metadata/${role === "timestamp" ? "" : `${body.version}.`}${role}.json`, document.bytes);
    return { [`${role}.json`]: entryFor(document) };
  };
  const [app, snapshot, timestamp] = ["app", ...ONLINE].map((role) => s.live(role).signed);
  const later = publishAs("app", { ...app, "x-tufseal": { ...app["x-tufseal"], format: 2 } });
  const meta = publishAs("snapshot", { ...snapshot, version: 2, meta: { ...snapshot.meta, ...later } });
  publishAs("timestamp", { ...timestamp, version: 2, meta });
  const result = await s.job("refresh", {}, at(200));
  expect(renewed(result)).toEqual(["root", "targets", "lib", ...ONLINE]);
  expect(result.problems).toEqual([expect.stringMatching(/role app .*not renewed.*format 2.*upgrade tufseal/)]);
});

test("a team's refresh parks its renewal once, and the publisher's takes it in", async () => {
  const s = await site([team("app")]);
  await s.job("refresh", { keys: ["app"] }, at(200));
  await s.job("refresh", { keys: ["app"] }, at(201));
  expect((await s.job("refresh", { keys: ONLINE }, at(202))).countersigned).toHaveLength(1);
  expect(Date.parse(s.live("app").signed.expires)).toBeGreaterThan(daysFromNow(560).getTime());
});

test("gc keeps what was in use within the grace period, and never a root less", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/a"));
  await s.job("rotate", { role: "root", yes: true });
  await s.job("revoke", { targets: "app/a" });
  expect((await s.job("gc", { artifacts: true }, at(6))).removed).toEqual([]);
  const before = s.tree("repository");
  const { removed } = await s.job("gc", { artifacts: true, dry_run: true }, at(8));
  expect(s.tree("repository")).toEqual(before);
  expect((await s.job("gc", { artifacts: true }, at(8))).removed).toEqual(removed);
  const left = ["1.root", "1.targets", "2.root", "3.app", "4.snapshot"].map((name) => `metadata/${name}.json`);
  expect(Object.keys(s.tree("repository")).filter((file) => !file.endsWith(".staged"))).toEqual([
    ...left,
    "metadata/timestamp.json",
  ]);
});

test("gc's default grace covers the timestamp's lifetime, also for a while after that is shortened", async () => {
  const s = await site([team("app")], ({ roles }) => Object.assign(roles.timestamp, { expires: "20d" }));
  await s.job("sign", s.file("app/a"));
  expect((await s.job("gc", { dry_run: true }, at(19))).removed).toEqual([]);
  await s.configure(({ roles }) => Object.assign(roles.timestamp, { expires: "1d" }));
  await s.job("apply", { yes: true });
  await s.job("refresh", {}, at(10));
  expect((await s.job("gc", {}, at(19))).removed).toEqual([]);
  expect((await s.job("gc", {}, at(21))).removed).toContain("metadata/1.app.json");
});

test("gc removes no artifact while a file in pending/ cannot be read", async () => {
  const s = await site([team("app")]);
  await s.job("sign", { ...s.file("app/a"), keys: ["app"] });
  const whole = s.read("repository/pending/app.json");
  s.write("repository/pending/app.json", whole.slice(0, 200));
  const message = expect.stringMatching(/pending\/app.json cannot be read.*tufseal reject/);
  await expect(s.job("gc", { artifacts: true }, at(8))).rejects.toMatchObject({ code: "refused", message });
  s.write("repository/pending/app.json", whole);
  expect((await s.job("refresh", {}, at(8))).countersigned).toHaveLength(1);
});

test("gc reads no earlier version of a role while every old artifact is still listed", async () => {
  const s = await site([team("app")]);
  for (const name of ["a", "b"]) await s.job("sign", s.file(`app/${name}`));
  for (const file of Object.keys(s.tree("repository/targets"))) utimesSync(s.path(`repository/targets/${file}`), 0, 0);
  s.write("repository/metadata/2.app.json", "would fail the job if it were read");
  expect((await s.job("gc", { artifacts: true })).removed).toEqual([]);
});
