import { expect, test } from "vitest";
import { refusal, set } from "../generate/example.ts";
import { workflowRun } from "../generate/github/runner.ts";
import { setUp } from "../generate/site.ts";
import { GitHub } from "../support/github.ts";
import { duringTest, GIT_HTTP, gitHttpPlace } from "../support/stores.ts";
import { vaultProgram } from "../support/vault.ts";

test.skipIf(!vaultProgram || !GIT_HTTP.available)(
  "setup.sh makes the history key, and the generated refresh job alone can append",
  { timeout: 300_000 },
  async () => {
    const github = await GitHub.start();
    duringTest({ close: () => github.stop() });
    const services = { program: vaultProgram, registry: { host: "127.0.0.1:1" }, github };
    const { config, trust, admin, vault, world, save, setUpVault } = await setUp(
      services,
      await gitHttpPlace(),
      "github",
      (config) => Object.assign(config, { projects: [{ name: "app" }], delegations: [config.delegations[0]] }),
    );
    config.history = { key: "vault:tuf-history" };
    save();
    await setUpVault();
    await trust.ok(["apply", "--yes"], admin);
    await trust.ok(["sign", "Dockerfile", "--prefix", "app"], admin);

    await workflowRun(world, github, "example/trust/tufseal-refresh.yml", "refs/heads/main").run("refresh");

    expect((await trust.json(["log", "--verify"], admin)).log).toMatchObject({ size: 3, unlogged: 0 });
    expect((await vault.api("GET", "secret/data/tufseal-history")).data.data.size).toBe(3);
    const policies = Object.keys(trust.tree("pipelines/vault/policies"));
    const appending = policies.filter((name) =>
      /sign\/tuf-history|tufseal-history/.test(trust.read(`pipelines/vault/policies/${name}`)),
    );
    expect([appending, policies.length > 3]).toEqual([["tufseal-refresh.hcl"], true]);
  },
);

test("generate refuses a history key that no job could use", async () => {
  expect(await refusal(set("history.key", "file:keys/history.pem"))).toMatch(/history.key must be a vault: key/);
});
