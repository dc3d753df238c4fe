// One test for each rule of the commit protocol (docs/architecture.md), playing the sequence that the rule closes.
import { readdirSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { Killed, key, killedAt, ONLINE, once, SWAP, site, team } from "../support/site.ts";

const cosigned = team("app", { keys: [key("app"), key("qa")], threshold: 2 });
const artifacts = (s) => Object.keys(s.tree("repository/targets"));

test("a version that a dead job's file holds is stepped over", async () => {
  const s = await site([team("app")]);
  await expect(s.job("sign", s.file("app/dead"), killedAt(SWAP))).rejects.toThrow(Killed);
  const held = s.read("repository/metadata/2.app.json");
  const { roles } = await s.job("sign", s.file("app/next"));
  expect(roles).toContainEqual({ role: "app", version: 3 });
  expect(s.read("repository/metadata/2.app.json")).toBe(held);
  expect(await s.names()).toEqual(["app/next"]);
});

test("a dead job's file with the same signed part is reused, so the co-signer is not needed again", async () => {
  const s = await site([cosigned]);
  await s.job("sign", { ...s.file("app/a"), keys: ["app"] });
  await expect(s.job("approve", { yes: true, keys: ["qa", ...ONLINE] }, killedAt(SWAP))).rejects.toThrow(Killed);
  expect((await s.job("refresh", { keys: ONLINE })).roles).toContainEqual({ role: "app", version: 2 });
  expect(await s.names()).toEqual(["app/a"]);
});

test("the loser of a race cannot undo a revocation from pending/", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/bad"));
  const rivals = async () => {
    await expect(s.job("sign", s.file("app/x"), killedAt(SWAP))).rejects.toThrow(Killed);
    await s.job("sign", { ...s.file("app/y"), keys: ["app"] });
  };
  await s.job("revoke", { targets: "app/bad" }, once(SWAP, rivals));
  const parked = s.read("repository/pending/app.json");
  expect(s.live("app").signed.version).toBe(3);

  // Both are validly signed, list app/bad, and have a higher version than the live role.
  const loser = JSON.stringify({
    format: 1,
    proposals: [{ roles: { app: s.read("repository/metadata/4.app.json") } }],
  });
  for (const [queue, state] of [
    [loser, "invalid"],
    [parked, "stale"],
  ]) {
    s.write("repository/pending/app.json", queue);
    expect((await s.job("refresh", { keys: ONLINE })).outcome).toBe("unchanged");
    expect((await s.job("pending", {})).pending).toMatchObject([{ state }]);
  }
  expect(await s.names()).toEqual([]);
});

test("a chain of waiting changes is listed with each change once", async () => {
  const s = await site([team("app")]);
  for (const name of ["app/one", "app/two", "app/three"]) await s.job("sign", { ...s.file(name), keys: ["app"] });
  for (const command of ["pending", "status"]) {
    const { stdout } = await s.ok([command]);
    expect(stdout.match(/(?<=target +)app\/\w+|Builds on/g)).toEqual([
      "app/one",
      "Builds on",
      "app/two",
      "Builds on",
      "app/three",
    ]);
  }
});

test("a proposal builds on the pending head by a swap, so two that race are both published", async () => {
  const s = await site([team("app")]);
  const park = (name, hooks) => s.job("sign", { ...s.file(name), release: name, keys: ["app"] }, hooks);
  const second = await park(
    "app/2",
    once(/^swap pending/, () => park("app/1")),
  );
  expect(second.pending[0].buildsOn).toHaveLength(1);
  expect((await s.job("refresh", { keys: ONLINE })).countersigned).toHaveLength(2);
  expect((await s.job("releases", {})).releases.map(({ release }) => release)).toEqual(["app/1", "app/2"]);
});

test("a release parked while the publisher clears the queue is not lost", async () => {
  const s = await site([team("app")]);
  const park = (name, hooks) => s.job("sign", { ...s.file(name), keys: ["app"] }, hooks);
  const refresh = (hooks) => s.job("refresh", { keys: ONLINE }, hooks);
  await park("app/1");
  await park("app/2", once(/^swap pending/, refresh));
  await refresh(once(/^swap pending/, () => park("app/3")));
  await refresh();
  expect(await s.names()).toEqual(["app/1", "app/2", "app/3"]);
  expect((await s.job("pending", {})).pending).toEqual([]);
});

test("a proposal whose artifact is gone is not countersigned until its job has run again", async () => {
  const s = await site([team("app")]);
  const release = { ...s.file("app/a"), keys: ["app"] };
  await s.job("sign", release);
  rmSync(s.path("repository/targets/app"), { recursive: true });
  expect((await s.job("refresh", { keys: ONLINE })).outcome).toBe("unchanged");
  expect((await s.job("pending", {})).pending[0].reason).toMatch(/"app\/a" is not in the store/);
  await s.job("sign", release);
  expect((await s.job("refresh", { keys: ONLINE })).countersigned).toHaveLength(1);
});

