import { expect, test } from "vitest";
import { edited, generated, readGenerated, refusal, set } from "../example.ts";

const json = ({ space }, path) => JSON.parse(space.read(`pipelines/${path}`));
const claimsOf = ({ space }, role) =>
  JSON.parse(
    new RegExp(`jwt-github ${role} [^]*?"bound_claims": (.*),`).exec(space.read("pipelines/vault/setup.sh"))[1],
  );
const onHost = (host, more = {}) =>
  edited((config) => {
    config.pipelines = {
      repository: `https://${host}/example/trust.git`,
      private: false,
      github: { ...config.pipelines.github, host, ...more },
    };
    config.defaults.source = `https://${host}/example/{name}.git`;
    config.projects[0].image = { repository: `containers.${host}/example/app` };
  });

test("Vault binds the IDs that the config gives, and setup.sh looks up those that it lacks", async () => {
  const output = await generated(
    edited((config) => {
      config.pipelines.github = { action: "a/b@v1", repository_id: 1 };
      config.projects[1].github = { repository_id: 2 };
      config.projects[2].source = config.pipelines.repository;
    }),
  );
  const ids = ["revoke-app", "release-team", "approve-bank"].map(
    (role) => claimsOf(output, `tufseal-${role}`).repository_id,
  );
  expect(ids).toEqual(["1", "1", "2"]);
  expect(claimsOf(output, "tufseal-release-app").repository_id).toBe("LOOKED_UP");
  expect(await refusal(set("defaults.github.repository_id", 5))).toContain("is the ID of example/app");
  expect(await refusal(set("projects.0.github.owner_id", 5))).toContain("also gives 100 for example");
  expect(await refusal(set("pipelines.github.owner_id", "*"))).toContain("must be the number");
});

test("the rulesets cover every ref that Vault accepts, slashes included", async () => {
  const output = await generated(edited(set("projects.1.tags", "bank/v*.*-final")));
  const covered = (path) => json(output, `rulesets/example/${path}.json`).conditions.ref_name.include;
  expect(covered("app/tufseal-tag")).toEqual(["refs/tags/v*", "refs/tags/v*/**/*"]);
  expect(covered("bank/tufseal-tag")).toEqual(["refs/tags/bank/v*-final", "refs/tags/bank/v*/**/*-final"]);
  expect(covered("trust/tufseal-branch")).toEqual(["refs/heads/main"]);
});

test("each approval checks the reviews so far, unless the project approves by itself", async () => {
  const config = edited(
    set("delegations.1", { name: "bank", keys: ["vault:a", "vault:b", "vault:c"], threshold: 3, paths: "bank/" }),
  );
  const checked = async () => (await generated(config)).workflow("bank").jobs.approve2.steps[0].with.reviewed_in;
  expect(await checked()).toBe("tufseal-approval\ntufseal-approval2\n");
  config.projects[1].github = { auto_approve: true };
  expect(await checked()).toBeUndefined();
});

test("ghe.com is GitHub's cloud under another name, and a Server has no hosted runners", async () => {
  const cloud = await generated(onHost("corp.ghe.com"));
  expect(cloud.text()).toContain("issuer jwt-github https://token.actions.corp.ghe.com\n");
  expect(cloud.workflow("app").jobs.image.permissions.packages).toBe("write");
  expect(cloud.warnings).toEqual([]);
  const uses = { upload_artifact: "a/up@v3", download_artifact: "a/down@v3" };
  const server = await generated(onHost("git.example.com", { uses }));
  expect(server.text()).toContain("issuer jwt-github https://git.example.com/_services/token\n");
  expect(server.warnings).toEqual([expect.stringContaining("pipelines.github.runner")]);
});

test("every job has a time-out, and every script a shell", async () => {
  const { space, files, workflow } = await generated(edited(set("projects.0.github.timeout", "5h")));
  const paths = files
    .filter((file) => file.startsWith("pipelines/github/"))
    .map((file) => file.slice("pipelines/".length));
  const jobs = paths.flatMap((path) => Object.values(readGenerated(space, path).jobs));
  expect(jobs.length).toBeGreaterThan(10);
  expect(jobs.filter((job) => !job["timeout-minutes"])).toEqual([]);
  expect(jobs.flatMap(({ steps }) => steps).filter(({ run, shell }) => run && !shell)).toEqual([]);
  expect(workflow("app").jobs.build["timeout-minutes"]).toBe(300);
});
