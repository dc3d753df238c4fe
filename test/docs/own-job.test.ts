// Each guide's job, with its pasted step, under only its own Vault role and S3 policy. Vault keeps an audit log.
import { mkdirSync, symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { concourse } from "../generate/concourse/scheduler.ts";
import { workflowRun } from "../generate/github/runner.ts";
import { serveIssuer } from "../generate/site.ts";
import { perJobPlace } from "../generate/store-users.ts";
import { ACTION_NODE } from "../support/action.ts";
import { CLI, workspace } from "../support/cli.ts";
import { bareRepository, GIT_TOKEN, git, serveGit } from "../support/git.ts";
import { GitHub, OIDC_ISSUER } from "../support/github.ts";
import { duringTest, S3 } from "../support/stores.ts";
import { condaTool, npmTool, systemTool } from "../support/tools.ts";
import { VaultServer, vaultProgram } from "../support/vault.ts";
import { follow } from "./follow.ts";
import { blocksOf } from "./pages.ts";

const goreleaser = await condaTool("goreleaser", "goreleaser==2.11.2");
const gitLabCiLocal = systemTool("rsync") && (await npmTool("gitlab-ci-local", "4.75.1"));

const ROLE = "tufseal-release-app";

/** The job as the guide shows it once the step is pasted. */
const jobIn = (page) => parse(blocksOf(page).findLast(({ language }) => language === "yaml").code);
const stepsIn = (trust) => parse(trust.read("pipelines/steps/app.yml"));

async function servers() {
  const [vault, place, logs] = [await new VaultServer().start(), await perJobPlace(), workspace()];
  duringTest({ close: () => vault.stop() });
  await vault.api("PUT", "sys/audit/file", { type: "file", options: { file_path: logs.path("audit") } });
  const addresses = {
    "s3://example-updates/tuf": place.store,
    "# s3: { endpoint: https://s3.example.com }": `s3: { endpoint: ${place.server.endpoint} }`,
  };

  async function admitted(trust) {
    const world = { trust, secrets: {} };
    await place.admit(world);
    return world;
  }

  /** What Vault recorded of the job that last signed with a key. */
  function signerOf(key: string) {
    const entries = logs
      .read("audit")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    return entries.findLast(({ request }) => request.path === `transit/sign/updates-${key}`).auth.metadata;
  }

  /** `tokenWith` gives the job's identity token with some claims changed. Each of `strangers` must be refused. */
  async function expectOnlyItsOwn(mount: string, tokenWith: (claims: object) => string, strangers: object[]) {
    const logIn = (role, claims = {}) => vault.send("POST", `auth/${mount}/login`, { role, jwt: tokenWith(claims) });
    for (const claims of strangers) expect((await logIn(ROLE, claims)).status, JSON.stringify(claims)).toBe(400);
    expect((await logIn("tufseal-refresh")).status).toBe(400);
    const headers = { "x-vault-token": (await logIn(ROLE)).body.auth.client_token };
    const status = async (path) => (await vault.send("POST", `transit/${path}`, { input: "" }, headers)).status;
    expect(await status("sign/updates-app")).toBe(200);
    expect(await status("sign/updates-targets")).toBe(403);
    expect(await status("keys/updates-app/rotate")).toBe(403);
    expect(await place.allowed("release-app", ["metadata", "targets/app", "targets/other", "history"])).toEqual({
      put: ["metadata", "targets/app"],
      delete: [],
    });
  }

  return { vault, env: place.env, addresses, admitted, signerOf, expectOnlyItsOwn };
}

describe.skipIf(!vaultProgram || !S3.available)("signing joins", { timeout: 400_000 }, () => {
  test.skipIf(!goreleaser)("a GoReleaser workflow", async () => {
    const [{ vault, env, addresses, admitted, signerOf, expectOnlyItsOwn }, github] = [
      await servers(),
      await GitHub.start(),
    ];
    duringTest({ close: () => github.stop() });
    await vault.enableAuth("jwt", "jwt-github");
    await vault.api("POST", "auth/jwt-github/config", {
      jwt_validation_pubkeys: [github.publicKey],
      bound_issuer: OIDC_ISSUER,
    });

    await follow(vault, "docs/guides/sign-in-goreleaser.md", addresses, env, async (trust, page) => {
      const workflow = jobIn(page);
      const { steps, permissions } = workflow.jobs.goreleaser;
      expect(steps.slice(2)).toEqual(stepsIn(trust).steps);
      expect(Object.keys(permissions)).toEqual(Object.keys(stepsIn(trust).permissions));

      const archives = [{ meta: true, files: ["package.json"], name_template: "app" }];
      trust.write(
        ".goreleaser.yml",
        stringify({ version: 2, project_name: "app", builds: [{ skip: true }], archives }),
      );
      // The release is not sent to GitHub.
      steps[1] = { run: `git tag v1.0.0 && ${goreleaser} release --clean --skip=publish,validate` };
      trust.write("pipelines/github/example/app/release.yml", stringify(workflow));
      await workflowRun(await admitted(trust), github, "example/app/release.yml", "refs/tags/v1.0.0").run("goreleaser");

      const claims = JSON.parse(Buffer.from(github.issued.at(-1).token.split(".")[1], "base64url").toString());
      expect(signerOf("app")).toMatchObject({ role: ROLE, repository: "example/app", run_id: "1" });
      await expectOnlyItsOwn("jwt-github", (other) => github.token({ ...claims, ...other }), [
        { workflow_ref: "example/app/.github/workflows/test.yml@refs/tags/v1.0.0" },
        { ref: "refs/heads/main" },
        { repository_owner_id: "999" },
      ]);
    });
  });

  test("a Concourse job", async () => {
    const [{ vault, env, addresses, admitted, signerOf, expectOnlyItsOwn }, issuer] = [
      await servers(),
      await serveIssuer(),
    ];
    const own = { ...addresses, "https://ci.example.com": issuer.url };

    await follow(vault, "docs/guides/sign-in-concourse.md", own, env, async (trust, page) => {
      const [mine, pasted] = [jobIn(page), stepsIn(trust)];
      expect(mine.jobs[0].plan.slice(2)).toEqual(pasted.jobs[0].plan);
      const pipeline = { ...pasted, resources: [...mine.resources, ...pasted.resources], jobs: mine.jobs };
      trust.write("pipelines/concourse/mine.yml", `# It is the pipeline app of the team main.\n${stringify(pipeline)}`);
      const world = await admitted(trust);
      await concourse(world, issuer, "mine.yml").run("release", "v1.0.0");
      await concourse(world, issuer, "projects/app.yml").run("verify");

      const claims = { team: "main", pipeline: "app", job: "release" };
      expect(signerOf("app")).toMatchObject({ role: ROLE, ...claims, jti: expect.any(String) });
      await expectOnlyItsOwn(
        "jwt-concourse",
        (other) => issuer.token({ aud: `${vault.address}/${ROLE}`, ...claims, ...other }),
        [{ job: "test" }, { pipeline: "other" }, { team: "other" }, { aud: vault.address }],
      );
    });
  });

  test.skipIf(!gitLabCiLocal)("a GitLab pipeline, which also keeps the repository fresh", async () => {
    const [{ vault, env, addresses, admitted, signerOf, expectOnlyItsOwn }, issuer] = [
      await servers(),
      await serveIssuer(),
    ];
    const origin = await bareRepository();
    const served = duringTest(await serveGit(origin, "gitlab-ci-token"));
    const own = {
      ...addresses,
      "https://gitlab.example.com/example/trust.git": `${served.url}/repo.git`,
      "https://gitlab.example.com": issuer.url,
    };
    const mount = `jwt-127-0-0-1-${new URL(issuer.url).port}`;

    /** gitlab-ci-local issues no token, so each job is given those that it asks for. */
    async function runPipeline(space, jobs, claims, variables, secrets) {
      for (const job of Object.values(jobs)) {
        for (const [name, { aud }] of Object.entries(job.id_tokens ?? {}))
          job.variables = { ...job.variables, [name]: issuer.token({ aud, ...claims }) };
      }
      space.write("with-tokens.yml", stringify(jobs));
      mkdirSync(space.path(space.home, "image"));
      symlinkSync(CLI, space.path(space.home, "image/tufseal"));
      const named = Object.entries(secrets).map(([name, value]) => [name.toUpperCase().replaceAll("-", "_"), value]);
      const all = { ...Object.fromEntries(named), TUFSEAL_IMAGE: "tufseal", CI_JOB_TOKEN: GIT_TOKEN, ...variables };
      const flags = Object.entries(all).map(([name, value]) => `--variable=${name}=${value}`);
      await git(space.dir, "init");
      await git(space.dir, "add", ".");
      await git(space.dir, "commit", "--message=Release");
      const command = [
        ACTION_NODE,
        gitLabCiLocal,
        "--file=with-tokens.yml",
        "--force-shell-executor",
        "--shell-isolation",
      ];
      const PATH = `${space.path(space.home, "image")}:${space.env.PATH}`;
      const { code, stdout, stderr } = await space.spawn([...command, ...flags], { env: { PATH } }).done;
      expect(code, stdout + stderr).toBe(0);
      return stdout;
    }

    const release = async (trust, page) => {
      const { build, ...pasted } = jobIn(page);
      expect(pasted).toEqual(stepsIn(trust));
      const { secrets } = await admitted(trust);
      const claims = { project_id: "42", ref_type: "tag", ref: "v1.0.0", ref_protected: "true", job_id: "7001" };
      const app = workspace();
      app.write("README.md", "An app.");
      await runPipeline(app, { build, ...pasted }, claims, { CI_COMMIT_TAG: "v1.0.0" }, secrets);
      expect(signerOf("app")).toMatchObject({ role: ROLE, job_id: "7001" });

      const upkeep = parse(trust.read(parse(trust.read(".gitlab-ci.yml")).include));
      upkeep["tufseal-refresh"].script[0] += " --within 3d";
      const scheduled = { project_id: "41", ref_type: "branch", ref: "main", ref_protected: "true", job_id: "7002" };
      const log = await runPipeline(workspace(), upkeep, scheduled, { CI_PIPELINE_SOURCE: "schedule" }, secrets);
      expect(log).toMatch(/PASS\W+tufseal-gc/);
      expect(signerOf("timestamp")).toMatchObject({ role: "tufseal-refresh", job_id: "7002" });

      const tokenWith = (other) => issuer.token({ aud: `${vault.address}/${ROLE}`, ...claims, ...other });
      await expectOnlyItsOwn(mount, tokenWith, [
        { project_id: "43" },
        { ref_type: "branch" },
        { ref_protected: "false" },
        { aud: vault.address },
      ]);
    };
    await follow(vault, "docs/guides/sign-in-gitlab.md", own, env, release, origin);
  });
});
