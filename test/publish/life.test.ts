// A repository's life through the CLI. After every step, four clients start from 1.root.json, with a warm cache and
// with none, and must see exactly the expected targets. Names have no folder, since tough cannot fetch one that has.
import { cpSync, renameSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { jsonClient, peer, programs } from "../support/peer.ts";
import { peers, serveFolder, tough } from "../support/peers.ts";
import { key, keyFlags, ONLINE, Site } from "../support/site.ts";
import { cargoProgram } from "../support/tools.ts";

const warmTough = peer("tough", await cargoProgram("tough-client", join(programs, "tough")), jsonClient());
const clients = peers.filter(({ available }) => available);
const role = (name, more = {}) => ({ name, keys: [key(name)], paths: [`${name}-*`], ...more });

test("a repository's life", { timeout: 1_200_000 }, async () => {
  const s = new Site();
  const safe = workspace();
  const server = await serveFolder(s.path("repository"));
  onTestFinished(() => server.close());
  const published = new Set<string>();
  const withdrawn = new Set<string>();

  async function see(step, { refused = [] } = {}) {
    const names = [...published, ...withdrawn];
    const root = s.path("repository/metadata/1.root.json");
    const expected = Object.fromEntries(names.map((name) => [name, published.has(name) ? name : "missing"]));
    const look = async (peer, cache) => {
      const url = peer === warmTough ? pathToFileURL(s.path("repository")).href : server.url;
      const { error, targets } = await peer.fetch({ url, root, names, cache });
      // tough loads every role at the start, so one that is short of signatures stops it altogether.
      if (peer.name === "tough" && refused.length > 0) return expect(error, step).toMatch(/signature threshold/i);
      const seen = [...targets].map(([name, one]) => [
        name,
        one.bytes?.toString() ?? (one.missing ? "missing" : "refused"),
      ]);
      const want = { ...expected, ...Object.fromEntries(refused.map((name) => [name, "refused"])) };
      expect({ error, ...Object.fromEntries(seen) }, `${step}: ${peer.name}, ${cache ? "warm" : "cold"}`).toEqual(want);
    };
    const warm = clients.map((one) => (one === tough ? warmTough : one)).filter(({ available }) => available);
    await Promise.all([
      ...clients.map((one) => look(one, undefined)),
      ...warm.map((one) => look(one, s.path("caches"))),
    ]);
  }

  /** Root keys live in the safe, a machine with no store; the site keeps their public halves. */
  async function offlineKeys(...names) {
    for (const name of names) {
      await safe.ok(["key", "generate", key(name)]);
      cpSync(safe.path(`keys/${name}.pub`), s.path(`keys/${name}.pub`));
    }
    return names.map((name) => `file:keys/${name}.pub`);
  }
  async function signOffline(file, signers) {
    renameSync(s.path(file), safe.path(file));
    for (const name of signers) await safe.ok(["approve", "--file", file, "--yes", ...keyFlags(name)]);
    renameSync(safe.path(file), s.path(file));
  }
  async function ceremony(...signers) {
    await s.ok(["approve", "root", "--export", "change.json"]);
    await signOffline("change.json", signers);
    return (await s.json(["accept", "change.json", "--yes"])).outcome;
  }
  function withdraw(name) {
    published.delete(name);
    withdrawn.add(name);
  }

  const firstRoots = await offlineKeys("root-1", "root-2", "root-3");
  await s.configure((config) => {
    config.roles.root = { keys: firstRoots, threshold: 2 };
    config.delegations = [role("app"), role("lib"), role("prod", { keys: [key("build"), key("qa")], threshold: 2 })];
  });
  expect((await s.json(["init"])).outcome).toBe("parked");
  await signOffline("first-version.json", ["root-1", "root-3"]);
  expect((await s.json(["init"])).outcome).toBe("published");
  await see("a 2-of-3 offline root");

  for (const team of ["app", "lib"]) expect((await s.sign(`${team}-1`, keyFlags(team))).outcome).toBe("parked");
  await s.ok(["refresh", ...keyFlags(...ONLINE)]);
  published.add("app-1").add("lib-1");
  await see("two teams");

  const { pending } = await s.sign("prod-1", keyFlags("build", ...ONLINE));
  withdrawn.add("prod-1");
  await see("one signature of two");
  await s.ok(["approve", "prod", "--expect", pending[0].digest, ...keyFlags("qa", ...ONLINE)]);
  withdrawn.delete("prod-1");
  published.add("prod-1");
  await see("a 2-of-2 release");

  for (const name of ["app", "lib", "prod", "targets", ...ONLINE]) {
    const before = s.live(name).signatures.map(({ keyid }) => keyid);
    const { outcome } = await s.json(["rotate", name, "--yes"]);
    const needsRoot = name === "targets" || ONLINE.includes(name);
    expect(needsRoot ? [outcome, await ceremony("root-1", "root-2")] : [outcome]).toEqual(
      needsRoot ? ["parked", "published"] : ["published"],
    );
    expect(s.live(name).signatures.some(({ keyid }) => !before.includes(keyid))).toBe(true);
    await see(`${name} rotated`);
  }

  cpSync(safe.path("keys/root-1.pem"), s.path("keys/root-1.pem"));
  expect((await s.json(["rotate", "root", "--yes", ...keyFlags("root-1")])).outcome).toBe("parked");
  expect(await ceremony("root-2")).toBe("published");
  await see("root rotated");

  await s.sign("lib-evil", keyFlags("lib"));
  await s.ok(["refresh", ...keyFlags(...ONLINE)]);
  await s.configure((config) => {
    config.delegations[1].keys = [key("lib-new")];
  });
  expect((await s.refused(["apply", "--yes"])).message).toMatch(/--witness lib.*--empty lib.*--strand/);
  await s.ok(["apply", "--yes", "--strand"]);
  withdrawn.add("lib-evil");
  await see("a stolen key removed", { refused: ["lib-1", "lib-evil"] });
  expect((await s.json(["refresh", "--within", "999d", ...keyFlags("lib-new", ...ONLINE)])).roles).not.toContainEqual(
    expect.objectContaining({ role: "lib" }),
  );
  await s.ok(["witness", "lib", "--empty", "--yes"]);
  await s.sign("lib-1");
  await see("the role witnessed");

  const [app] = s.config.delegations;
  await s.configure((config) => config.delegations.shift());
  await s.ok(["apply", "--yes", "--strand"]);
  withdraw("app-1");
  await see("a role removed");
  await s.configure((config) => config.delegations.push(app));
  await s.ok(["apply", "--yes"]);
  await s.sign("app-2");
  published.add("app-2");
  await see("the role added again");

  const newRoots = await offlineKeys("root-4", "root-5", "root-6");
  await s.configure((config) => {
    config.roles.root.keys = newRoots;
  });
  expect((await s.json(["apply", "--yes"])).outcome).toBe("parked");
  expect(await ceremony("root-4", "root-5")).toBe("parked");
  expect(await ceremony("root-2")).toBe("parked");
  expect(await ceremony("root-3")).toBe("published");
  await s.sign("app-3");
  published.add("app-3");
  await see("all root keys replaced");
  expect(await s.json(["plan"])).toMatchObject({ changes: [], blockers: [] });
  expect(await s.json(["status", "--deep"])).toMatchObject({ problems: [], pending: [] });
});
