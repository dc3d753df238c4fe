// Honest jobs whose work crosses a waiting change, or one another.
import { expect, test } from "vitest";
import { Killed, key, killedAt, ONLINE, once, Site, SWAP, site, team } from "../support/site.ts";

const own = { keys: ["app"] };
const cosigned = team("app", { keys: [key("app"), key("qa")], threshold: 2 });
const dies = (job) => expect(job).rejects.toThrow(Killed);

test.each([own, {}])("a revocation outlasts a waiting release of the same target (%j)", async (keys) => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/a"));
  await s.job("revoke", { targets: "app/a" });
  await s.job("sign", { ...s.file("app/a"), ...own, restore: true });
  expect((await s.job("revoke", { targets: "app/a", ...keys })).outcome).not.toBe("unchanged");
  await s.job("refresh", { keys: ONLINE });
  expect(await s.names()).toEqual([]);
});

test.each([own, {}])("a release outlasts a waiting revocation of the same target (%j)", async (keys) => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/a"));
  await s.job("revoke", { targets: "app/a", ...own });
  expect((await s.job("sign", { ...s.file("app/a"), ...keys, restore: true })).outcome).not.toBe("unchanged");
  await s.job("refresh", { keys: ONLINE });
  expect(await s.names()).toEqual(["app/a"]);
});

test("a job that publishes takes along what is ready for its role, and a change of keys does not", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/bad"));
  await s.job("revoke", { targets: "app/bad", ...own });
  await s.job("sign", s.file("app/b"));
  expect(await s.names()).toEqual(["app/b"]);

  await s.job("sign", { ...s.file("app/thief"), ...own });
  expect((await s.ok(["rotate", "app", "--yes"])).stderr).toMatch(/makes the pending change .* stale/);
  await s.job("refresh", {});
  expect(await s.names()).toEqual(["app/b"]);
});

test("a revocation that is parked during another job's upload is not lost", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/bad"));
  await s.job(
    "sign",
    s.file("app/b"),
    once(/^upload/, () => s.job("revoke", { targets: "app/bad", ...own })),
  );
  expect(await s.names()).toEqual(["app/b"]);
});

test("a signed revocation that a change of keys makes stale fails the monitors until it is rejected", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/bad"));
  await s.job("revoke", { targets: "app/bad", ...own });
  await s.job("rotate", { role: "app", yes: true });
  const lost = { problems: [expect.stringMatching(/fully signed, but is stale/)] };
  expect(await s.job("status", {})).toMatchObject(lost);
  expect(await s.job("refresh", { fail_within: "1h" })).toMatchObject(lost);
  await s.job("reject", { role: "app" });
  expect((await s.job("status", {})).problems).toEqual([]);
});

test("a stale revocation of a release is reported even after keep has pruned the release", async () => {
  const s = await site([team("app")]);
  await s.job("sign", { ...s.file("app/1.0.0/a"), release: "1.0.0" });
  await s.job("revoke", { release: "1.0.0", ...own });
  await s.job("rotate", { role: "app", yes: true });
  await s.job("sign", { ...s.file("app/1.1.0/a"), release: "1.1.0", keep: 1 });
  expect(await s.names()).toEqual(["app/1.1.0/a"]);
  expect((await s.job("status", {})).problems).toEqual([expect.stringMatching(/fully signed, but is stale/)]);
});

test("a stale correction of a reason is reported until the reason is corrected", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/bad"));
  await s.job("revoke", { targets: "app/bad", reason: "typo" });
  await s.job("revoke", { targets: "app/bad", reason: "malware", ...own });
  await s.job("rotate", { role: "app", yes: true });
  expect((await s.job("status", {})).problems).toEqual([expect.stringMatching(/fully signed, but is stale/)]);
  await s.job("revoke", { targets: "app/bad", reason: "a back door" });
  expect((await s.job("status", {})).problems).toEqual([]);
});

