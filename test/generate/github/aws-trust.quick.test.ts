import { expect, test } from "vitest";
import { generated, keptByGitHub, readGenerated, set } from "../example.ts";

const WORKERS = "arn:aws:iam::123456789012:role/workers";
const withRole = (edit = (_config) => {}) =>
  keptByGitHub((config) => {
    config.s3 = { role_arn: "arn:aws:iam::123456789012:role/tuf" };
    config.pipelines.concourse.worker_role = WORKERS;
    edit(config);
  });
const policyOf = ({ space }) => JSON.parse(space.read("pipelines/aws/trust-policy.json"));

/** A job's claims as GitHub issues them: with an environment, the subject names no ref. */
function claimsOf({ name = "bank", owner = "100", file = `tufseal-release-${name}.yml`, ref, environment }) {
  const event = ref.startsWith("refs/pull/") ? "pull_request" : `ref:${ref}`;
  return {
    aud: "sts.amazonaws.com",
    sub: `repo:example@${owner}/${name}@7:${environment ? `environment:${environment}` : event}`,
    job_workflow_ref: `example/${name}/.github/workflows/${file}@${ref}`,
  };
}

/** As IAM judges: any statement, all its conditions, any of a condition's values. */
function admits(policy, claims) {
  const isLike = (value, pattern) =>
    new RegExp(`^${pattern.replaceAll(".", "\\.").replaceAll("*", ".*")}$`).test(value);
  const holds = ([key, values]) => [values].flat().some((one) => isLike(claims[key.split(":").at(-1)], one));
  const statements = policy.Statement.filter(({ Principal }) => Principal.Federated);
  return statements.some(({ Condition }) => Object.values(Condition).flatMap(Object.entries).every(holds));
}

test("the trust policy admits a job only under the claims that Vault asks of it", async () => {
  const policy = policyOf(await generated(withRole()));
  const [ref, environment] = ["refs/tags/v1", "tufseal-approval"];
  const admitted = [
    { ref },
    { ref, environment },
    { name: "trust", file: "tufseal-refresh.yml", ref: "refs/heads/main" },
    { name: "trust", file: "tufseal-gc.yml", ref: "refs/heads/main" },
  ];
  const refused = [
    { ref: "refs/heads/scratch", environment },
    { ref, file: "other.yml" },
    { ref, owner: "999" },
    { name: "app", ref, environment },
    { name: "trust", file: "tufseal-plan.yml", ref: "refs/pull/1/merge" },
  ];
  expect(admitted.filter((job) => !admits(policy, claimsOf(job)))).toEqual([]);
  expect(refused.filter((job) => admits(policy, claimsOf(job)))).toEqual([]);
  expect(policy.Statement.at(-1)).toEqual({ Effect: "Allow", Principal: { AWS: [WORKERS] }, Action: "sts:AssumeRole" });
});

test.each([
  ["pipelines.concourse.worker_role", "shut out Concourse"],
  ["pipelines.github.owner_id", "whoever takes the name"],
])("without %s, the trust policy goes", async (setting, why) => {
  const { space } = await generated(withRole());
  const { removed, warnings } = await generated(withRole(set(setting, undefined)), { space });
  expect([removed, warnings]).toEqual([["pipelines/aws/trust-policy.json"], [expect.stringContaining(why)]]);
});

test("where only the role reaches the store, a pull request gets no identity", async () => {
  const output = await generated(withRole(set("url", undefined)));
  const { jobs } = readGenerated(output.space, "github/example/trust/tufseal-plan.yml");
  expect(Object.values(jobs).map(({ permissions }) => permissions)).toEqual([{ contents: "read" }]);
  expect(JSON.stringify(policyOf(output))).not.toContain("pull");
});

test("where STS reads only the subject, the policy needs one that names the workflow", async () => {
  const output = await generated(withRole(set("pipelines.github.issuer", "https://tokens.example.com")));
  expect(policyOf(output).Statement[0].Condition.StringLike["tokens.example.com:sub"]).toContain(
    "repository_owner_id:100:repository_id:*:environment:tufseal-approval:workflow_ref:example/bank/.github/workflows/tufseal-release-bank.yml@refs/tags/v*",
  );
  expect(output.warnings).toContainEqual(expect.stringContaining("actions/oidc/customization/sub"));
});
