// From a repository, a Vault and pipelines that the last release set up, by the changelog's steps, to a release.
import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { workspace } from "../support/cli.ts";
import { GitHub, OIDC_ISSUER } from "../support/github.ts";
import { pythonTuf } from "../support/python-tuf.ts";
import { secretOf } from "../support/s3.ts";
import { duringTest, S3, s3Place } from "../support/stores.ts";
import { earlierRelease } from "../support/tools.ts";
import { VaultServer, vaultProgram } from "../support/vault.ts";
import { concourse } from "./concourse/scheduler.ts";
import { workflowRun } from "./github/runner.ts";
import { serveIssuer } from "./site.ts";
import { succeed } from "./world.ts";

const earlier = await earlierRelease("5c8f739");
const SKIPPED_STEP = /watermark.*tufseal generate.*setup\.sh/s;

/** Everything here is done by the earlier release, in a Vault that has no KV engine. */
async function setUpEarlier() {
  const [vault, place, issuer, github] = await Promise.all([
    new VaultServer().start(),
    s3Place(),
    serveIssuer(),
    GitHub.start(),
  ]);
  for (const server of [vault, github]) duringTest({ close: () => server.stop() });
  await vault.api("DELETE", "sys/mounts/secret");
  await vault.enableAuth("jwt", "jwt-github");
  await vault.api("POST", "auth/jwt-github/config", {
    jwt_validation_pubkeys: [github.publicKey],
    bound_issuer: OIDC_ISSUER,
  });
  const trust = workspace();
  const config = {
    store: place.store,
    url: place.url,
    s3: { endpoint: place.server.endpoint },
    vault: { address: vault.address },
    roles: {
      root: { keys: "file:keys/root.pem" },
      ...Object.fromEntries(["targets", "snapshot", "timestamp"].map((role) => [role, { keys: `vault:tuf-${role}` }])),
    },
    delegations: [{ name: "app", keys: "vault:tuf-app", paths: "app/" }],
    projects: [
      {
        name: "app",
        source: "https://github.com/example/app.git",
        build: { image: "node:24", run: 'echo "$RELEASE" > app.tgz' },
        files: "*.tgz",
      },
    ],
    pipelines: {
      repository: "https://github.com/example/trust.git",
      concourse: { image: "registry.example.com/tufseal:1", url: issuer.url },
      github: { action: "example/tufseal@v1", owner_id: "100" },
    },
  };
  trust.write("tufseal.yml", stringify(config));
  const admin = { env: { ...vault.env, ...place.env, VAULT_CLI: vaultProgram } };
  const byEarlier = (...args: string[]) => succeed(trust, [process.execPath, earlier, ...args], admin);
  await byEarlier("init");
  await byEarlier("generate");
  await succeed(trust, ["pipelines/vault/setup.sh"], admin);
  await byEarlier(
    "sign",
    trust.write(`${trust.home}/app.tgz`, "v1.0.0\n"),
    "--release",
    "v1.0.0",
    "--prefix",
    "app/v1.0.0",
  );

  const secrets = { tufseal_s3_access_key_id: "admin", tufseal_s3_secret_access_key: secretOf("admin") };
  const world = { trust, secrets };
  const onConcourse = (tag: string) => concourse(world, issuer, "projects/app.yml").run("release", tag);
  const onGitHub = async (tag: string) => {
    const { run } = workflowRun(world, github, "example/app/tufseal-release-app.yml", `refs/tags/${tag}`);
    for (const job of ["build", "sign", "verify"]) await run(job);
  };
  const refresh = () =>
    workflowRun(world, github, "example/trust/tufseal-refresh.yml", "refs/heads/main").run("refresh");
  /** One client, which keeps its cache across the upgrade. */
  const served = async (...tags: string[]) => {
    const names = tags.map((tag) => `app/${tag}/app.tgz`);
    const request = { url: place.url, root: trust.path("root.json"), cache: trust.home, names };
    const { error, targets } = await pythonTuf.fetch(request);
    expect(error).toBeUndefined();
    return names.flatMap((name) => targets.get(name).bytes?.toString().trim() ?? []);
  };
  return { vault, trust, admin, onConcourse, onGitHub, refresh, served };
}

describe.skipIf(!earlier || !vaultProgram || !S3.available || !pythonTuf.available)(
  "an upgrade to this release",
  () => {
    test("names the step that was skipped, and releases on both platforms once it is taken", {
      timeout: 300_000,
    }, async () => {
      const { vault, trust, admin, onConcourse, onGitHub, refresh, served } = await setUpEarlier();
      await expect(onConcourse("v1.1.0")).rejects.toThrow(SKIPPED_STEP);
      await expect(onGitHub("v1.2.0")).rejects.toThrow(SKIPPED_STEP);
      await expect(refresh()).rejects.toThrow(SKIPPED_STEP);
      expect(await served("v1.0.0", "v1.1.0", "v1.2.0")).toEqual(["v1.0.0"]);

      trust.write("tufseal.yml", trust.read("tufseal.yml").replace("pipelines:\n", "$&  upkeep: github\n"));
      await trust.ok(["generate"]);
      await succeed(trust, ["pipelines/vault/setup.sh"], admin);

      await onConcourse("v2.0.0");
      await onGitHub("v2.1.0");
      await refresh();
      expect(await served("v1.0.0", "v2.0.0", "v2.1.0")).toEqual(["v1.0.0", "v2.0.0", "v2.1.0"]);
      expect((await vault.api("GET", "secret/data/tufseal/transit/tuf-timestamp")).data.data).toMatchObject({
        version: 4,
      });
      expect((await trust.json(["plan"], admin)).changes).toEqual([]);
    });
  },
);
