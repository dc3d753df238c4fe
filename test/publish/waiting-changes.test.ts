import { cpSync, rmSync, truncateSync } from "node:fs";
import { expect, test } from "vitest";
import { LIMITS } from "../../core/limits.ts";
import { daysFromNow, key, ONLINE, site, team } from "../support/site.ts";

const park = async (s, name, keys = ["app"], options = {}) =>
  (await s.job("sign", { ...s.file(name), keys }, options)).pending[0].digest;
const states = async (s) => (await s.job("pending", {})).pending.map(({ state }) => state);

test("a rejected change stays rejected when pending/ is put back, or its file is accepted", async () => {
  const s = await site([team("app")]);
  const digest = await park(s, "app/bad");
  await s.job("approve", { export: "change.json" });
  s.write("app.json", JSON.parse(s.read("repository/pending/app.json")).proposals[0].roles.app);
  cpSync(s.path("repository/pending"), s.path("backup"), { recursive: true });
  await s.job("reject", { expect: digest, keys: ONLINE });
  cpSync(s.path("backup"), s.path("repository/pending"), { recursive: true });

  expect(await states(s)).toEqual([]);
  expect((await s.job("refresh", {}, { now: daysFromNow(20) })).countersigned).toEqual([]);
  const later = { now: daysFromNow(20) };
  await expect(s.job("approve", { expect: digest }, later)).rejects.toThrow(/is rejected/);
  for (const file of ["change.json", "app.json"])
    await expect(s.job("accept", { file, yes: true }, later)).rejects.toThrow(/rejected/);
  expect(await s.names()).toEqual([]);
  for (const _again of [1, 2]) expect(await s.job("reject", { expect: digest }, later)).toEqual({ rejected: [digest] });
});

test("reject fails without the keys that make it last, unless the change can never be published", async () => {
  const s = await site([team("app", { keys: [key("app"), key("review")], threshold: 2 })]);
  await park(s, "app/a");
  const before = s.tree("repository");
  const message = expect.stringMatching(/no key for role timestamp/);
  await expect(s.job("reject", { role: "app", keys: ["app", "snapshot"] })).rejects.toMatchObject({
    code: "key",
    message,
  });
  expect(s.tree("repository")).toEqual(before);
  await s.job("sign", s.file("app/b"));
  expect((await s.job("reject", { role: "app", keys: ["app"] })).rejected).toHaveLength(1);
});

test("a rejection lasts although the job's fast clock takes the change for expired", async () => {
  const s = await site([team("app")]);
  const digest = await park(s, "app/bad");
  const queue = s.read("repository/pending/app.json");
  await s.job("reject", { expect: digest, keys: ONLINE }, { now: daysFromNow(400) });
  s.write("repository/pending/app.json", queue);
  expect(await states(s)).toEqual([]);
});

test("the emptying of a lost role is rejected only with the keys that make that last", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/a"));
  rmSync(s.path(`repository/metadata/${s.live("app").signed.version}.app.json`));
  await s.job("witness", { role: "app", empty: true, yes: true, keys: ["app"] });
  await expect(s.job("reject", { role: "app", keys: ["app"] })).rejects.toMatchObject({ code: "key" });
});

test("a change that is made again in the very second of its rejection is a new one", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/a"));
  const now = new Date();
  const renew = () => s.job("refresh", { within: "2y", keys: ["app"] }, { now });
  await renew();
  await s.job("reject", { role: "app" }, { now });
  expect((await renew()).pending).toMatchObject([{ state: "ready" }]);
});

const many = (item: string, count: number) => `{"format":1,"proposals":[[${item.repeat(count)}0]]}`;
const inRoles = { format: 1, proposals: Array(20).fill({ roles: { lib: `[${"[],".repeat(60_000)}0]` } }) };

