import { describe, expect, test } from "vitest";
import { key, keyFlags, ONLINE, site, team } from "../support/site.ts";
import { publishingPolicy, useVault, vaultProgram } from "../support/vault.ts";

const cosigned = (more = {}) => team("app", { keys: [key("app"), key("qa")], threshold: 2, ...more });
const park = async (s, name) => (await s.sign(name, ["--release", name, ...keyFlags("app")])).pending[0];
const releases = async (s, input = {}) => (await s.job("releases", input)).releases;

describe.skipIf(!vaultProgram)("with Vault", () => {
  const vault = useVault();

  test("a build job and an approver with another identity each give one signature", async () => {
    const names = ["build", "qa", ...ONLINE];
    for (const name of names) await vault.createKey(name, "ecdsa-p256");
    const s = await site([team("app")]);
    Object.assign(s.env, vault.env);
    await s.configure((config) => {
      config.delegations = [team("app", { keys: ["vault:build", "vault:qa"], threshold: 2 })];
      for (const role of ONLINE) config.roles[role].keys = [`vault:${role}`];
    });
    await s.ok(["apply", "--yes"]);

    s.env.VAULT_TOKEN = await vault.token(publishingPolicy(["build", ...ONLINE]));
    const [waiting] = (await s.sign("app/a")).pending;
    expect(waiting).toMatchObject({ state: "waiting", reason: expect.stringMatching(/1 more key of role app/) });
    expect((await s.json(["approve", "--yes"])).outcome).toBe("parked");
    expect(await s.names()).toEqual([]);

    s.env.VAULT_TOKEN = await vault.token(publishingPolicy(["qa", ...ONLINE]));
    expect((await s.refused(["approve", "--expect", "0".repeat(64)])).code).toBe("not-found");
    for (const outcome of ["published", "unchanged"]) {
      expect(await s.json(["approve", "--expect", waiting.digest])).toMatchObject({
        outcome,
        digests: [waiting.digest],
      });
    }
    expect(await s.names()).toEqual(["app/a"]);
  });
});

test.each([{}, { bins: 2 }])("approve signs the change that was reviewed, and no later one (%j)", async (bins) => {
  const s = await site([cosigned(bins)]);
  const parked = [];
  for (const name of ["app/1", "app/2", "app/3", "app/4"]) parked.push(await park(s, name));
  await s.ok(["approve", "--expect", parked[0].digest, ...keyFlags("qa", ...ONLINE)]);
  expect(await s.names()).toEqual(["app/1"]);
  expect((await s.json(["pending"])).pending.map(({ digest }) => digest)).toEqual(
    parked.slice(1).map(({ digest }) => digest),
  );

  const reviews = [];
  await s.job("approve", { keys: ["qa", ...ONLINE] }, { confirm: async (review) => reviews.push(review) > 0 });
  expect(reviews[0].changes.map(({ detail }) => detail.split(" ")[0])).toEqual(["app/2", "app/3", "app/4"]);
  expect((await releases(s)).map(({ release }) => release)).toEqual(["app/1", "app/2", "app/3", "app/4"]);
});

test("a parked job that is retried parks nothing more", async () => {
  const s = await site([cosigned()]);
  const first = await park(s, "app/1");
  await park(s, "app/2");
  expect((await park(s, "app/1")).digest).toBe(first.digest);
  expect((await s.json(["pending"])).pending).toHaveLength(2);
});

test("reject drops a change, and one that built on it says how to redo it", async () => {
  const s = await site([cosigned()]);
  const [first, second] = [await park(s, "app/1"), await park(s, "app/2")];
  expect((await s.ok(["reject", "--expect", first.digest])).stderr).toMatch(/stale/);
  expect((await s.refused(["approve", "--expect", second.digest])).message).toMatch(
    /stale.*Run the job that made it again/,
  );
  const redone = await park(s, "app/2");
  await s.ok(["approve", "--expect", redone.digest]);
  expect(await s.names()).toEqual(["app/2"]);
  expect((await s.json(["reject", "app"])).rejected).toEqual([second.digest]);
});

