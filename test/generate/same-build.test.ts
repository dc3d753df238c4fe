// One project means the same on both platforms.
import { readdirSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { workspace } from "../support/cli.ts";
import { edited, example, generated, readGenerated, refusal, set, stepOf, withTemplate } from "./example.ts";
import { LFS_POINTER, workflowRun } from "./github/runner.ts";

async function releaseOnGitHub(config, files = {}) {
  const trust = workspace();
  for (const [name, text] of Object.entries(files)) trust.write(name, text);
  await generated(config, { space: trust });
  const secrets = { tufseal_s3_access_key_id: "a", tufseal_s3_secret_access_key: "b" };
  return workflowRun({ trust, secrets }, { url: "" }, "example/app/tufseal-release-app.yml", "refs/tags/v1");
}

test("a program keeps its executable bit between GitHub's jobs, and the build can mark nothing else", async () => {
  const run = "mkdir dist; touch 'dist/a tool' dist/notes; chmod +x 'dist/a tool'";
  const release = await releaseOnGitHub(edited(set("projects.0", { name: "app", build: { run }, files: "dist/*" })));
  release.workflow.jobs.build.steps.splice(-1, 0, { run: "echo ../outside >> .tufseal-programs" });
  release.workflow.jobs.sign.steps.pop();
  await release.run("build");
  const signing = workspace();
  signing.write("outside", "");
  await release.run("sign", signing);
  const isProgram = (name) => (statSync(signing.path(name)).mode & 0o100) > 0;
  expect(["release/dist/a tool", "release/dist/notes", "outside"].map(isProgram)).toEqual([true, false, false]);
  expect(signing.exists("release/.tufseal-programs")).toBe(false);
});

test("a release with many files and no program passes between GitHub's jobs", async () => {
  const run = "mkdir dist; cd dist; seq -f 'a-file-whose-name-helps-to-fill-a-pipe-%060g' 800 | xargs touch";
  const release = await releaseOnGitHub(edited(set("projects.0", { name: "app", build: { run }, files: "dist/*" })));
  release.workflow.jobs.sign.steps.pop();
  await release.run("build");
  const signing = workspace();
  await release.run("sign", signing);
  expect(readdirSync(signing.path("release/dist"))).toHaveLength(800);
});

test.each([
  [{ files: "dist" }, "./dist/sub/key is a link that leaves ./dist"],
  [{ files: "dist", exclude: ["key", "sub/*.{a,b}"] }, "./dist/latest is a link to a folder"],
  [{ files: "dist/*/app (1).tgz" }, "./dist/latest is a link to a folder"],
  [{ files: "dist/**/k[a-e]?" }, "./dist/sub/key is a link that leaves ./dist"],
  [{ files: "up" }, "./up leaves the checkout"],
  [{ files: "dist", exclude: ["k*", "latest"] }, undefined],
  [{ files: ["dist/*.tgz", "dist/sub/key", "none/*"] }, undefined],
  [{ files: "dist", follow_links: true }, undefined],
])("GitHub's build job refuses the links that sign would: %j", async (project, fault) => {
  const run = `mkdir -p dist/sub dist/v1; touch key 'dist/v1/app (1).tgz'; ln -s "$OUTSIDE" up
    ln -s ../../key dist/sub/key; ln -s v1 dist/latest; ln -s 'v1/app (1).tgz' dist/app.tgz; ln -s ../key dist/.a.tgz`;
  const build = { run, env: { OUTSIDE: workspace().dir } };
  const exclude = project.files === "dist" ? [".a.tgz", ...(project.exclude ?? [])] : undefined;
  const release = await releaseOnGitHub(edited(set("projects.0", { name: "app", build, ...project, exclude })));
  release.workflow.jobs.build.steps.pop();
  if (fault) await expect(release.run("build")).rejects.toThrow(`::error::${fault}`);
  else await release.run("build");
});

test.each([
  ["on the runner", undefined],
  ["in a container", "golang:1"],
])("a build %s gets submodules and LFS files, unless the project says otherwise", async (_, image) => {
  const files = { ".gitmodules": "path = lib\n", "lib/a": "", ".gitattributes": "model filter=lfs\n", model: "real" };
  const config = edited(set("defaults.build.image", image));
  config.pipelines.concourse = undefined;
  const checkedOut = async () => {
    const space = await (await releaseOnGitHub(config, files)).run("build");
    return [space.exists("lib/a"), space.read("model")];
  };
  expect(await checkedOut()).toEqual([true, "real"]);
  config.defaults.checkout = { submodules: false, lfs: false };
  expect(await checkedOut()).toEqual([false, LFS_POINTER]);
});

test("one setting narrows the checkout on both platforms", async () => {
  const { pipeline, workflow } = await generated(edited(set("projects.0.checkout", { history: false, lfs: false })));
  const paramsOf = (name) => pipeline(name).jobs[0].plan[0].in_parallel[0].params;
  const depthOf = (name) => workflow(name).jobs.build.steps[1].with["fetch-depth"];
  expect([paramsOf("app"), depthOf("app")]).toEqual([{ depth: 1, disable_git_lfs: true }, 1]);
  expect([paramsOf("bank"), depthOf("bank")]).toEqual([undefined, 0]);
});

test.each([
  ["projects.0.build.run", "sed s/{{VERSION}}/1/"],
  ["projects.0.concourse.after_build", { task: "a", params: { A: "{{VERSION}}" } }],
])("what Concourse 7 would turn into null is refused in %s", async (setting, value) => {
  expect(await refusal(set(setting, value))).toContain("Concourse 7 would replace with null");
});

test("a user's steps and templates have flags as their platform reads them", async () => {
  const config = example();
  config.defaults.concourse = { after_build: { task: "scan", privileged: "YES", params: { A: "QUOTED" } } };
  config.defaults.github = { after_build: { run: "scan", env: { A: "YES" } } };
  const output = await generated(stringify(config).replaceAll("YES", "yes").replace("QUOTED", '"no"'));
  expect(stepOf(output.pipeline("app"), "task", "scan")).toMatchObject({ privileged: true, params: { A: "no" } });
  expect(output.workflow("app").jobs.build.steps).toContainEqual({ run: "scan", env: { A: "yes" } });
  const merged = await withTemplate("concourse", "jobs: [{ name: release, public: on }]");
  expect(merged.pipeline("app").jobs[0].public).toBe(true);
});

test("one secret's name serves Kubernetes and GitHub", async () => {
  const output = await generated(edited(set("pipelines.secrets.s3_access_key_id", "tufseal-s3-id")));
  expect(output.text()).toContain("((tufseal-s3-id))");
  expect(output.text()).toContain("secrets.TUFSEAL_S3_ID");
});

/** Only one platform does the upkeep, so this generates the config once for each. */
async function withEitherUpkeep(config) {
  const gitHub = await generated({ ...config, pipelines: { ...config.pipelines, upkeep: "github" } });
  const upkeepWorkflow = (name) => readGenerated(gitHub.space, `github/example/trust/tufseal-${name}.yml`);
  return { ...(await generated(config)), upkeepWorkflow };
}

test("the refresh job watches a url behind any log-in", async () => {
  const config = edited(set("http", { username: "me", headers: { "x-key": "s3cr3t" } }));
  const { space, upkeepWorkflow } = await withEitherUpkeep(config);
  const { http } = readGenerated(space, "concourse/refresh.yml").resources.at(-1).source;
  expect(http).toEqual({ username: "me", password: "((tufseal_http_password))", headers: "((tufseal_http_headers))" });
  const step = upkeepWorkflow("refresh").jobs.refresh.steps[0];
  expect(step.with.http).toMatch(/username: me\npassword: .*HTTP_PASSWORD.*\nheaders: .*HTTP_HEADERS/);
});

test("the apply job can sign in a registry, and every job reaches one without TLS if the config does", async () => {
  const config = { ...example(), cosign_key: "vault:cosign", registry: { plain_http: true } };
  config.projects[0].image = { repository: "registry.internal/app" };
  const { space, pipeline, workflow, upkeepWorkflow } = await withEitherUpkeep(config);
  expect(space.read("pipelines/vault/policies/tufseal-apply.hcl")).toContain("transit/sign/cosign");
  const puts = ["parent", "refresh"].map((file) =>
    stepOf(readGenerated(space, `concourse/${file}.yml`), "put", "state"),
  );
  for (const { params } of [...puts, stepOf(pipeline("app"), "put", "releases")])
    expect(params).toMatchObject({ cosign_key: ["vault:cosign"], registry: { plain_http: true } });
  expect(pipeline("app").resources.find(({ name }) => name === "image").source.insecure).toBe(true);
  const { apply } = upkeepWorkflow("apply").jobs;
  for (const { steps } of [apply, workflow("app").jobs.sign])
    expect(steps.at(-1).with).toMatchObject({
      cosign_key: "vault:cosign",
      registry: expect.stringMatching(/plain_http: true.*REGISTRY_PASSWORD/s),
    });
});

test("a refresh that looks after two registries sends each only its own log-in", async () => {
  const config = { ...example(), cosign_key: "vault:cosign", cosign_images: ["quay.io/a/b", "c/d=app", "quay.io/e/f"] };
  const { space, upkeepWorkflow } = await withEitherUpkeep(config);
  const put = stepOf(readGenerated(space, "concourse/refresh.yml"), "put", "state");
  expect([put, put.ensure].map(({ params }) => [params.cosign_images, params.registry.password])).toEqual([
    [["quay.io/a/b", "quay.io/e/f"], "((tufseal_registry_password-quay-io))"],
    [["c/d=app"], "((tufseal_registry_password-docker-io))"],
  ]);
  const { steps } = upkeepWorkflow("refresh").jobs.refresh;
  expect(steps.slice(0, -1).map((step) => step.with.password)).toEqual([
    expect.stringContaining("secrets.TUFSEAL_REGISTRY_PASSWORD_QUAY_IO "),
    expect.stringContaining("secrets.TUFSEAL_REGISTRY_PASSWORD_DOCKER_IO "),
  ]);
});

test("a cosign_key that no job can sign with draws a warning", async () => {
  const space = workspace();
  await space.ok(["key", "generate", "file:cosign.pem"]);
  const { warnings } = await generated(edited(set("cosign_key", "file:cosign.pem")), { space });
  expect(warnings).toEqual([expect.stringContaining("cosign_key has no vault: key")]);
});

test.each([
  ["s3://updates/tuf", false],
  ["git+https://github.com/example/site.git#gh-pages", false],
  ["git+ssh://git@github.com/example/trust.git#gh-pages", false],
  ["git+https://github.com/example/trust.git#gh-pages", true],
])("without a url, a pull request gets nothing that writes %s", async (store, readsStore) => {
  const { space } = await generated({ ...example(), store, url: undefined });
  const { jobs } = readGenerated(space, "github/example/trust/tufseal-plan.yml");
  expect(JSON.stringify(jobs)).not.toContain("secrets.");
  expect([jobs.plan.permissions.contents, "store" in jobs.plan.steps.at(-1).with]).toEqual(["read", readsStore]);
});

test("both platforms pass on which of a project's files to leave out, and which to allow", async () => {
  const selection = { exclude: ["*.map"], allow_secret: ["test.key"], follow_links: true };
  const project = { name: "app", build: { image: "node:24", run: "make" }, files: "dist", ...selection };
  const output = await generated(edited(set("projects.0", project)));
  const put = output
    .pipeline("app")
    .jobs.flatMap(({ plan }) => plan)
    .find(({ params }) => params?.files);
  expect(put.params).toMatchObject(selection);
  const step = output.workflow("app").jobs.sign.steps.find(({ id }) => id === "sign");
  expect([step.with.exclude, step.with.allow_secret, step.with.follow_links].map((one) => String(one).trim())).toEqual([
    "*.map",
    "test.key",
    "true",
  ]);
});
