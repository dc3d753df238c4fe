import { expect, test } from "vitest";
import { encodeProposal, parkedOf, propose } from "../../core/pending/proposal.ts";
import { project } from "../support/projects.ts";
import { key, keyFlags, killedAt, ONLINE, SWAP } from "../support/site.ts";

/** Each of the projects has a promotion pending in role qa, which needs two keys. */
async function pendingPromotions(names: string[], bins?: number) {
  const s = await project();
  if (bins) {
    await s.configure(({ delegations }) => Object.assign(delegations[2], { bins }));
    await s.job("apply", { yes: true });
  }
  const digests: Record<string, string> = {};
  for (const name of names) await s.release("v1", { prefix: `app/${name}/{release}` });
  const promote = async (name: string) =>
    (await s.promote("v1", { paths: `app/${name}/**`, to: `qa/${name}`, keys: ["first"] })).pending[0].digest;
  for (const name of names) digests[name] = await promote(name);
  return Object.assign(s, {
    digests,
    again: promote,
    approve: (name: string, online = ONLINE, hooks = {}) =>
      s.job("approve", { expect: digests[name], keys: ["second", ...online] }, hooks),
    channels: async () => (await s.names()).flatMap((name) => /^qa\/(\w+)/.exec(name)?.[1] ?? []).join(""),
    waiting: async () => (await s.job("pending", {})).pending,
    edit(change: (proposals) => void) {
      const queue = JSON.parse(s.read("repository/pending/qa.json"));
      change(queue.proposals);
      s.write("repository/pending/qa.json", JSON.stringify(queue));
    },
  });
}

test.each([
  ["cab", "abc", 0],
  ["ba", "ab", 4],
  ["abcd", "abcd", 0],
])("promotions that share a role are approved in the order %s, each by its own digest", async (order, made, bins) => {
  const s = await pendingPromotions([...made], bins);
  for (const [index, name] of [...order].entries()) {
    expect(await s.approve(name)).toMatchObject({ outcome: "published", digests: [s.digests[name]] });
    expect(await s.channels()).toBe([...order.slice(0, index + 1)].sort().join(""));
  }
  expect((await s.approve("b")).outcome).toBe("unchanged");
  expect(await s.waiting()).toEqual([]);
  await s.ok(["status", "--deep"]);
});

test("a killed approval and a promotion that runs again leave the others as they were", async () => {
  const s = await pendingPromotions(["a", "b", "c"]);
  await s.approve("b");
  expect(await s.again("a")).toBe(s.digests.a);
  await expect(s.approve("c", ONLINE, killedAt(SWAP))).rejects.toThrow();
  for (const name of "ca") await s.approve(name);
  expect(await s.channels()).toBe("abc");
});

test("with split duties one refresh publishes every approved promotion, and no other", async () => {
  const s = await pendingPromotions(["a", "b", "c"]);
  for (const name of "ca") await s.approve(name, []);
  await s.job("refresh", { keys: ONLINE });
  expect(await s.channels()).toBe("ac");
  await s.approve("b", []);
  await s.job("refresh", { keys: ONLINE });
  expect(await s.channels()).toBe("abc");
});

test("an offline key signs a promotion that another has overtaken", async () => {
  const s = await pendingPromotions(["a", "b"]);
  await s.approve("b");
  await s.ok(["approve", "--expect", s.digests.a, "--export", "change.json"]);
  await s.ok(["approve", "--file", "change.json", "--expect", s.digests.a, "--key", key("second")]);
  await s.ok(["accept", "change.json", "--yes", ...keyFlags(...ONLINE)]);
  expect(await s.channels()).toBe("ab");
});

test("no variant of a rejected promotion is published, and none outlives a revocation", async () => {
  const s = await pendingPromotions(["a", "b", "c"]);
  await s.approve("a");
  const { variants } = JSON.parse(s.read("repository/pending/qa.json")).proposals[0];
  await s.job("reject", { expect: s.digests.b });
  await s.job("revoke", { release: "v1", paths: "app/c/**", keys: ["app", ...ONLINE] });
  s.edit((proposals) => proposals.push(...variants));
  await s.job("approve", { yes: true, keys: ["second", ...ONLINE] });
  expect(await s.channels()).toBe("a");
});

test("a variant that does more than its promotion is not signed under that promotion's digest", async () => {
  const s = await pendingPromotions(["a", "b", "c"]);
  await s.approve("a");
  s.edit(([b, c]) => {
    const bodies = c.variants.map(({ roles }) => JSON.parse(roles.qa).signed);
    const body = bodies.find(({ targets }) => targets["qa/a/a"] && !targets["qa/b/a"]);
    const intent = { ...body["x-tufseal"].intent, variant_of: b.digest };
    const [{ document }] = propose([{ role: "qa", document: s.signed(body, []) }], () => ({ intent }));
    b.variants = [encodeProposal(parkedOf([{ role: "qa", document: s.signed(document.signed, ["first"]) }]))];
  });
  await expect(s.approve("b")).rejects.toThrow("its variant does not do what it does");
});
