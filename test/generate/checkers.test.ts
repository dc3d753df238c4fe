import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { describe, expect, test } from "vitest";
import { starterConfig } from "../../core/config/starter.ts";
import { workspace } from "../support/cli.ts";
import { yamlExamples } from "../support/reference-tables.ts";
import { actionlint, checkJsonSchema, shellcheck, zizmor } from "../support/workflow-checkers.ts";
import { edited, example, generated } from "./example.ts";
import { manyProjects } from "./many-projects.ts";

// No package holds Concourse's validator, so even CI goes on without it.
const fly = process.env.PATH.split(delimiter)
  .map((folder) => join(folder, "fly"))
  .find((path) => existsSync(path));
if (!fly) process.stderr.write("SKIPPING the tests that need Concourse's fly: it is not on the PATH\n");

const pin = (action) => `${action}@${"0123456789".repeat(4)}`;

const CONFIGS = {
  "an S3 store": example(),
  "images, steps and three signers on a git store": edited((config) => {
    config.store = "git+https://github.com/example/trust.git#gh-pages";
    config.url = undefined;
    config.pipelines.upkeep = "github";
    config.delegations[1].keys.push("vault:tuf-third");
    config.delegations[1].threshold = 3;
    config.defaults.build.secrets = { NPM_TOKEN: "npm_token" };
    config.defaults.build.private_image = true;
    config.pipelines.concourse.private_image = true;
    config.projects[0].image = { repository: "ghcr.io/example/{name}", context: "server" };
    config.projects[1].concourse = { team: "bank", auto_approve: true };
    config.projects[0].tag_prefix = "@acme/app@";
    const identity = { issuer: "https://ci.example.com", claims: { project_id: "1", ref: "v*" } };
    config.projects.push({ name: "own", prefix: "bank/own/{release}", identity });
    config.projects[2].github = { after_publish: { name: "Announce", run: "ls release" } };
    config.delegations.push({ name: "1.10", keys: "vault:tuf-image", paths: "1.10/" });
    config.projects.push({ name: "1.10", files: [], image: { repository: "example/image" }, tags: "1.10" });
  }),
  "awkward text, a cloud role and SSH": edited((config) => {
    config.s3 = { role_arn: "arn:aws:iam::123456789012:role/tuf", region: "eu-west-1" };
    config.pipelines.s3_per_job = true;
    config.vault.namespace = "it's #1";
    config.defaults.source = "git@github.com:example/{name}.git";
    config.defaults.build = { image: `node:24@sha256:${"a".repeat(64)}`, run: `echo "it's" "$(( 1 + 2 ))" # é` };
    config.defaults.files = ['a b/it\'s "#1" $HOME.tgz', "*.{tgz,zip}"];
    config.defaults.custom = { note: "two\nlines: #", on: "yes" };
  }),
};

async function check(space, command) {
  const { code, stdout, stderr } = await space.spawn(command).done;
  return code === 0 ? "" : `${stdout}${stderr}` || `ended with ${code}`;
}

const workflowsOf = ({ files }) => files.filter((file) => file.startsWith("pipelines/github/"));
const audit = ({ space }, files) =>
  space.spawn([zizmor, "--offline", "--strict-collection", "--format=json", ...files]);

describe.each(Object.entries(CONFIGS))("with %s", (_, config) => {
  test.skipIf(!actionlint || !shellcheck)("the workflows pass actionlint", async () => {
    const output = await generated(config);
    expect(workflowsOf(output).length).toBeGreaterThanOrEqual(6);
    expect(await check(output.space, [actionlint, "-shellcheck", shellcheck, ...workflowsOf(output)])).toBe("");
  });

  test.skipIf(!zizmor)("zizmor finds nothing in them but missing pins", async () => {
    const output = await generated(config);
    const findings = JSON.parse((await audit(output, workflowsOf(output)).done).stdout);
    expect(new Set(findings.map(({ ident }) => ident))).toEqual(new Set(["unpinned-uses"]));
  });

  test.skipIf(!fly)("the pipelines pass fly validate-pipeline --strict", async () => {
    const { space, files } = await generated(config);
    const pipelines = files.filter((file) => file.startsWith("pipelines/concourse/"));
    expect(pipelines.length).toBeGreaterThanOrEqual(5);
    const verdicts = pipelines.map((file) => check(space, [fly, "validate-pipeline", "--strict", "--config", file]));
    expect((await Promise.all(verdicts)).join("")).toBe("");
  });

  test.skipIf(!shellcheck)("the scripts pass shellcheck", async () => {
    const { space, files } = await generated(config);
    expect(await check(space, [shellcheck, ...files.filter((file) => file.endsWith(".sh"))])).toBe("");
  });
});

test.skipIf(!fly)("fly takes the manual's pipeline, and refuses it with a misspelt key", async () => {
  const space = workspace();
  const [pipeline] = yamlExamples("docs/reference/concourse.md");
  const validate = (text) =>
    check(space, [fly, "validate-pipeline", "--strict", "-c", space.write("manual.yml", text)]);
  expect(await validate(pipeline)).toBe("");
  expect(await validate(pipeline.replace("trigger:", "triger:"))).toContain("triger");
});

test.skipIf(!zizmor)("with every action pinned from the config, zizmor finds nothing", async () => {
  const config = structuredClone(CONFIGS["images, steps and three signers on a git store"]);
  config.pipelines.github = {
    action: pin("example/tufseal"),
    uses: {
      checkout: pin("actions/checkout"),
      upload_artifact: pin("actions/upload-artifact"),
      download_artifact: pin("actions/download-artifact"),
      docker_login: pin("docker/login-action"),
      docker_build: pin("docker/build-push-action"),
    },
  };
  const output = await generated(config);
  expect(JSON.parse((await audit(output, workflowsOf(output)).done).stdout)).toEqual([]);
});

test.skipIf(!checkJsonSchema)("the JSON Schema takes what the loader takes, and finds mistakes", async () => {
  const { space } = await generated();
  const validate = (...files) =>
    check(space, [checkJsonSchema, "--schemafile", "pipelines/tufseal.schema.json", ...files]);
  const good = [
    ...Object.values(CONFIGS).map((config) => JSON.stringify(config)),
    starterConfig({ useVault: true }),
    manyProjects(2),
    "x-shared: &a { tags: 1.10, files: a }\nprojects: { name: a, <<: *a }",
  ];
  expect(await validate(...good.map((text, index) => space.write(`good-${index}.yml`, text)))).toBe("");
  const bad = [
    "stor: a",
    "roles: { root: { keys: a } }",
    "delegations: [{ name: A, paths: a, keys: a }]",
    "projects: {}",
  ];
  const verdict = await validate(...bad.map((text, index) => space.write(`bad-${index}.yml`, text)));
  for (const index of bad.keys()) expect(verdict).toContain(`bad-${index}.yml::`);
});
