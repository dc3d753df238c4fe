import { rmSync } from "node:fs";
import { expect, test } from "vitest";
import { padLog } from "../support/rewritten-log.ts";
import { daysFromNow, Killed, key, killedAt, ONLINE, once, SWAP, site, team } from "../support/site.ts";
import { initialised } from "../support/workspace.ts";
import {
  checkpoint,
  entries,
  flipByte,
  loggedSite,
  release,
  saved,
  sizeOf,
  verified,
  warningsOf,
  withLog,
} from "./support.ts";

const HEAD = "keys/.history.pem.head";
const LATER = { now: daysFromNow(0.1) };
const added = ({ added }) => added.releases.map(({ release }) => release);

test("init turns the log on, a release leaves it alone, and refresh appends", async () => {
  const ws = await initialised();
  const before = ws.tree("repository/history");
  await ws.ok(["sign", ws.write("a", "a"), "--release", "v1"]);
  expect(ws.tree("repository/history")).toEqual(before);
  expect((await ws.ok(["log"])).stdout).toMatch(/sign {2}\(not logged yet\)[\s\S]*init {2}\(entry 0\)/);

  expect((await ws.ok(["refresh"])).stdout).toContain("Logged 1 change.");

  expect((await ws.ok(["log", "--verify"])).stdout).toBe(
    "Verified the log's 2 changes. The live state is the log's.\n",
  );
  expect((await ws.ok(["status", "--html"])).stdout).toMatch(
    /Recent changes[\s\S]*\+ release v1[\s\S]*The log has 2 changes/,
  );
});

test("an existing repository starts its log from the oldest state that it has", async () => {
  const s = await site([team("app")]);
  for (const name of ["v1", "v2"]) await release(s, name);
  await s.job("gc", { grace: "0s" }, LATER);
  await release(s, "v3");
  await s.configure(withLog);
  await s.job("keyGenerate", { ref: key("history") });

  expect((await s.job("apply", { yes: true })).changes).toMatchObject([{ role: "history", action: "add" }]);

  const [turnedOn, third, start] = await entries(s);
  expect([start.index, start.start, added(start), added(third)]).toEqual([0, true, ["v1", "v2"], ["v3"]]);
  expect(turnedOn.added.keys).toMatchObject([{ role: "history" }]);
  await verified(s);
  expect(await warningsOf(s, "log", { verify: true })).toContain("entry 0: earlier changes are not known");
});

