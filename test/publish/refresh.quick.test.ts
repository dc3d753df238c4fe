import { expect, test } from "vitest";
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

test("refresh warns of the roles that it cannot renew, and fails for them when asked", async () => {
  const s = await site([team("app")]);
  const events = [];
  expect((await s.job("refresh", { keys: ONLINE }, at(360, events))).problems).toEqual([]);
  expect(events.map(({ message }) => /^role (\w+) expires .* not renewed/.exec(message)[1]).sort()).toEqual([
    "app",
    "root",
    "targets",
  ]);
  expect((await s.job("refresh", { keys: ONLINE, fail_within: "7d" }, at(360))).problems).toHaveLength(3);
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