test("a slow job does not publish under a key that has just been removed", async () => {
  const s = await site([team("app")]);
  await s.configure((config) => {
    config.roles.timestamp.keys = [key("timestamp-2")];
  });
  const slow = { ...s.file("app/a"), keys: ["app", ...ONLINE] };
  const result = await s.job(
    "sign",
    slow,
    once(SWAP, () => s.job("apply", { yes: true })),
  );
  expect(result.outcome).toBe("parked");
  expect(s.live("timestamp").signed["x-tufseal"].root.version).toBe(2);
  expect(await s.names()).toEqual([]);
});

test("a staged root that the timestamp names is finished by the next job, also when the old keys are lost", async () => {
  const s = await site([team("app")]);
  for (const role of ONLINE) rmSync(s.path(`keys/${role}.pem`));
  await s.configure((config) => {
    for (const role of ONLINE) config.roles[role].keys = [key(`${role}-2`)];
  });
  await expect(s.job("apply", { yes: true }, killedAt(/^create metadata\/2\.root/))).rejects.toThrow(Killed);
  expect(s.exists("repository/metadata/2.root.json")).toBe(false);
  await s.job("sign", { ...s.file("app/a"), keys: ["app", "snapshot-2", "timestamp-2"] });
  expect(await s.names()).toEqual(["app/a"]);
});

test("a staged root that no timestamp names never goes live", async () => {
  const s = await site([team("app")]);
  await expect(s.job("rotate", { role: "timestamp", yes: true }, killedAt(SWAP))).rejects.toThrow(Killed);
  await s.job("sign", s.file("app/a"));
  expect(s.exists("repository/metadata/2.root.json")).toBe(false);
});

test("a new delegation is published only together with its first signed role", async () => {
  const s = await site([team("app")]);
  await s.configure((config) => config.delegations.push(team("lib")));
  const { outcome, pending } = await s.job("apply", { yes: true, keys: ["targets", ...ONLINE] });
  expect(outcome).toBe("parked");
  expect(s.live("targets").signed.delegations.roles).toHaveLength(1);
  const { roles } = await s.job("approve", { expect: pending[0].digest, keys: ["lib", ...ONLINE] });
  expect(roles.map(({ role }) => role).sort()).toEqual(["lib", "snapshot", "targets", "timestamp"]);
});

test("gc spares young files and those that a proposal names", async () => {
  const s = await site([team("app")]);
  await expect(s.job("sign", s.file("app/dead"), killedAt(SWAP))).rejects.toThrow(Killed);
  await s.job("sign", { ...s.file("app/parked"), keys: ["app"] });
  expect((await s.job("gc", { artifacts: true, grace: "1h" })).removed).toEqual([]);
  await s.job("gc", { artifacts: true, grace: "0s" });
  expect(artifacts(s)).toEqual([expect.stringMatching(/\.parked$/)]);
});

test("a publisher whose file gc deleted before its swap sends it again", async () => {
  const s = await site([team("app")]);
  let removed = [];
  const collect = async () => ({ removed } = await s.job("gc", { artifacts: true, grace: "0s" }));
  await s.job("sign", s.file("app/a"), once(SWAP, collect));
  expect(removed).toContainEqual(expect.stringMatching(/\.a$/));
  expect(await s.job("status", { deep: true })).toMatchObject({ artifacts: 1, problems: [] });
});

test("a publisher that needs an announced file waits for gc, and then sends it again", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/a"));
  await s.job("revoke", { targets: "app/a" });
  const events = [];
  let signing: Promise<unknown> | undefined;
  let announced = false;
  // gc has checked the file's age already, so it deletes the copy that the publisher has just sent.
  const before = async (line) => {
    announced ||= SWAP.test(line);
    if (!announced || line !== "remove" || signing) return;
    signing = s.job("sign", { ...s.file("app/a"), restore: true }, { events });
    await expect
      .poll(() => events.some(({ message }) => /Waiting for a running gc/.test(message)), { timeout: 20_000 })
      .toBe(true);
  };
  expect((await s.job("gc", { artifacts: true, grace: "0s" }, { before })).removed).toContainEqual(
    expect.stringMatching(/\.a$/),
  );
  await signing;
  expect(await s.job("status", { deep: true })).toMatchObject({ artifacts: 1, problems: [] });
  expect(readdirSync(s.path("repository/metadata")).filter((name) => name.endsWith(".sweep"))).toEqual([]);
});
