// Each tutorial's marked examples, with its example addresses pointed at servers on loopback. Before the last one, the
// download, a stand-in for the platform runs the jobs that the tutorial generated.
import { cpSync } from "node:fs";
import { describe, expect, test } from "vitest";
import * as engine from "../../core/index.ts";
import { concourse } from "../generate/concourse/scheduler.ts";
import { workflowRun } from "../generate/github/runner.ts";
import { serveIssuer } from "../generate/site.ts";
import { perJobPlace } from "../generate/store-users.ts";
import { adminCommands } from "../support/admin-commands.ts";
import type { Workspace } from "../support/cli.ts";
import { bareRepository, git, servePages } from "../support/git.ts";
import { GitHub, OIDC_ISSUER } from "../support/github.ts";
import { daysFromNow } from "../support/site.ts";
import { duringTest, S3 } from "../support/stores.ts";
import { useVault, vaultProgram } from "../support/vault.ts";
import { follow } from "./follow.ts";
import { blocksOf, pages } from "./pages.ts";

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

/** Of the tags that the reader has pushed. */
async function pushedTags({ dir }: Workspace) {
  return git(await git(dir, "config", "remote.origin.pushurl"), "tag");
}

test.each(["concourse", "github"])("the tutorial for %s takes at most five commands, and all of them run", (name) => {
  // The last block is a user's download, after the release.
  const blocks = blocksOf(pages.find((page) => page.name === `docs/tutorials/${name}.md`)).slice(0, -1);
  expect(blocks.filter(({ language, mark }) => language !== "sh" || mark !== "test")).toEqual([]);
  const commands = blocks.flatMap(({ code }) =>
    code
      .replaceAll("\\\n", " ")
      .trim()
      .split(/\n|&&|[;|`]|\$\(/),
  );
  expect(commands.length).toBeLessThanOrEqual(5);
  expect([commands[0], commands.at(-1)]).toEqual([expect.stringMatching(/^tufseal init /), "git push origin v1.0.0"]);
});

describe.skipIf(!vaultProgram)("from nothing to a verified download", () => {
  const vault = useVault();

  test.skipIf(!S3.available)("on Concourse", { timeout: 180_000 }, async () => {
    const [place, issuer, admin] = [await perJobPlace(), await serveIssuer(), adminCommands()];
    await vault.api("DELETE", "sys/mounts/transit");
    await vault.api("POST", "sys/mounts/concourse", { type: "kv" });
    const own = { "s3://example-updates/tuf": place.store, "https://ci.example.com": issuer.url };
    // The server is not AWS, but the stand-in for aws makes its users.
    const env = { ...place.env, AWS_ENDPOINT_URL_S3: place.server.endpoint, STORE_USERS: "yes", PATH: admin.PATH };
    await follow(vault, "docs/tutorials/concourse.md", own, env, async (trust) => {
      expect(admin.state.read("pipeline")).toBe(trust.read("pipelines/concourse/parent.yml"));
      expect(admin.calls().at(-1)).toBe("fly -t example unpause-pipeline --team main -p tufseal-app");
      expect(await pushedTags(trust)).toBe("v1.0.0");
      // The stand-in for Concourse makes the tag itself.
      await git(trust.dir, "tag", "--delete", "v1.0.0");
      await place.admit({ trust, secrets: {} });
      const secrets = {};
      for (const name of (await vault.api("GET", "concourse/main?list=true")).data.keys) {
        secrets[name] = (await vault.api("GET", `concourse/main/${name}`)).data.value;
      }
      const [parent, app] = ["parent", "projects/app"].map((file) =>
        concourse({ trust, secrets }, issuer, `${file}.yml`),
      );
      for (const job of ["update-parent", "set-pipelines", "apply"]) await parent.run(job);
      await app.run("release", "v1.0.0");
      await app.run("verify");
      await expectSoundAfterAYear(trust, "tufseal-app-refresh");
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
    // The other tutorial's config has these names in this Vault.
    await vault.api("DELETE", "sys/policies/acl/tufseal-app-refresh");
    const { url } = duringTest(await servePages(store, "gh-pages"));
    const own = {
      "'git+https://github.com/example/app.git#gh-pages'": `'git+file://${store}#gh-pages' --url ${url}`,
      "https://example.github.io/app": url,
    };
    await follow(vault, "docs/tutorials/github.md", own, { PATH: adminCommands().PATH }, async (trust) => {
      expect(await pushedTags(trust)).toBe("v1.0.0");
      expect(await git(trust.dir, "status", "--porcelain")).toBe("");
      cpSync(trust.path(".github/workflows"), trust.path("pipelines/github/example/app"), { recursive: true });
      const workflow = (name, ref) =>
        workflowRun({ trust, secrets: {} }, github, `example/app/tufseal-app-${name}.yml`, ref);
      await workflow("apply", "refs/heads/main").run("apply");
      const { run } = workflow("release-app", "refs/tags/v1.0.0");
      for (const job of ["build", "sign", "verify"]) await run(job);
      await expectSoundAfterAYear(trust, "tufseal-app-refresh");
    });
  });
});
