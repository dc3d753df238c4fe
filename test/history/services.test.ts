import { describe, expect, test } from "vitest";
import { run } from "../../core/engine.ts";
import { runAction } from "../support/action.ts";
import { ONLINE, Site, team } from "../support/site.ts";
import { DIRECTORY, GIT_FILE, S3 } from "../support/stores.ts";
import { publishingPolicy, signingPolicy, useVault, vaultProgram } from "../support/vault.ts";
import { loggedSite, release, sizeOf, verified, warningsOf, withLog } from "./support.ts";

for (const kind of [DIRECTORY, S3, GIT_FILE]) {
  test.skipIf(!kind.available)(
    `a log in ${kind.name} is read and verified over HTTP, with no config and no key`,
    async () => {
      const { store, url, env } = await kind.create();
      const s = await new Site(env).configure((config) =>
        Object.assign(withLog(config), { store, delegations: [team("app")] }),
      );
      await s.job("init", {});
      await release(s, "v1");
      await s.job("refresh", {});
      await s.job("gc", { grace: "0s" });
      await release(s, "v2");

      const request = { store: url, trust: { root: s.path("root.json") }, config: false, cache: "none" };
      const { entries, log } = await run("log", { ...request, verify: true, since: "1d" });

      expect(entries.map(({ index, added }) => [index, added.releases[0]?.release])).toEqual([
        [undefined, "v2"],
        [1, "v1"],
        [0, undefined],
      ]);
      expect(log).toMatchObject({ size: 2, unlogged: 1 });
    },
  );
}

test("the Action verifies the log and keeps the checkpoint", async () => {
  const s = await loggedSite();
  const { outputs } = await runAction(s, { command: "log", checkpoint: "saved" });
  expect(JSON.parse(outputs.result).log.size).toBe(1);
  expect(s.read("saved")).toBe(s.read("repository/history/checkpoint"));
});

describe.skipIf(!vaultProgram)("with Vault", () => {
  const vault = useVault();

  test("an entry names the job's log-in, and only a job with the head may sign a checkpoint", async () => {
    const s = new Site(vault.env);
    const keys = ["app", ...ONLINE].map((role) => `log-${role}`);
    await s.configure((config) => {
      config.delegations = [team("app", { keys: ["vault:log-app"] })];
      for (const role of ONLINE) config.roles[role].keys = [`vault:log-${role}`];
      config.history = { key: "vault:log-history" };
    });
    await s.job("init", {});
    const issuer = await vault.trustIssuer();
    await vault.jwtRole("release", publishingPolicy(keys), { claim_mappings: { run_id: "run_id" } });
    const auth = { role: "release", jwt: issuer.token({ sub: "app", aud: "vault", run_id: "77" }) };
    const request = { ...s.file("app/a"), vault: { auth }, cache: "none" };
    await run("sign", request, { cwd: s.dir, env: { VAULT_ADDR: vault.address } });
    const signing = `${publishingPolicy(keys)}\n${signingPolicy(["log-history"])}`;
    const head = "secret/data/tufseal/transit/log-history";

    s.env.VAULT_TOKEN = await vault.token(signing);
    expect(await warningsOf(s, "refresh")).toContain(head);
    expect(sizeOf(s)).toBe(1);
    s.env.VAULT_TOKEN = await vault.token(`${signing}\npath "${head}" { capabilities = ["read", "create", "update"] }`);
    await s.job("refresh", {});

    const [entry] = (await verified(s, { by: "77", role: "app", last: 1 })).entries;
    expect(entry).toMatchObject({
      index: 1,
      by: { vault: { method: "jwt", role: "release", claims: { run_id: "77" } } },
    });
    expect((await vault.api("GET", `identity/entity/id/${entry.by.vault.entity}`)).data.aliases).toMatchObject([
      { name: "app" },
    ]);
    expect((await vault.api("GET", head)).data.data.size).toBe(2);
  });
});
