// A change that waits in pending/ while others are published.
import { expect } from "vitest";
import { served, test } from "../support/clients-of.ts";
import { key, keyFlags, ONLINE, site, team } from "../support/site.ts";

const MONITORS = [["status"], ["refresh", "--fail-within", "1h", ...keyFlags(...ONLINE)]];
const exitCodes = async (s) => [(await s.run(MONITORS[1])).code, (await s.run(MONITORS[0])).code];
const release = (s, name, more = {}) => s.job("sign", { ...s.file(name), release: name, ...more });

test.each([
  ["a revocation", (s) => s.job("revoke", { targets: "pkg/old" }), ["absent", "absent"]],
  ["a release", (s) => release(s, "pkg/new"), ["pkg/old", "pkg/new"]],
])("a parked change of bins does not undo %s", async (_, meanwhile, expected) => {
  const s = await site([team("pkg", { bins: 2 })]);
  await release(s, "pkg/old");
  await s.configure((config) => Object.assign(config.delegations[0], { bins: 32 }));
  expect((await s.json(["apply", "--yes", ...keyFlags("pkg", "targets")])).outcome).toBe("parked");
  await meanwhile(s);
  await s.run(MONITORS[1]);
  expect(await served(s, "pkg/old", "pkg/new")).toEqual(expected);
  // It was either published first, or is reported as lost.
  const applied = (await s.job("plan", {})).changes.length === 0;
  expect(await exitCodes(s)).toEqual(applied ? [0, 0] : [1, 1]);
});

test.each([false, true])(
  "a removal that waits for approval does not strand a later release (--strand: %s)",
  async (strand) => {
    const s = await site([team("app"), team("docs")], (config) => {
      config.roles.targets = { keys: [key("targets"), key("review")], threshold: 2 };
    });
    if (strand) await release(s, "docs/old");
    await s.configure((config) => config.delegations.pop());
    const [{ digest }] = (await s.job("apply", { yes: true, strand, keys: ["targets"] })).pending;
    await release(s, "docs/new", { keys: ["docs", ...ONLINE] });
    expect((await s.refused(["approve", "--expect", digest])).message).toMatch(/stale.*docs\/new/);
    expect(await served(s, "docs/new")).toEqual(["docs/new"]);
  },
);

test("a parked release does not hide other bytes that a nested role has published since", async () => {
  const s = await site([team("app"), team("nightly", { parent: "app", paths: ["app/n/*"] })]);
  await s.job("sign", { ...s.file("app/n/x", "parked"), keys: ["app"] });
  const later = await s.run([
    "sign",
    ...s.file("app/n/x", "later").files,
    "--prefix",
    "app/n",
    ...keyFlags("nightly", ...ONLINE),
  ]);
  await s.run(MONITORS[1]);
  expect(await served(s, "app/n/x")).toEqual([later.code === 0 ? "later" : "parked"]);
});

test.each(["app", "zoo"])("the removal of a key goes before a release that the key parks for role %s", async (role) => {
  const s = await site([team(role)]);
  await s.configure((config) => Object.assign(config.delegations[0], { keys: [key("new")] }));
  await s.job("apply", { yes: true, empty: role, keys: ["targets", "new"] });
  await release(s, `${role}/late`, { keys: [role] });
  expect((await s.job("refresh", { keys: ONLINE })).problems).toEqual([expect.stringContaining("is stale")]);
  expect(await served(s, `${role}/late`)).toEqual(["absent"]);
  expect((await s.job("plan", {})).changes).toEqual([]);
});

test("changes of trust are published from the top down", async () => {
  const s = await site([team("app"), team("a-nested", { parent: "app", paths: ["app/n/*"] })]);
  const parked = async (role, ...keys) => (await s.job("rotate", { role, yes: true, keys })).pending[0].digest;
  await parked("a-nested", "a-nested", "app");
  const top = await parked("app", "app", "targets");
  const root = await parked("root", "root");
  expect((await s.job("refresh", { keys: ONLINE })).countersigned).toEqual([root, top]);
});

test.each([
  ["made again", (s) => s.ok(["revoke", "--release", "app/bad"]), "absent"],
  ["rejected", (s) => s.ok(["reject", "app"]), "app/bad"],
])("a signed revocation that a rotation overtakes fails both monitors until it is %s", async (_, settle, expected) => {
  const s = await site([team("app")]);
  await release(s, "app/bad");
  await s.job("revoke", { release: "app/bad", keys: ["app"] });
  await s.ok(["rotate", "app", "--yes"]);
  expect(await exitCodes(s)).toEqual([1, 1]);
  await settle(s);
  expect(await exitCodes(s)).toEqual([0, 0]);
  expect(await served(s, "app/bad")).toEqual([expected]);
});

test("a signed release whose bin is gone is reported as lost", async () => {
  const s = await site([team("pkg", { bins: 2 })]);
  await release(s, "pkg/a", { keys: ["pkg"] });
  await s.configure((config) => Object.assign(config.delegations[0], { bins: undefined }));
  await s.job("apply", { yes: true });
  expect(await exitCodes(s)).toEqual([1, 1]);
});

test("a signed publication of a draft that goes stale is reported as lost, until the draft is published", async () => {
  const s = await site([team("app")]);
  await release(s, "app/a", { draft: true });
  await s.job("publish", { release: "app/a", keys: ["app"] });
  await s.job("rotate", { role: "app", yes: true });
  expect(await exitCodes(s)).toEqual([1, 1]);
  await s.job("publish", { release: "app/a" });
  expect(await exitCodes(s)).toEqual([0, 0]);
});

test("a revocation that waited behind a replacement is reported as lost while the older bytes are served", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/a", "old"));
  await s.job("sign", { ...s.file("app/a", "new"), replace: true, keys: ["app"] });
  const [{ digest }] = (await s.job("revoke", { targets: "app/a", keys: ["app"] })).pending;
  await s.job("rotate", { role: "app", yes: true });
  const isReported = async () => (await s.run(["status"])).stderr.includes(digest.slice(0, 12));
  expect(await isReported()).toBe(true);
  await s.job("revoke", { targets: "app/a" });
  expect(await isReported()).toBe(false);
});

test("a signed change of a setting is reported as lost when the setting has been given a third value", async () => {
  const s = await site([team("pkg", { bins: 2 })]);
  const setBins = (bins) => s.configure((config) => Object.assign(config.delegations[0], { bins }));
  await setBins(4);
  await s.job("apply", { yes: true, keys: ["pkg"] });
  await setBins(8);
  await s.job("apply", { yes: true });
  expect(await exitCodes(s)).toEqual([1, 1]);
});

test("a release or revocation over two roles, of which one needs approval, goes out whole", async () => {
  const s = await site([team("cli"), team("server", { keys: [key("cli"), key("review")], threshold: 2 })]);
  for (const name of ["cli/a", "server/a"]) s.write(`out/${name}`, name);
  const [absent, both] = [
    ["absent", "absent"],
    ["cli/a", "server/a"],
  ];
  for (const [command, before, after] of [
    [["sign", "out", "--prefix", "."], absent, both],
    [["revoke"], both, absent],
  ]) {
    const { pending } = await s.json([...command, "--release", "v1", ...keyFlags("cli")]);
    await s.job("refresh", { keys: ONLINE });
    expect(await served(s, ...both)).toEqual(before);
    expect(pending).toHaveLength(1);
    await s.ok(["approve", "--expect", pending[0].digest, ...keyFlags("review", ...ONLINE)]);
    expect(await served(s, ...both)).toEqual(after);
  }
});
