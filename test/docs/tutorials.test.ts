// Each tutorial's marked examples, with its example addresses pointed at servers on loopback. Before the last one, the
// download, a stand-in for the platform runs the jobs that the tutorial generated.
import { cpSync } from "node:fs";
import { describe, expect, test } from "vitest";
import * as engine from "../../core/index.ts";
import { concourse } from "../generate/concourse/scheduler.ts";
import { workflowRun } from "../generate/github/runner.ts";
import { serveIssuer } from "../generate/site.ts";
import { perJobPlace } from "../generate/store-users.ts";
import type { Workspace } from "../support/cli.ts";
import { bareRepository, servePages } from "../support/git.ts";
import { GitHub, OIDC_ISSUER } from "../support/github.ts";
import { daysFromNow } from "../support/site.ts";
import { duringTest, S3 } from "../support/stores.ts";
import { useVault, vaultProgram } from "../support/vault.ts";
import { follow } from "./follow.ts";

/** With the keys that the refresh job's policy lets it sign with, and no person. */
async function expectSoundAfterAYear(trust: Workspace, policy: string) {
  const granted = trust.read(`pipelines/vault/policies/${policy}.hcl`).matchAll(/\/sign\/([\w-]+)/g);
  const request = { cache: "none", keys: [...granted].map(([, name]) => `vault:${name}`) };
  for (const day of [355, 720]) {
    const host = { cwd: trust.dir, env: { PATH: process.env.PATH, ...trust.env }, now: () => daysFromNow(day) };
    expect((await engine.run("refresh", request, host)).problems).toEqual([]);
    expect((await engine.run("releases", { cache: "none" }, host)).releases).toHaveLength(1);
  }
}

describe.skipIf(!vaultProgram)("from the config to a verified download", () => {
  const vault = useVault();

  test.skipIf(!S3.available)("on Concourse", { timeout: 180_000 }, async () => {
    const [place, issuer] = [await perJobPlace(), await serveIssuer()];
    const own = {
      "s3://example-updates/tuf": place.store,
      "# s3: { endpoint: https://s3.example.com }": `s3: { endpoint: ${place.server.endpoint} }`,
      "https://ci.example.com": issuer.url,
    };
    await follow(vault, "docs/tutorials/concourse.md", own, place.env, async (trust) => {
      const secrets = {};
      await place.admit({ trust, secrets }, (name) => name.replaceAll("_", "-"));
      const [parent, app] = ["parent", "projects/app"].map((file) =>
        concourse({ trust, secrets }, issuer, `${file}.yml`),
      );
      for (const job of ["update-parent", "set-pipelines", "apply"]) await parent.run(job);
      await app.run("release", "v1.0.0");
      await app.run("verify");
      await expectSoundAfterAYear(trust, "tufseal-refresh");
    });
  });

  test("on GitHub Actions", { timeout: 180_000 }, async () => {
    const [github, store] = [await GitHub.start(), await bareRepository()];
    duringTest({ close: () => github.stop() });
    await vault.enableAuth("jwt", "jwt-github");
    await vault.api("POST", "auth/jwt-github/config", {
      jwt_validation_pubkeys: [github.publicKey],
      bound_issuer: OIDC_ISSUER,
    });
    const own = {
      "git+https://github.com/example/app.git": `git+file://${store}`,
      "https://example.github.io/app": duringTest(await servePages(store, "gh-pages")).url,
      // The stand-in's tokens name the owner's ID alone.
      "repository_id: 123456": "owner_id: 100",
      // The other tutorial's config has the default names in this Vault.
      "\npipelines:": "\npipelines:\n  prefix: hub",
    };
    await follow(vault, "docs/tutorials/github.md", own, {}, async (trust) => {
      cpSync(trust.path(".github/workflows"), trust.path("pipelines/github/example/app"), { recursive: true });
      const workflow = (name, ref) => workflowRun({ trust, secrets: {} }, github, `example/app/hub-${name}.yml`, ref);
      await workflow("apply", "refs/heads/main").run("apply");
      const { run } = workflow("release-app", "refs/tags/v1.0.0");
      for (const job of ["build", "sign", "verify"]) await run(job);
      await expectSoundAfterAYear(trust, "hub-refresh");
    });
  });
});