test("a history key that is not Ed25519, or is a role's, is refused", async () => {
  const s = await site([team("app")]);
  await s.makeKey(key("history"));
  await s.configure(withLog);
  await expect(s.job("apply", { yes: true })).rejects.toThrow(/not an Ed25519 key.*--key-type ed25519/);
  await s.configure((config) => Object.assign(config.history, { key: key("snapshot") }));
  await expect(s.job("plan", {})).rejects.toThrow(/history.key is also a role's key/);
});

test("gc keeps what is not logged, and once it is, the log outlives the snapshots", async () => {
  const s = await loggedSite();
  await release(s, "v1");
  await s.job("revoke", { release: "v1" });
  await s.job("refresh", { keys: ONLINE });

  expect(await warningsOf(s, "gc", { grace: "0s" }, LATER)).toMatch(/the log still needs \d+ old files/);
  await s.job("refresh", {});
  const { removed } = await s.job("gc", { grace: "0s" }, LATER);

  expect(removed).toEqual(
    expect.arrayContaining(["metadata/2.snapshot.json", expect.stringMatching(/^history\/batches/)]),
  );
  expect((await entries(s, { release: "v1" })).map(({ by, gap }) => [by.command, gap])).toEqual([
    ["revoke", undefined],
    ["sign", undefined],
  ]);
  await verified(s);
});

test("gc removes partial tiles only once the full ones are there, and old checkpoints still verify", async () => {
  const s = await loggedSite();
  await padLog(s, 255);
  await verified(s, { checkpoint: "saved" });
  const partials = () => Object.keys(s.tree("repository/history")).filter((path) => path.includes(".p/"));
  await s.job("gc", { grace: "0s" }, LATER);
  expect(partials()).toContain("tile/entries/000.p/255");
  for (const name of ["v1", "v2"]) await release(s, name);
  await s.job("refresh", {});

  await s.job("gc", { grace: "0s" }, LATER);

  expect(partials()).toEqual(["tile/0/001.p/1", "tile/1/000.p/1", "tile/entries/001.p/1"]);
  expect(await verified(s, { checkpoint: "saved" })).toMatchObject({ verified: { from: 255 }, log: { size: 257 } });
});

test.each([/history\/batches/, /history\/tile\/entries/, /history\/tile\/0/, /history\/checkpoint/])(
  "a refresh that is killed before it writes %s is finished by the next",
  async (write) => {
    const s = await loggedSite();
    await release(s, "v1");
    await expect(s.job("refresh", {}, killedAt(write))).rejects.toBeInstanceOf(Killed);
    await verified(s, { checkpoint: "saved" });
    await release(s, "v2");
    await s.job("gc", { grace: "0s" }, LATER);

    await s.job("refresh", {});

    expect((await entries(s)).map((entry) => [entry.index, ...added(entry)])).toEqual([[2, "v2"], [1, "v1"], [0]]);
    await verified(s, { checkpoint: "saved" });
  },
);

test.each([/history\/batches/, /history\/tile/, /history\/checkpoint/])(
  "a refresh that another overtakes before it writes %s signs nothing that conflicts",
  async (write) => {
    const s = await loggedSite();
    await release(s, "v1");
    const overtake = once(write, async () => {
      await release(s, "v2");
      await s.job("refresh", {});
      await verified(s, { checkpoint: "saved" });
    });

    expect(await warningsOf(s, "refresh", {}, overtake)).toBe("");

    expect(checkpoint(s)).toBe(s.read("saved"));
    expect(sizeOf(s)).toBe(3);
    await verified(s);
  },
);

test("a release that died before its swap is never logged", async () => {
  const s = await loggedSite();
  await expect(release(s, "dead", {}, killedAt(SWAP))).rejects.toBeInstanceOf(Killed);
  await release(s, "v1");
  await s.job("refresh", {});
  expect((await entries(s)).map(added)).toEqual([["v1"], []]);
});

test("a timestamp that was put back fails verify and status, and is logged as a return of what was revoked", async () => {
  const s = await loggedSite();
  await release(s, "v1");
  const putBack = saved(s, "repository/metadata/timestamp.json");
  await s.job("revoke", { release: "v1" });
  await s.job("refresh", {});
  putBack();

  await expect(verified(s)).rejects.toMatchObject({
    code: "rollback",
    message: expect.stringContaining("put back to snapshot 2"),
  });
  expect((await s.job("status", {})).problems).toEqual([expect.stringContaining("put back")]);
  expect(await warningsOf(s, "refresh")).toMatch(/went back to snapshot 2\n.*"app\/v1\/file" although it was revoked/);

  const [entry] = await entries(s);
  expect([entry.index, entry.returned, entry.by, added(entry)]).toEqual([3, 2, undefined, ["v1"]]);
  expect(await warningsOf(s, "log", { verify: true })).toBe("entry 3: the store went back to snapshot 2");
  expect((await s.job("status", {})).problems).toEqual([expect.stringContaining("although it was revoked")]);
  await s.job("revoke", { release: "v1" });
  expect((await s.job("status", {})).problems).toEqual([]);
});

test("recover logs what it undoes, and then the return", async () => {
  const s = await loggedSite();
  await release(s, "v1");
  await release(s, "stolen");

  await s.job("recover", { snapshot: "2", yes: true });

  const [recovery, stolen] = await entries(s);
  expect([stolen.index, added(stolen)]).toEqual([2, ["stolen"]]);
  expect(recovery).toMatchObject({
    index: 3,
    returned: 2,
    by: { command: "recover" },
    removed: { releases: [{ release: "stolen" }] },
  });
  await verified(s);
});

test("snapshots that were lost before they were logged leave a marked gap, with their changes", async () => {
  const s = await loggedSite();
  for (const name of ["v1", "v2"]) await release(s, name);
  for (const version of [1, 2]) rmSync(s.path(`repository/metadata/${version}.snapshot.json`));
  await expect(verified(s)).rejects.toThrow("does not follow from the log's last entry");

  await s.job("refresh", {});

  const [entry] = await entries(s);
  expect([entry.index, entry.gap, added(entry)]).toEqual([1, true, ["v1", "v2"]]);
  await verified(s);
});

test("a backup that lacks the log's end stops appending and fails status, while releases go on, until it is restored", async () => {
  const s = await loggedSite();
  const older = saved(s, "repository/history");
  await release(s, "v1");
  await s.job("refresh", {});
  const newer = saved(s, "repository/history");
  older();

  await release(s, "v2");
  expect(await warningsOf(s, "refresh")).toMatch(/has had 2 entries, but the store holds 1.*--restart-log/);
  expect(sizeOf(s)).toBe(1);
  expect((await s.job("status", {})).problems).toEqual([expect.stringContaining("has had 2 entries")]);
  expect(await warningsOf(s, "log")).toContain("has had 2 entries");

  newer();
  await s.job("refresh", {});
  expect([sizeOf(s), (await s.job("status", {})).problems]).toEqual([3, []]);
});

test.each([
  ["refresh", { restart_log: true }],
  ["recover", { snapshot: "2", yes: true }],
])("after a whole store was put back, %s restarts the log, which a saved checkpoint shows", async (name, input) => {
  const s = await loggedSite();
  await release(s, "v1");
  await s.job("refresh", {});
  const backup = saved(s, "repository");
  await release(s, "v2");
  await s.job("refresh", {});
  const { origin } = (await verified(s, { checkpoint: "saved" })).log;
  backup();
  await expect(verified(s, { checkpoint: "saved" })).rejects.toThrow(
    /had 3 entries, but the store holds 2: it was put back/,
  );

  await s.job(name, input);
  await release(s, "v3");
  await s.job("refresh", {});

  const all = await entries(s);
  expect(all.map(added)).toEqual([["v3"], [], ["v1"], []]);
  expect(all[1].follows).toMatchObject({ origin, size: 3 });
  expect((await verified(s)).log.origin).toBe(`${origin}/2`);
  expect(await warningsOf(s, "log", { verify: true })).toContain("had 3 entries, lost some");
  expect((await s.job("status", {})).problems).toEqual([]);
  await expect(verified(s, { checkpoint: "saved" })).rejects.toThrow("was restarted");
});

test("a damaged log stops neither a release nor a renewal, and gc removes nothing", async () => {
  const s = await loggedSite();
  flipByte(s, "repository/history/tile/entries/000.p/1");
  await release(s, "v1");
  const later = { now: daysFromNow(1.5) };

  expect(await s.job("refresh", {}, later)).toMatchObject({ outcome: "published", problems: [] });
  expect((await s.job("gc", { grace: "0s" }, later)).removed).toEqual([]);
  expect((await s.job("status", {}, later)).problems).toEqual([
    expect.stringMatching(/entry 0 in history.* was altered/),
  ]);
});

test.each(["older", "missing"])("a head that is %s is taken from the checkpoint", async (fate) => {
  const s = await loggedSite();
  const older = saved(s, HEAD);
  await release(s, "v1");
  await s.job("refresh", {});
  await verified(s, { checkpoint: "saved" });
  if (fate === "older") older();
  else rmSync(s.path(HEAD));
  await release(s, "v2");

  expect((await s.job("refresh", {})).logged).toBe(1);

  await verified(s, { checkpoint: "saved" });
});

test("a lost checkpoint fails status, and is signed again", async () => {
  const s = await loggedSite();
  const before = checkpoint(s);
  await s.job("gc", { grace: "0s" }, LATER);
  rmSync(s.path("repository/history/checkpoint"));
  expect((await s.job("status", {})).problems).toEqual([expect.stringContaining("history/checkpoint")]);
  await s.job("refresh", {});
  expect(checkpoint(s)).toBe(before);
});

test("the log goes on under a rotated key, and the old key's checkpoint no longer verifies", async () => {
  const s = await loggedSite();
  const before = (await verified(s, { checkpoint: "saved" })).log;
  const old = saved(s, "repository/history/checkpoint");

  await s.job("rotate", { role: "history", yes: true });

  const after = (await verified(s, { checkpoint: "saved" })).log;
  expect([after.origin, after.size, after.key === before.key]).toEqual([before.origin, 2, false]);
  expect((await s.job("plan", {})).changes).toEqual([]);
  old();
  await expect(verified(s)).rejects.toThrow("a history key that was replaced");
});

test("a log that was turned off goes on where it ended when it is turned on again", async () => {
  const s = await loggedSite();
  await verified(s, { checkpoint: "saved" });
  await s.configure((config) => delete config.history);
  await s.job("apply", { yes: true });
  await expect(verified(s)).rejects.toThrow("keeps no log");
  await s.configure(withLog);
  await s.job("apply", { yes: true });
  await s.job("refresh", {});
  expect((await verified(s, { checkpoint: "saved" })).log.size).toBe(3);
});

test("a clone gets the log and what is not logged yet, and is never appended to", async () => {
  const s = await loggedSite();
  const inClone = async (...args) => s.json([...args, "--store", "./copy"]);
  await release(s, "v1");
  await s.job("refresh", {});
  await s.job("clone", { dest: "./copy" });
  for (const name of ["v2", "v3"]) await release(s, name);
  await s.job("clone", { dest: "./copy" });

  expect((await s.job("clone", { dest: "./copy" })).sent).toBe(0);
  expect((await inClone("refresh")).logged).toBeUndefined();
  expect((await inClone("log", "--verify", "--since", "1d")).entries).toEqual(await entries(s));
  await s.job("refresh", {});
  await s.job("clone", { dest: "./copy" });
  expect((await inClone("log", "--verify")).log).toMatchObject({ size: 4, unlogged: 0 });
});

test("a store that was moved goes on with the same log", async () => {
  const s = await loggedSite();
  await release(s, "v1");
  await verified(s, { checkpoint: "saved" });
  await s.job("clone", { dest: "./moved", move: true });
  await s.configure((config) => Object.assign(config, { store: "./moved" }));

  expect((await s.job("refresh", {})).logged).toBe(1);

  await verified(s, { checkpoint: "saved" });
});

test("destroy removes the log, and a new repository with the same keys starts another", async () => {
  const s = await loggedSite();
  const { origin } = (await verified(s)).log;
  await s.job("destroy", { confirm: "repository" });
  expect(Object.keys(s.tree("repository/history"))).toEqual([]);
  rmSync(s.path("root.json"));
  await s.job("init", {});
  expect((await verified(s)).log.origin).not.toBe(origin);
});
