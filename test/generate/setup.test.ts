import { chmodSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { actionOk } from "../support/action.ts";
import { CLI } from "../support/cli.ts";
import { GIT_TOKEN, git } from "../support/git.ts";
import { GitHub } from "../support/github.ts";
import { duringTest, GIT_HTTP, gitHttpPlace } from "../support/stores.ts";
import { vaultProgram } from "../support/vault.ts";
import { readGenerated } from "./example.ts";
import { workflowRun } from "./github/runner.ts";
import { setUp } from "./site.ts";

describe.skipIf(!vaultProgram || !GIT_HTTP.available)("setup.sh", () => {
  async function start(platform, edit) {
    const github = await GitHub.start();
    duringTest({ close: () => github.stop() });
    const registry = { host: "127.0.0.1:1" };
    const site = await setUp({ program: vaultProgram, registry, github }, await gitHttpPlace(), platform, edit);
    const { trust, vault, admin } = site;
    chmodSync(trust.write("bin/tufseal", `#!/bin/sh\nexec node '${CLI}' "$@"\n`), 0o755);
    const setup = async (args = [], env = {}) => {
      site.save();
      await trust.ok(["generate"]);
      const options = { env: { ...admin.env, TUFSEAL: trust.path("bin/tufseal"), ...env } };
      const { code, stderr } = await trust.spawn(["pipelines/vault/setup.sh", ...args], options).done;
      expect(code, stderr).toBe(0);
      return stderr;
    };
    const signs = async (policy) => {
      const { data } = await vault.api("GET", `sys/policies/acl/tufseal-${policy}`);
      return [...data.policy.matchAll(/sign\/tuf-(.*)"/g)].map(([, key]) => key).sort();
    };
    return { ...site, github, setup, signs };
  }

  test("leaves jobs the live key until its successor is merged and published", { timeout: 400_000 }, async () => {
    const site = await start("github", (config) => {
      Object.assign(config, { projects: [{ name: "bank" }], delegations: [config.delegations[1]] });
    });
    const { config, trust, admin, github, world, setup, signs } = site;
    const upkeep = (name) => workflowRun(world, github, `example/trust/tufseal-${name}.yml`, "refs/heads/main");
    const renew = (run) => {
      run.workflow.jobs.refresh.steps.at(-1).with.within = "3d";
      return run.run("refresh");
    };
    const merge = async () => {
      await git(trust.dir, "add", "tufseal.yml");
      await git(trust.dir, "commit", "--message", "Change the config");
      await git(trust.dir, "update-ref", "refs/remotes/origin/main", "HEAD");
    };
    await git(trust.dir, "init");
    await merge();
    const onMain = upkeep("refresh");

    config.roles.timestamp.keys = ["vault:tuf-timestamp2"];
    config.delegations[0].keys = ["vault:tuf-auditor", "vault:tuf-third"];
    expect(await setup()).toMatch(
      /tufseal-refresh keeps .*sign\/tuf-timestamp\n[\s\S]*differs from that of origin\/main/,
    );
    await renew(onMain);
    // With its old key too, this job would meet the threshold alone.
    expect(await signs("release-bank")).toEqual(["auditor"]);

    // The new root waits for its key holders, so the merged workflow needs the old key as well.
    config.delegations[0].keys = ["vault:tuf-auditor", "vault:tuf-bank"];
    config.pipelines.outgoing_keys = ["vault:tuf-timestamp"];
    await setup();
    await merge();
    const { with: inputs } = readGenerated(trust, "github/example/trust/tufseal-apply.yml").jobs.apply.steps.at(-1);
    const applied = await actionOk(trust, { command: "apply", keys: inputs.keys, git: `token: ${GIT_TOKEN}` }, admin);
    expect(applied.warnings).toContainEqual(expect.stringMatching(/NOT published[\s\S]*outgoing_keys/));
    await renew(upkeep("refresh"));

    config.pipelines.outgoing_keys = undefined;
    site.save();
    await merge();
    expect(await setup()).toContain("the published repository differs");
    expect(await signs("refresh")).toEqual(["snapshot", "timestamp", "timestamp2"]);
    await trust.ok(["approve", "--yes", "--expect", applied.outputs.pending], admin);
    expect(await setup()).toBe("");
    expect(await signs("refresh")).toEqual(["snapshot", "timestamp2"]);
    await renew(upkeep("refresh"));
  });

  test("looks up a repository's ID once, and stops before any change if it cannot", async () => {
    const { config, trust, vault, setup } = await start("github", (config) => {
      Object.assign(config, { projects: [], delegations: [] });
    });
    const gh = (script) => {
      chmodSync(trust.write("bin/gh", `#!/bin/sh\n${script}\n`), 0o755);
      return { PATH: `${trust.path("bin")}:${process.env.PATH}` };
    };
    const bound = async () => (await vault.api("GET", "auth/jwt-github/role/tufseal-refresh")).data.bound_claims;
    config.pipelines.github.owner_id = undefined;
    await expect(setup([], gh("exit 1"))).rejects.toThrow("cannot look up the ID of example/trust");
    expect(await bound()).toMatchObject({ repository_owner_id: "100" });
    await setup([], gh(`[ "$4" = repos/example/trust ] && echo 42`));
    // A stranger has taken the name.
    await setup([], gh("echo 666"));
    expect(await bound()).toMatchObject({ repository: "example/trust", repository_id: "42" });
  });

  test("reports another issuer, takes a trailing slash, and leaves the old platform its refresh", async () => {
    const { config, vault, issuer, setup } = await start("concourse", (config) => {
      Object.assign(config, { projects: [], delegations: [] });
    });
    await vault.api("DELETE", "sys/auth/jwt-concourse");
    expect(await setup([], { CONCOURSE_URL: `${issuer.url}/` })).toBe("");
    expect((await vault.api("GET", "auth/jwt-concourse/config")).data.bound_issuer).toBe(issuer.url);

    const roles = async () => (await vault.send("GET", "auth/jwt-concourse/role?list=true")).body.data?.keys;
    config.pipelines.concourse = undefined;
    config.pipelines.github = { action: "a/b@v1", owner_id: 1, issuer: `${issuer.url}/other` };
    const said = await setup([], { TUFSEAL: "false" });
    expect(said).toContain(`no job of ${issuer.url}/other can log in`);
    expect(said).toContain("tufseal plan failed");
    expect(await roles()).toEqual(["tufseal-refresh"]);
    await setup(["--prune"], { TUFSEAL: "false" });
    expect(await roles()).toBeUndefined();
  });
});
