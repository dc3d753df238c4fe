import { describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { openSession } from "../../core/session.ts";
import { edited, generated, readGenerated, refusal } from "./example.ts";

const GITLAB = { issuer: "https://gitlab.example.com", claims: { project_id: "42", ref: "v*" } };
const as = (index, own) => (config) => Object.assign(config.projects[index], own);

/** The roles that setup.sh writes, by mount and name. */
function rolesOf(space) {
  const found = space.read("pipelines/vault/setup.sh").matchAll(/^role (\S+) (\S+).*<<'JSON'\n([\s\S]*?)\nJSON/gm);
  return Object.fromEntries([...found].map(([, mount, name, json]) => [`${mount}/${name}`, JSON.parse(json)]));
}
const logInsOf = (space, name) => Object.entries(rolesOf(space)).filter(([role]) => role.endsWith(`/${name}`));

describe("a job of your own", () => {
  test.each([
    [
      { github: { workflow: "ship-{name}.yml" } },
      "jwt-github",
      { workflow_ref: "example/app/.github/workflows/ship-app.yml@refs/tags/v*" },
      "app.yml",
    ],
    [
      { concourse: { job: "{name}/ship", team: "apps" } },
      "jwt-concourse",
      { team: "apps", pipeline: "app", job: "ship" },
      "app.yml",
    ],
    [{ identity: GITLAB }, "jwt-gitlab-example-com", GITLAB.claims, "app.yml"],
    [
      { identity: { issuer: "https://ci.example.com", claims: { repository: "a/b", ref: "v1" } } },
      "jwt-ci-example-com",
      { repository: "a/b" },
      "app.sh",
    ],
  ])("%j is the only one that can log in to release, and no build is generated", async (own, mount, claims, step) => {
    const { space, files, pipeline } = await generated(edited(as(0, own)));
    const logIns = logInsOf(space, "tufseal-release-app");
    expect(logIns).toMatchObject([[`${mount}/tufseal-release-app`, { bound_claims: claims }]]);
    expect(logIns[0][1].bound_claims.repository_id).toBeUndefined();
    expect(files).toEqual(
      expect.arrayContaining(["pipelines/vault/policies/tufseal-release-app.hcl", "pipelines/s3/release-app.json"]),
    );
    expect(files.filter((file) => file.includes("example/app/tufseal-release"))).toEqual([]);
    if (!own.github) expect(pipeline("app").jobs.map(({ name }) => name)).toEqual(["verify", "revoke"]);
    expect(space.read(`pipelines/steps/${step}`)).toMatch(/# Who can sign: every /);

    await expect(generated(undefined, { space, check: true })).rejects.toThrow(`stale: pipelines/steps/${step}`);
  });

  test("has its approvals and channels beside the config", async () => {
    const config = edited((config) => {
      config.delegations.push({ name: "stable", keys: "vault:tuf-stable", paths: "stable/" });
      as(1, { github: { workflow: "ship.yml" }, channels: "stable" })(config);
      config.projects.push({ name: "bank2", prefix: "bank/2/{release}", identity: GITLAB, channels: "stable" });
    });
    const { space, pipeline } = await generated(config);
    expect(logInsOf(space, "tufseal-approve-bank")).toMatchObject([
      [
        "jwt-github/tufseal-approve-bank",
        { bound_claims: { repository: "example/trust", environment: "tufseal-approval" } },
      ],
    ]);
    const { approve } = readGenerated(space, "github/example/trust/tufseal-approve-bank.yml").jobs;
    expect(approve).toMatchObject({
      // The Action would read a bare "any " as every pending change.
      steps: [
        { with: { reviewed_in: "tufseal-approval", expect: expect.stringMatching(/^sha256:\$\{\{ inputs.change/) } },
      ],
    });
    expect(space.exists("pipelines/github/example/trust/tufseal-promote-bank-stable.yml")).toBe(true);

    const { jobs, resources } = pipeline("bank2");
    expect(jobs.map(({ name }) => name)).toEqual(expect.arrayContaining(["approve", "verify", "promote-stable"]));
    // Concourse refuses a resource that no job uses, and a job that waits for one that does not exist.
    const steps = jobs.flatMap(({ plan }) => plan);
    expect(new Set(steps.map((step) => step.resource ?? step.get ?? step.put))).toEqual(
      new Set(resources.map(({ name }) => name)),
    );
    expect(steps.flatMap(({ passed = [] }) => passed)).not.toContain("release");
  });

  test.each([
    {},
    { ref: "v*", ref_protected: "true" },
    { namespace_path: "example" },
    { project_path: "example/*" },
    { project_path: "example/app*" },
    { repository_owner: "example" },
    { project_visibility: "private" },
    { sub: "project_path:example/*:ref_type:tag:ref:v1" },
    { sub: "*" },
    { pipeline_slug: "app" },
  ])("is refused with the claims %j, which bind no project", async (claims) => {
    expect(await refusal(as(0, { identity: { ...GITLAB, claims } }))).toMatch(/identity.claims bind no project/);
  });

  test.each([
    { claims: { project_path: "example/app" } },
    { claims: { sub: "project_path:example/app:ref_type:tag:ref:v*" } },
    { claims: { organization_slug: "example", pipeline_slug: "app" } },
    { claims: { "oidc.circleci.com/project-id": "1f" } },
    { claims: { workspace: "app" }, project_claim: "workspace" },
  ])("is known by %j", async (identity) => {
    const { space, warnings } = await generated(edited(as(0, { identity: { ...GITLAB, ...identity } })));
    expect(logInsOf(space, "tufseal-release-app")[0][1].bound_claims).toEqual(identity.claims);
    expect(warnings.some((warning) => warning.includes("any branch"))).toBe(!identity.claims.sub);
  });

  test.each([
    { sub: "project_path:example/app:*" },
    { sub: "project_path:example/app:ref_type:branch:ref:*" },
    { project_id: "42", ref: "*" },
    { project_id: "42", ref_type: "branch", ref_protected: "false" },
  ])("is warned that %j admits any branch", async (claims) => {
    const { warnings } = await generated(edited(as(0, { identity: { ...GITLAB, claims } })));
    expect(warnings.join()).toContain("any branch");
  });

  test.each([
    [0, { identity: GITLAB, build: { run: "make" } }, "identity does not go with build"],
    [0, { identity: { ...GITLAB, auth_mount: "jwt-github" } }, "a mount trusts one issuer"],
    [0, { identity: { claims: GITLAB.claims } }, "identity.issuer must be the URL"],
    [0, { github: { workflow: "a.yml", after_build: { run: "x" } } }, "after_build has no effect"],
    [0, { github: { workflow: "*.yml" } }, "must be the name of a file"],
    [0, { github: { workflow: "a.yml" }, source: "https://git.example.com/a/b.git" }, "so it has no workflow"],
    [0, { concourse: { job: "app/*" } }, "must be a pipeline's name"],
    [1, { concourse: { job: "a/b", auto_approve: true } }, "would approve whatever waits"],
    [0, { sbom: "sbom.json" }, "sbom needs image"],
    [0, { sbom: "sbom.json", image: { repository: "a/b" } }, "needs a vault: key in cosign_key"],
    [0, { tags: "cli/v*", image: { repository: "a/b" } }, "move that part to tag_prefix"],
  ])("project %i with %j is refused", async (index, own, message) => {
    expect(await refusal(as(index, own))).toContain(message);
  });

  test.each(["app", "bank", "team"])("sign --project %s asks for what its generated job is given", async (project) => {
    const config = edited((config) => {
      Object.assign(config, { copies: "tough", cosign_key: "vault:tuf-cosign" });
      config.s3 = { role_arn: "arn:aws:iam::123456789012:role/tuf" };
      config.vault.address = "http://127.0.0.1:1";
      Object.assign(config.pipelines, { s3_per_job: true, outgoing_keys: "vault:tuf-old" });
      config.projects[0].image = { repository: "127.0.0.1:1/app" };
    });
    const { space, pipeline } = await generated(config);
    config.vault.auth = { method: "jwt", role: "people", jwt_file: "mine.jwt" };
    space.write("tufseal.yml", stringify(config));
    const { params } = pipeline(project).jobs[0].plan.at(-1);
    const settingsOf = async (request) => {
      const host = { cwd: space.dir, env: {}, now: () => new Date(), emit: () => {} };
      return (await openSession(request, { config: "tufseal.yml", signing: { project } }, host)).settings;
    };
    const { keys, cosign_key, cosign_images, vault, s3, copies } = await settingsOf({
      vault: { auth: { jwt: "token" } },
    });
    expect({ keys, cosign_key, cosign_images }).toEqual({
      keys: params.keys,
      cosign_key: params.cosign_key,
      cosign_images: params.cosign_images,
    });
    expect(vault.auth).toEqual({ ...params.vault.auth, jwt: "token", audience: expect.any(String) });
    expect([s3.role_arn, copies]).toEqual([params.s3.role_arn, undefined]);
    // A person brings no identity token.
    expect(await settingsOf({})).toMatchObject({ keys, vault: { auth: { role: "people" } }, s3: config.s3 });
  });

  test("takes the store's role with a token of its own", async () => {
    const sub = "project_path:example/app:ref_type:tag:ref:v*";
    const config = edited((config) => {
      config.s3 = { role_arn: "arn:aws:iam::123456789012:role/tuf" };
      config.pipelines.s3_per_job = true;
      as(0, { identity: { ...GITLAB, claims: { sub } } })(config);
    });
    const { space } = await generated(config);
    const job = parse(space.read("pipelines/steps/app.yml"))["tufseal-sign-app"];
    expect(job.id_tokens.TUFSEAL_S3_WEB_IDENTITY_TOKEN).toEqual({ aud: "sts.amazonaws.com" });
    const [{ Condition }] = JSON.parse(space.read("pipelines/aws/trust/release-app.json")).Statement;
    expect(Condition.StringLike).toEqual({ "gitlab.example.com:sub": sub });
  });
});
