import { readdirSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { workspace } from "../../support/cli.ts";
import { GitHub } from "../../support/github.ts";
import { useRegistry } from "../../support/registry.ts";
import { GIT_HTTP, gitHttpPlace } from "../../support/stores.ts";
import { AWKWARD, setUp, withEachVault } from "../site.ts";
import { workflowRun } from "./runner.ts";

withEachVault((program) => {
  const registry = useRegistry({ auth: "basic" });
  let github: GitHub;
  beforeAll(async () => {
    github = await GitHub.start();
  });
  afterAll(() => github.stop());

  test.skipIf(!GIT_HTTP.available)(
    "on GitHub, with a git store",
    async () => {
      const site = await setUp({ program, registry, github }, await gitHttpPlace(), "github", () => {});
      const { vault, config, seen, world } = site;
      const release = (name, tag = "v1.10", repository = name) =>
        workflowRun(world, github, `example/${repository}/tufseal-release-${name}.yml`, `refs/tags/${tag}`);
      const upkeep = (name, ref = "refs/heads/main", event?) =>
        workflowRun(world, github, `example/trust/tufseal-${name}.yml`, ref, event);
      const play = async ({ run }, ...jobs) => {
        for (const job of jobs) await run(job);
      };

      const app = release("app");
      expect(Object.keys(app.workflow.jobs)).toEqual(["build", "image", "sign", "verify"]);
      await play(app, "build", "image");
      const selfHosted = workspace();
      selfHosted.write("release/dist/left.tgz", "from a pull request");
      await app.run("sign", selfHosted);
      expect(await seen("app/v1.10/left.tgz")).toBeUndefined();
      expect(await seen("app/v1.10/a b.tgz")).toBe(`${AWKWARD}\n`);
      expect(JSON.parse(await seen(site.image)).schemaVersion).toBe(2);
      await app.run("verify", selfHosted);
      expect(selfHosted.read("release/app/v1.10/a b.tgz")).toBe(`${AWKWARD}\n`);
      expect(readdirSync(selfHosted.path("release"))).toEqual(["app"]);
      const appToken = github.issued.at(-1).token;

      const bank = release("bank");
      await play(bank, "build", "sign");
      expect(await seen("bank/v1.10/bank.tgz")).toBeUndefined();
      const bankToken = github.issued.at(-1).token;
      await expect(bank.run("approve")).rejects.toThrow("has no required reviewers");
      github.environments["tufseal-approval"] = { reviewers: ["auditor"], prevent_self_review: true };
      github.reviews = [{ environment: "tufseal-approval", login: "auditor" }];
      github.lacksReviewers = true;
      await expect(bank.run("approve")).rejects.toThrow("only on GitHub Enterprise");
      github.lacksReviewers = false;
      await play(bank, "approve", "verify");
      expect(await seen("bank/v1.10/bank.tgz")).toBe("bank v1.10\n");

      await play(release("team"), "build", "sign");
      expect(await seen("team/v1.10/team.tgz")).toBeUndefined();
      await upkeep("refresh").run("refresh");
      expect(await seen("team/v1.10/team.tgz")).toBe("team v1.10\n");

      const logIn = (role, jwt) => vault.send("POST", "auth/jwt-github/login", { role, jwt });
      const signs = async (role, jwt, key) => {
        const headers = { "x-vault-token": (await logIn(role, jwt)).body.auth.client_token };
        return (await vault.send("POST", `transit/sign/${key}`, { input: "" }, headers)).status;
      };
      expect(await signs("tufseal-release-app", appToken, "tuf-app")).toBe(200);
      expect(await signs("tufseal-release-app", appToken, "tuf-bank")).toBe(403);
      expect((await logIn("tufseal-release-bank", appToken)).status).toBe(400);
      expect((await logIn("tufseal-approve-bank", bankToken)).status).toBe(400);
      const nightly = release("app", "nightly");
      await expect(nightly.run("build")).rejects.toThrow("failed");
      const claims = JSON.parse(Buffer.from(appToken.split(".")[1], "base64url").toString());
      const logInWith = async (other) =>
        (await logIn("tufseal-release-app", github.token({ ...claims, ...other }))).status;
      expect(await logInWith({})).toBe(200);
      expect(await logInWith({ ref: "refs/tags/nightly" })).toBe(400);
      // A stranger who has taken the name.
      expect(await logInWith({ repository_owner_id: "999" })).toBe(400);

      // The config's own log-in is for people, and the jobs that read the config keep theirs.
      config.vault.auth = { method: "jwt", role: "people", jwt_file: "mine.jwt" };
      config.delegations.push({ name: "new", keys: "vault:tuf-new", paths: "new/" });
      config.projects.push({ name: "new" });
      site.save();
      await site.setUpVault();
      const pullRequest = { name: "pull_request", payload: { number: 7, pull_request: { number: 7 } } };
      await upkeep("plan", "refs/pull/7/merge", pullRequest).run("plan");
      expect(github.comments.at(-1).body).toContain("new");
      const planToken = github.issued.at(-1).token;
      expect(await signs("tufseal-plan", planToken, "tuf-targets")).toBe(403);
      expect((await logIn("tufseal-apply", planToken)).status).toBe(400);
      await upkeep("plan", "refs/pull/7/merge", pullRequest).run("plan-fork");
      await upkeep("apply").run("apply");
      await play(release("new"), "build", "sign");
      expect(await seen("new/v1.10/new.tgz")).toBe("new v1.10\n");

      await upkeep("refresh").run("keep-alive");
      const path = "/api/v3/repos/example/trust/actions/workflows/tufseal-refresh.yml/enable";
      expect(github.requests.at(-1)).toMatchObject({ method: "PUT", path });
    },
    400_000,
  );
});