test("a parked release takes its place when it is published, so a watcher that moved on still sees it", async () => {
  const s = await site([team("app"), team("lib")]);
  await park(s, "app/1");
  for (const name of ["lib/1", "lib/2"]) await s.sign(name, ["--release", name]);
  const [seen] = await releases(s, { latest: true });
  await s.ok(["refresh"]);
  const since = await releases(s, { since: seen.digest, since_release: seen.release });
  expect(since.map(({ release }) => release)).toEqual(["lib/2", "app/1"]);
});

test("a team's revocation is parked and countersigned like its releases", async () => {
  const s = await site([team("app")]);
  await s.sign("app/1");
  for (const _retry of [0, 1]) expect((await s.json(["revoke", "app/1", ...keyFlags("app")])).outcome).toBe("parked");
  expect((await s.json(["refresh", ...keyFlags(...ONLINE)])).countersigned).toHaveLength(1);
  expect(await s.names()).toEqual([]);
});

test("a role signed by another tool comes in through accept, which shows it", async () => {
  const s = await site([team("app")]);
  await s.sign("app/1");
  const { "x-tufseal": _, ...body } = s.live("app").signed;
  const foreign = (edit, signer = "app") =>
    s.write("3.app.json", s.signed({ ...body, version: 3, targets: {}, ...edit }, [signer]).bytes);
  const accept = ["accept", "3.app.json", "--yes"];
  foreign({}, "targets");
  expect((await s.refused(accept)).message).toMatch(/0 of 1 signatures/);
  foreign({ version: 1 });
  expect((await s.refused(accept)).message).toMatch(/next must be from 3/);
  foreign({ targets: { "app/2": body.targets["app/1"] } });
  expect((await s.refused(accept)).message).toMatch(/not in the store/);

  foreign({});
  const reviews = [];
  await s.job("accept", { file: "3.app.json", keys: ONLINE }, { confirm: async (review) => reviews.push(review) > 0 });
  expect(reviews[0].changes).toContainEqual(
    expect.objectContaining({ action: "remove", detail: expect.stringMatching(/^app\/1 /) }),
  );
  expect(await s.names()).toEqual([]);
});

test("offline signing checks the file, and a signer that fails leaves it whole", async () => {
  const s = await site([team("app")], (config) => {
    config.roles.root = { keys: [key("root"), key("root-2")], threshold: 2 };
  });
  await s.json(["rotate", "timestamp", "--yes", ...keyFlags(...ONLINE)]);
  const { digests } = await s.json(["approve", "--export", "change.json"]);
  const exported = s.read("change.json");
  await s.ok(["key", "import", "keys/root-2.pem", key("locked"), "--encrypt"], {
    env: { TUFSEAL_PASSPHRASE: "right one" },
  });

  const sign = ["approve", "--file", "change.json", ...keyFlags("root", "locked")];
  const failed = await s.run([...sign, "--yes"], { env: { TUFSEAL_PASSPHRASE: "wrong one" } });
  expect([failed.code, failed.stderr]).toEqual([1, expect.stringMatching(/passphrase/)]);
  expect((await s.refused([...sign, "--expect", "0".repeat(64)])).message).toMatch(/nothing was signed/);
  expect(s.read("change.json")).toBe(exported);
  s.write("altered.json", exported.replace('\\"threshold\\":2', '\\"threshold\\":1'));
  expect((await s.refused(["approve", "--file", "altered.json", "--yes"])).message).toMatch(/altered/);

  await s.ok([...sign, "--expect", digests[0]], { env: { TUFSEAL_PASSPHRASE: "right one" } });
  for (const outcome of ["published", "unchanged"])
    expect((await s.json(["accept", "change.json", "--yes"])).outcome).toBe(outcome);
});
