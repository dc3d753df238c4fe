import { chmodSync } from "node:fs";
import { expect, test } from "vitest";
import { systemTool } from "../support/tools.ts";
import { edited, generated, keptByGitHub, readGenerated, refusal, set } from "./example.ts";

const jq = systemTool("jq", "jq");

const signs = ({ space }, job) =>
  [...space.read(`pipelines/vault/policies/tufseal-${job}.hcl`).matchAll(/sign\/(?:tuf-)?(.*)"/g)].map(
    ([, key]) => key,
  );
const rolesOn = ({ space }, platform) =>
  space.read("pipelines/vault/setup.sh").match(new RegExp(`(?<=^role jwt-${platform} tufseal-)\\S+`, "gm"));
const json = ({ space }, path) => JSON.parse(space.read(`pipelines/${path}.json`));

test("only a project with an image gets the clusters' key, and setup.sh creates each key that it grants", async () => {
  const output = await generated(
    edited((config) => {
      Object.assign(config, { cosign_key: "vault:cosign", vault: { address: "http://127.0.0.1:1" } });
      config.defaults.provenance = true;
      config.projects[1].image = { repository: "example/bank" };
      config.pipelines.outgoing_keys = "vault:former";
    }),
  );
  const holders = [...new Set(rolesOn(output, "concourse"))].filter((job) => signs(output, job).includes("cosign"));
  expect(holders.sort()).toEqual(["apply", "approve-bank", "approve-revoke-bank", "refresh"]);
  expect(output.text()).toMatch(/^key former\nkey cosign$/m);
});

test("with both platforms, the one that does no upkeep holds only its own projects' keys", async () => {
  const apart = (config) => {
    config.projects[0].platforms = "concourse";
    config.projects[1].platforms = "concourse";
    config.projects[2].platforms = "github";
  };
  expect(rolesOn(await generated(edited(apart)), "github")).toEqual(["plan", "revoke-team", "release-team"]);
  const onConcourse = rolesOn(await generated(keptByGitHub(apart)), "concourse");
  expect(onConcourse.filter((job) => !/-(app|bank)$/.test(job))).toEqual(["reject"]);
  const alone = (config) => Object.assign(config.pipelines, { upkeep: "github", github: undefined });
  expect(await refusal(alone)).toContain("there is no pipelines.github");
});

test("Concourse revokes for a project on GitHub whose config lies elsewhere", async () => {
  const output = await generated(
    edited((config) => {
      config.pipelines.repository = "https://git.example.com/trust.git";
      config.projects[0].platforms = "github";
    }),
  );
  expect(output.pipeline("app").jobs.map(({ name }) => name)).toEqual(["revoke"]);
});

test("a revoke job clears a channel only with a key that brings it no nearer to a threshold", async () => {
  const output = await generated(
    edited((config) => {
      config.delegations.push({ name: "stable", keys: "vault:tuf-stable", paths: "stable/" });
      config.delegations.push({ name: "audited", keys: "vault:tuf-auditor", paths: "audited/" });
      config.projects[1].channels = ["stable", "audited"];
    }),
  );
  expect(signs(output, "revoke-bank")).toEqual(["bank", "stable"]);
  expect(signs(output, "revoke-bank-audited")).toEqual(["auditor", "snapshot", "timestamp"]);
  const page = output.space.read("pipelines/vault/who-can-sign.md");
  expect(page).toMatch(/`tufseal-revoke-bank` .*\| `stable` \|/);
  expect(page).toMatch(
    /`tufseal-apply` .*`targets`\*\* \(and so every role below it\).*`bank`\*\* \(its threshold of 2\)/,
  );
  expect(output.space.read("pipelines/rulesets/check-environments.sh").match(/(?<=^check example\/).*/gm)).toEqual([
    "trust tufseal-revoke",
    "trust tufseal-revoke-approval second-person",
    "trust tufseal-audited",
    "bank tufseal-approval second-person",
    "trust tufseal-stable",
  ]);
});

test("with s3_per_job, a job's role admits that job alone, on either platform", async () => {
  const perJob = (role) => (config) => {
    config.s3 = { role_arn: `arn:aws:iam::123456789012:role/${role}` };
    set("pipelines.s3_per_job", true)(config);
    Object.assign(config.pipelines.concourse, {
      url: "https://ci.example.com/",
      worker_role: "arn:aws:iam::123456789012:role/workers",
    });
  };
  const output = await generated(edited(perJob("tuf")));
  const { var_sources, resources, jobs } = readGenerated(output.space, "concourse/gc.yml");
  const [{ name, config }] = var_sources;
  expect(resources[1].source.s3).toEqual({ role_arn: "arn:aws:iam::123456789012:role/tuf-read" });
  expect(jobs[0].plan[1].params).toEqual({
    gc: true,
    s3: { role_arn: "arn:aws:iam::123456789012:role/tuf-gc", web_identity_token: `((${name}:token))` },
  });
  expect(json(output, "aws/trust/gc").Statement.map(({ Condition }) => Condition)).toEqual([
    {
      StringEquals: { "ci.example.com:aud": config.audience[0] },
      StringLike: { "ci.example.com:sub": "main/tufseal-gc//gc" },
    },
  ]);
  expect(output.workflow("app").jobs.sign.steps.at(-1).with.s3).toContain("role/tuf-release-app");
  const trusted = JSON.stringify(json(output, "aws/trust/release-app"));
  expect(trusted.match(/tufseal-release-\w+[./]+\w+/g)).toEqual([
    "tufseal-release-app.yml",
    "tufseal-release-app//release",
  ]);
  expect(json(output, "aws/trust/read").Statement.map(({ Action }) => Action)).toEqual(["sts:AssumeRole"]);
  expect(output.warnings).toEqual([]);
  expect(await refusal(perJob("a".repeat(50)))).toContain("AWS allows 64 characters");
});

test("gc may delete the superseded files of a restarted log, and a store's own name holds no wildcard", async () => {
  const { Statement } = json(await generated(edited(set("store", "s3://bucket/a*$"))), "s3/gc");
  expect(Statement.at(-1).Resource).toContain(`arn:aws:s3:::bucket/a\${*}\${$}/history/*/tile/*`);
});

test.skipIf(!jq)("check-environments.sh names each environment that lacks a setting", async () => {
  const { space } = await generated();
  const gh = '#!/bin/sh\n[ -f "$4" ] || { echo "{}"; exit 1; }\nexec jq "$6" "$4"\n';
  space.write("bin/gh", gh);
  chmodSync(space.path("bin/gh"), 0o755);
  const protect = (repository, name, reviewers, prevent_self_review?) => {
    const protection_rules = [{ type: "wait_timer" }, { type: "required_reviewers", reviewers, prevent_self_review }];
    space.write(`repos/example/${repository}/environments/${name}`, JSON.stringify({ protection_rules }));
  };
  const env = { PATH: `${space.path("bin")}:${process.env.PATH}` };
  const check = () => space.spawn(["pipelines/rulesets/check-environments.sh"], { env }).done;

  protect("trust", "tufseal-revoke", []);
  protect("bank", "tufseal-approval", [{}]);
  const { code, stderr } = await check();
  expect([code, ...stderr.trim().split("\n")]).toEqual([
    1,
    "error: in example/trust, give the environment tufseal-revoke required reviewers",
    "error: in example/trust, give the environment tufseal-revoke-approval required reviewers",
    "error: in example/bank, turn on 'Prevent self-review' for the environment tufseal-approval",
  ]);
  protect("trust", "tufseal-revoke", [{}]);
  protect("trust", "tufseal-revoke-approval", [{}], true);
  protect("bank", "tufseal-approval", [{}], true);
  expect(await check()).toMatchObject({ code: 0, stderr: "" });
});
