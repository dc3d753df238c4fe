import { execFileSync } from "node:child_process";
import { cpSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { serveFolder } from "../support/file-server.ts";
import { daysFromNow, key, ONLINE, site, team } from "../support/site.ts";

async function inCheckout(delegations) {
  const s = await site(delegations);
  s.env.PATH = process.env.PATH;
  const who = ["-c", "user.name=test", "-c", "user.email=test@example.com"];
  const git = (...args) =>
    execFileSync("git", [...who, ...args], { cwd: s.dir, stdio: "pipe" })
      .toString()
      .trim();
  const commit = () => {
    git("add", "tufseal.yml", "keys/*.pub");
    git("commit", "--allow-empty", "-m", "Change the config");
    return git("rev-parse", "HEAD");
  };
  git("init");
  return { s, git, commit };
}

test.each([
  ["published", undefined],
  ["parked", ["targets"]],
])("once a commit is recorded, a plain apply that is %s keeps older configs out too", async (outcome, keys) => {
  const { s, git, commit } = await inCheckout([team("app", { keys: [key("app"), key("leaver")] })]);
  await s.job("sign", { ...s.file("app/a"), keys: ["app", ...ONLINE] });
  const first = commit();
  await s.job("apply", { yes: true, from_commit: true });
  await s.configure(({ delegations }) => delegations[0].keys.pop());
  await expect(s.job("apply", { yes: true })).rejects.toThrow(/only a committed config.*commit it first/);
  const second = commit();
  await expect(s.job("apply", {}, { confirm: async () => false })).rejects.toMatchObject({ code: "refused" });
  expect(s.live("timestamp").signed["x-tufseal"].config_commit).toBe(first);
  expect(await s.job("apply", { yes: true, keys })).toMatchObject({ outcome });
  await s.job("refresh", {});
  git("checkout", first);
  await expect(s.job("apply", { yes: true })).rejects.toThrow(`does not descend from ${second}`);
});

test("a pending change below a team keeps older configs out, and cannot hold back a change of the team's keys", async () => {
  const nightly = team("nightly", { parent: "app", paths: "app/nightly/*", keys: [key("nightly"), key("leaver")] });
  const { s, git, commit } = await inCheckout([team("app"), nightly]);
  const apply = (more = {}) => s.job("apply", { yes: true, from_commit: true, ...more });
  const first = commit();
  await apply();
  await s.configure(() => nightly.keys.pop());
  const second = commit();
  expect((await apply({ keys: ["app", "nightly"] })).outcome).toBe("parked");
  await s.job("refresh", { keys: ONLINE });
  await s.job("sign", s.file("app/a"));
  git("checkout", first);
  await expect(apply()).rejects.toThrow(`does not descend from ${second}`);
  await s.configure(({ delegations }) => Object.assign(delegations[0], { keys: [key("next")] }));
  commit();
  expect((await apply({ witness: "app" })).outcome).toBe("published");
});

test("apply trusts no other key than the one that the commit has", async () => {
  const { s, git, commit } = await inCheckout([team("app")]);
  commit();
  await s.job("apply", { yes: true, from_commit: true });
  await s.makeKey(key("other"));
  const apply = () => s.job("apply", { yes: true, witness: "app" });
  for (const kind of ["pem", "pub"]) cpSync(s.path(`keys/other.${kind}`), s.path(`keys/app.${kind}`));
  await expect(apply()).rejects.toThrow(/app\.pub differs from the commit/);
  git("checkout", "keys/app.pub");
  await expect(apply()).rejects.toThrow(/app\.pem is not the key/);
});

test("a config is applied only if its commit descends from the last one, even one that changed nothing", async () => {
  const { s, git, commit } = await inCheckout([team("app")]);
  const apply = (input = {}) => s.job("apply", { yes: true, from_commit: true, ...input });
  const first = commit();
  await apply();
  await s.configure((config) => (config.delegations[0].expires = "20d"));
  await expect(apply()).rejects.toThrow("commit it first");
  const second = commit();
  await s.job("apply", { yes: true });
  expect(await apply()).toMatchObject({ outcome: "unchanged" });
  await s.job("refresh", { within: "10y" });

  git("checkout", first);
  const before = s.tree();
  await expect(apply()).rejects.toThrow(`does not descend from ${second}`);
  expect(s.tree()).toEqual(before);
  expect(await apply({ rewritten_from: second })).toMatchObject({ outcome: "published" });
  expect(await apply()).toMatchObject({ outcome: "unchanged" });
});

test("refresh renews, and then fails if consumers' URL has stayed behind for longer than a cache would", async () => {
  const s = await site([team("app")]);
  const mirror = () => cpSync(s.path("repository"), s.path("served"), { recursive: true });
  mirror();
  const server = await serveFolder(s.path("served"));
  onTestFinished(server.close);
  const refresh = (day) => s.job("refresh", { url: server.url }, { now: daysFromNow(day) });
  await s.job("sign", s.file("app/one"));
  expect((await refresh(0)).problems).toEqual([]);
  expect(await refresh(1.1)).toMatchObject({ outcome: "published", problems: [expect.stringContaining("is stale")] });
  mirror();
  expect((await refresh(1.2)).problems).toEqual([]);
  await server.close();
  expect((await refresh(1.3)).problems).toEqual([expect.stringContaining("consumers cannot read")]);
});
