import { expect } from "vitest";
import { served, test } from "../support/clients-of.ts";
import { project } from "../support/projects.ts";
import { key, ONLINE, team } from "../support/site.ts";

const rename = (s, from: string, to: string, more = {}) =>
  s.configure(({ delegations }) => {
    for (const role of delegations) {
      if (role.name === from) Object.assign(role, { name: to, renamed_from: from, ...more });
      if (role.parent === from) role.parent = to;
    }
  });
const history = async (s, role: string[]) =>
  (await s.job("releases", { role, order: "published" })).releases.map(({ release, digest }) => [release, digest]);

test.each([
  [0, {}],
  [4, {}],
  [2, { bins: 4, succinct: true }],
])("a renamed role keeps its releases, their order and all that it removed (%i bins, then %o)", async (bins, more) => {
  const s = await project(bins, [team("lib")]);
  for (const name of ["v0", "v1"]) await s.release(name);
  await s.release("v2", { keep: 2 });
  await s.job("revoke", { release: "v1" });
  // It is signed before the other team's release, and published after it.
  await s.release("v3", { keys: ["app"] });
  for (const name of ["l1", "l2"]) await s.release(name, { prefix: "lib/{release}" });
  await s.job("refresh", { keys: ONLINE });
  await s.promote("v3");
  const before = await history(s, ["app", "lib", "stable"]);
  expect(await served(s, "app/v3/a")).toEqual(["a of v3"]);

  await rename(s, "app", "web", more);
  const { changes } = await s.job("apply", { yes: true });
  expect(changes).toContainEqual(expect.objectContaining({ role: "web", detail: "renamed from app" }));
  expect(changes.filter(({ subject }) => subject === "target")).toEqual([]);
  expect(await history(s, ["web", "lib", "stable"])).toEqual(before);
  expect(await served(s, "app/v3/a", "app/v1/a", "stable/app/a")).toEqual(["a of v3", "absent", "a of v3"]);
  expect((await s.job("apply", { yes: true })).outcome).toBe("unchanged");
  await expect(s.release("v0")).rejects.toThrow("was pruned");
  await expect(s.release("v1")).rejects.toThrow("was revoked");

  await s.release("v1", { restore: true });
  await rename(s, "web", "app");
  await s.job("apply", { yes: true });
  expect((await history(s, ["app", "lib"])).map(([name]) => name)).toEqual(["v1", "v2", "l1", "l2", "v3"]);
  expect(await served(s, "app/v1/a")).toEqual(["a of v1"]);
  expect((await s.job("status", {})).problems).toEqual([]);
});

test("a rename that waits for a threshold and a role below goes stale if the role records a revocation meanwhile", async () => {
  const s = await project(0, [team("nightly", { parent: "qa", paths: "qa/nightly/*" })]);
  for (const name of ["v1", "v2"]) await s.release(name, { prefix: "qa/{release}", keep: 1 });
  await s.job("sign", { ...s.file("qa/nightly/a"), role: "nightly" });
  await rename(s, "qa", "tests");
  const park = async () => (await s.job("apply", { yes: true, keys: ["targets", "first"] })).pending[0];
  const first = await park();
  expect(first.releases).toEqual([]);
  await s.job("revoke", { release: "v1", role: "qa" });
  await expect(s.job("approve", { expect: first.digest })).rejects.toThrow("has changed since");
  expect((await s.job("approve", { expect: (await park()).digest })).outcome).toBe("published");
  expect(await served(s, "qa/v2/a", "qa/nightly/a")).toEqual(["a of v2", "qa/nightly/a"]);
  await expect(s.release("v1", { prefix: "qa/{release}" })).rejects.toThrow("was revoked");
});

test("a release that waits under the old name is not lost in silence", async () => {
  const s = await project();
  await s.release("v1", { keys: ["app"] });
  await rename(s, "app", "web");
  const events = [];
  await s.job("apply", { yes: true }, { events });
  expect(events).toContainEqual({ type: "warning", message: expect.stringMatching(/to role app stale/) });
  expect((await s.job("status", {})).problems).toEqual([expect.stringContaining("fully signed, but is stale")]);
  await s.release("v1");
  expect((await s.job("status", {})).problems).toEqual([]);
  expect((await s.job("reject", { role: "app" })).rejected).toHaveLength(1);
});

test("a recovery to before a rename keeps what was revoked after it, in the channel too", async () => {
  const s = await project(2);
  for (const name of ["v1", "v2"]) await s.release(name);
  await s.promote("v2");
  const snapshot = String(s.live("snapshot").signed.version);
  await rename(s, "app", "web");
  await s.job("apply", { yes: true });
  await s.job("revoke", { release: "v2", keys: ["app", ...ONLINE] });
  await s.job("recover", { snapshot, yes: true });
  expect(await s.names()).toEqual(["app/v1/a"]);
});

test("a role that clients refuse is not renamed, and new keys take the usual choice", async () => {
  const s = await project();
  await s.release("v1");
  await rename(s, "app", "web", { keys: [key("web")] });
  await expect(s.job("apply", { yes: true })).rejects.toThrow("--witness web");
  await expect(s.job("apply", { yes: true, strand: true })).rejects.toThrow("role app cannot be renamed");
  await s.job("apply", { yes: true, witness: "web" });
  expect(await served(s, "app/v1/a")).toEqual(["a of v1"]);
  await s.configure(({ delegations }) => delegations.push(team("app", { paths: "other/" })));
  await expect(s.job("plan", {})).rejects.toThrow(/renamed_from.*still a role/);
});