test("a stale revocation that repeats another is reported while any release serves its bytes", async () => {
  const s = await site([team("app")]);
  for (const release of ["v1", "v2"]) await s.job("sign", { ...s.file("app/bad"), release });
  for (const reason of ["typo", "malware"]) await s.job("revoke", { targets: "app/bad", reason, ...own });
  await s.job("rotate", { role: "app", yes: true });
  await s.job("revoke", { release: "v2" });
  const stale = expect.stringMatching(/fully signed, but is stale/);
  expect((await s.job("status", {})).problems).toEqual([stale, stale]);
});

test("approving one release by its digest does not publish an earlier one that nobody approved", async () => {
  const s = await site([cosigned]);
  await s.job("sign", { ...s.file("app/1"), release: "v1", ...own });
  const { pending } = await s.job("sign", { ...s.file("app/2"), release: "v2", ...own });
  const approval = { expect: pending[0].digest, keys: ["qa", ...ONLINE] };
  await expect(s.job("approve", approval)).rejects.toThrow(/release "v1".*has not been approved/);
  await s.job("approve", { ...approval, with_earlier: true });
  expect(await s.names()).toEqual(["app/1", "app/2"]);
});

test("a watcher whose release was wholly replaced sees every release after it", async () => {
  const s = await site([team("app")]);
  await s.job("sign", { ...s.file("app/x", "one"), release: "r1" });
  const [seen] = (await s.job("releases", {})).releases;
  await s.job("sign", { ...s.file("app/x", "two"), release: "r2", replace: true });
  await s.job("sign", { ...s.file("app/y"), release: "r3" });
  const { releases } = await s.job("releases", { since: seen.digest, since_release: "r1" });
  expect(releases.map(({ release }) => release)).toEqual(["r2", "r3"]);
});

test("a job that dies before its swap leaves a half-signed change sound", async () => {
  const s = await site([cosigned]);
  await s.job("sign", { ...s.file("app/a"), ...own });
  await dies(s.job("sign", s.file("app/b"), killedAt(SWAP)));
  await s.job("approve", { yes: true, keys: ["qa", ...ONLINE] });
  expect(await s.names()).toEqual(["app/a"]);
});

test("a release that was revoked and signed again is not taken for revoked by a job with no key", async () => {
  const s = await site([team("app")]);
  await s.job("sign", { ...s.file("app/a"), release: "v1" });
  await s.job("revoke", { release: "v1" });
  await s.job("sign", { ...s.file("app/fixed"), release: "v1", restore: true });
  await expect(s.job("revoke", { release: "v1", keys: ONLINE })).rejects.toThrow(/no key for role app/);
});

test("reject fails for a change that was published under it, and for a role that does not exist", async () => {
  const s = await site([team("app")]);
  const { pending } = await s.job("sign", { ...s.file("app/bad"), ...own });
  for (const operation of ["approve", "reject"]) {
    await expect(s.job(operation, { role: "apq" })).rejects.toThrow(/no role "apq"/);
  }
  const publisher = once(/^swap metadata\/timestamp/, () => s.job("refresh", { keys: ONLINE }));
  await expect(s.job("reject", { expect: pending[0].digest }, publisher)).rejects.toThrow(/published already/);
});

test("accept does not take the file of a job that lost its race to a revocation", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/bad"));
  const loser = () => dies(s.job("sign", s.file("app/x"), killedAt(SWAP)));
  await s.job("revoke", { targets: "app/bad" }, once(SWAP, loser));
  const accept = ["accept", "repository/metadata/4.app.json", "--yes"];
  expect((await s.refused(accept)).message).toMatch(/"app\/bad" was revoked/);
});

test("a co-signed init that is killed is finished by running it again", async () => {
  const s = await new Site().configure((config) => {
    config.roles.root = { keys: [key("root"), key("root-2")], threshold: 2 };
    config.delegations = [team("app")];
  });
  expect((await s.job("init", { keys: ["root", "targets", ...ONLINE] })).outcome).toBe("parked");
  const last = { keys: ["root-2", "app", ...ONLINE] };
  await dies(s.job("init", last, killedAt(SWAP)));
  expect((await s.job("init", last)).outcome).toBe("published");
});
