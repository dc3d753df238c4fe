import { symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { CLI, workspace } from "../support/cli.ts";
import { git } from "../support/git.ts";
import { GitHub } from "../support/github.ts";
import { canRunRegistry, useRegistry } from "../support/registry.ts";
import { duringTest, GIT_HTTP, gitFilePlace, gitHttpPlace } from "../support/stores.ts";
import { vaultProgram } from "../support/vault.ts";
import { concourse } from "./concourse/scheduler.ts";
import { workflowRun } from "./github/runner.ts";
import { serveIssuer, setUp } from "./site.ts";

describe.skipIf(!vaultProgram || !GIT_HTTP.available || !canRunRegistry)(
  "on real servers",
  { timeout: 400_000 },
  () => {
    const registry = useRegistry({ auth: "basic" });

    async function start(platform, place, edit) {
      const github = await GitHub.start();
      duringTest({ close: () => github.stop() });
      return {
        github,
        ...(await setUp({ program: vaultProgram, registry, github }, place, platform, edit)),
      };
    }

    test.each(["github", "concourse"])(
      "on %s, a tag's prefix is in neither the release's name nor the image's tag",
      async (platform) => {
        const { github, issuer, world, seen, image, admin } = await start(platform, await gitFilePlace(), (config) => {
          const run = `mkdir dist; echo "$RELEASE" > dist/a.tgz; echo '{"bomFormat":"CycloneDX","specVersion":"1.5"}' > bom.json`;
          config.cosign_key = "vault:tuf-cosign";
          config.projects = [{ ...config.projects[0], tag_prefix: "@acme/{name}@", build: { run }, sbom: "bom.json" }];
        });
        if (platform === "github") {
          const { run } = workflowRun(
            world,
            github,
            "example/app/tufseal-release-app.yml",
            "refs/tags/@acme/app@v1.10",
          );
          for (const job of ["build", "image", "sign", "verify"]) await run(job);
        } else {
          const pipeline = concourse(world, issuer, "projects/app.yml");
          await pipeline.check("tags");
          await pipeline.run("release", "@acme/app@v1.10");
          await pipeline.check("tags");
          expect(Object.keys(pipeline.resource("tags").history.latest)).toEqual(["at", "seen"]);
        }
        expect(await seen("app/v1.10/a.tgz")).toBe("v1.10\n");
        expect(JSON.parse(await seen(image)).schemaVersion).toBe(2);
        const { targets } = await world.trust.json(["list", "--path", "app/**/bom.json"], admin);
        expect(JSON.stringify(targets[0].custom)).toContain("sbom");
      },
    );

    test("a script on any CI system signs its share, the approval publishes it, and a job that is replaced loses its log-in", async () => {
      const other = await serveIssuer();
      const claims = { organization_slug: "example", pipeline_slug: "bank", build_tag: "v*" };
      const site = await start("github", await gitHttpPlace(), (config) => {
        config.projects = [{ name: "bank", identity: { issuer: other.url, claims } }];
        // The config's own log-in and keys are for people.
        config.vault.auth = { method: "token" };
      });
      const { vault, github, config, trust, world, seen } = site;
      await git(trust.dir, "init", "--initial-branch=main");
      await git(trust.dir, "add", ".");
      await git(trust.dir, "commit", "--message=Sign releases");

      const job = workspace();
      job.write("dist/bank.tgz", "built elsewhere");
      symlinkSync(CLI, job.path(job.home, "tufseal"));
      const jwt = other.token({ aud: `${vault.address}/tufseal-release-bank`, ...claims, build_tag: "v1" });
      const env = {
        ...{ RELEASE: "v1", TUFSEAL_VAULT_JWT: jwt, TUFSEAL_GIT_TOKEN: world.secrets.tufseal_git_token },
        PATH: `${job.home}:${job.env.PATH}`,
      };
      job.write(`${job.home}/.gitconfig`, `[url "${trust.dir}"]\ninsteadOf = ${config.pipelines.repository}\n`);
      const { code, stdout, stderr } = await job.spawn([trust.path("pipelines/steps/bank.sh")], { env }).done;
      expect(code, stderr).toBe(0);
      expect(await seen("bank/v1/bank.tgz")).toBeUndefined();

      github.environments["tufseal-approval"] = { reviewers: ["auditor"], prevent_self_review: true };
      github.reviews = [{ environment: "tufseal-approval", login: "auditor" }];
      const approval = workflowRun(world, github, "example/trust/tufseal-approve-bank.yml", "refs/heads/main");
      approval.context["inputs.change"] = /[0-9a-f]{64}/.exec(stdout)[0];
      await approval.run("approve");
      expect(await seen("bank/v1/bank.tgz")).toBe("built elsewhere");

      const mount = `auth/jwt-127-0-0-1-${new URL(other.url).port}`;
      const byHand = { role_type: "jwt", user_claim: "sub", bound_subject: "a", token_policies: "tufseal-gc" };
      await vault.api("POST", `${mount}/role/tufseal-plan`, byHand);
      config.projects = [{ name: "bank" }];
      site.save();
      await site.setUpVault();
      expect((await vault.api("GET", `${mount}/role?list=true`)).data.keys).toEqual(["tufseal-plan"]);
    });
  },
);