test.each([
  ["2 MB of zero bytes", 2_000_000, /not JSON/],
  ["a file over the size limit", LIMITS.metadataBytes + 1, `limit of ${LIMITS.metadataBytes} bytes`],
  ["deep nesting", "[".repeat(100), /limit of 64/],
  ["a flood of lists", many("[],", 200_000), /limit of one for every 16 bytes/],
  ["a flood of lists inside its roles", JSON.stringify(inRoles), /limit of one for every 16 bytes/],
  ["a flood of numbers", many("0,", 2_000_000), /limit of one for every 8 bytes/],
])("%s in pending/ is reported, stops no other team, and is rejected without a key", async (_, content, problem) => {
  const s = await site([team("app"), team("lib")]);
  const file = s.write("repository/pending/lib.json", typeof content === "string" ? content : "");
  if (typeof content === "number") truncateSync(file, content);
  await park(s, "app/a");
  const { countersigned, problems } = await s.job("refresh", { within: "3d" });
  expect([countersigned.length, problems]).toEqual([1, []]);
  const invalid = { role: "lib", state: "invalid", reason: expect.stringMatching(problem) };
  expect((await s.job("status", {})).pending).toMatchObject([invalid]);
  if (typeof content === "number") await expect(park(s, "lib/a", ["lib"])).rejects.toThrow('"tufseal reject lib"');
  expect((await s.job("reject", { role: "lib", keys: ["lib"] })).rejected).toHaveLength(1);
  await park(s, "lib/a", ["lib"]);
  expect(await states(s)).toEqual(["ready"]);
});

test.each([
  ["publishes", ONLINE, "stale"],
  ["only signs", [], "waiting"],
])(
  "an approver who %s a change of keys is not told that the release it displaces is ready",
  async (_, online, state) => {
    const s = await site([team("app", { keys: ["ci", "one", "two"].map(key), threshold: 2 })]);
    await s.job("sign", { ...s.file("app/v1"), keys: ["ci", "one", ...ONLINE] });
    const release = await park(s, "app/v2", ["ci"]);
    await s.configure(({ delegations }) => Object.assign(delegations[0], { keys: ["ci", "two"].map(key) }));
    await s.job("apply", { yes: true, witness: "app", keys: ["targets", "ci", ...ONLINE] });
    const { pending, problems = [] } = await s.job("approve", { yes: true, keys: ["two", ...online] });
    const reason = expect.stringMatching(/stale|has changed since/);
    expect(pending.find(({ digest }) => digest === release)).toMatchObject({ state, reason });
    expect(problems).toHaveLength(state === "stale" ? 1 : 0);
  },
);

test("each command calls a key by its name in the config, although the job was given other keys", async () => {
  const s = await site([team("app", { keys: ["ci", "one", "two"].map(key), threshold: 3 })]);
  const named = expect.stringContaining("keys/two.pem");
  const waits = { pending: [{ reason: named }] };
  expect(await s.job("sign", { ...s.file("app/a"), keys: ["ci"] })).toMatchObject(waits);
  expect(await s.job("pending", {})).toMatchObject(waits);
  expect(await s.job("approve", { export: "change.json", keys: ["one"] })).toMatchObject(waits);
  expect(await s.job("approve", { file: "change.json", yes: true, keys: ["one"] })).toMatchObject(waits);
  expect(await s.job("accept", { file: "change.json", yes: true, keys: ONLINE })).toMatchObject(waits);
  expect(await s.job("approve", { yes: true, keys: ["one"] })).toMatchObject(waits);
  const events = [];
  await s.job("refresh", { keys: ONLINE }, { events });
  expect(events).toContainEqual({ type: "info", message: named });
  await expect(s.job("approve", { yes: true, keys: ONLINE })).rejects.toThrow("keys/two.pem");
});

test("the advice for replacing a plain name works when it is followed", async () => {
  const s = await site([team("app")], (config) => Object.assign(config, { copies: ["plain", "unversioned"] }));
  await s.job("sign", s.file("app/index", "one"));
  const replace = () => s.job("sign", { ...s.file("app/index", "two"), replace: true });
  await expect(replace()).rejects.toThrow('"copies: [unversioned]"');
  await s.configure((config) => Object.assign(config, { copies: ["unversioned"] }));
  expect(await replace()).toMatchObject({ outcome: "published" });
});

test("a stale change says to run its job again only where that can work", async () => {
  const s = await site([team("app"), team("lib")]);
  await park(s, "app/a");
  await park(s, "lib/a", ["lib"]);
  await s.configure((config) => Object.assign(config, { delegations: [team("app", { expires: "100d" })] }));
  await s.job("apply", { yes: true });
  const [app, lib] = (await s.job("pending", {})).pending;
  expect([app.state, lib.state]).toEqual(["stale", "stale"]);
  expect(app.reason).toContain("Run the job that made it again");
  expect(lib.reason).not.toContain("again");
});

test("a rejection outlasts a recovery of the snapshot before it", async () => {
  const s = await site([team("app")]);
  await park(s, "app/bad");
  const waiting = s.read("repository/pending/app.json");
  await s.job("reject", { role: "app" });
  s.write("repository/pending/app.json", waiting);
  await s.job("recover", { snapshot: "1", yes: true });
  expect((await s.job("refresh", {})).countersigned).toEqual([]);
});
