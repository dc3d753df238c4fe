import { expect, test } from "vitest";
import { workspace } from "../../support/cli.ts";
import { edited, generated, keptByGitHub, readGenerated, refusal, set, withTemplate } from "../example.ts";

test("an Enterprise Server names its own artifact actions, and its token stays off ghcr.io", async () => {
  const enterprise = (uses) => (config) => {
    Object.assign(config.pipelines.github, { host: "git.example.com", uses });
    config.defaults.source = "https://git.example.com/example/{name}.git";
    config.projects[0].image = { repository: "ghcr.io/example/app" };
  };
  expect(await refusal(enterprise())).toContain("pipelines.github.uses.upload_artifact is required with host");
  const output = await generated(edited(enterprise({ upload_artifact: "a/up@v3", download_artifact: "a/down@v3" })));
  expect(JSON.stringify(output.workflow("app"))).not.toContain("github.token");
});

test("a git store in the workflow's own repository needs no secret", async () => {
  const { space, workflow } = await generated(
    keptByGitHub(set("store", "git+https://github.com/Example/trust.git#pages")),
  );
  const { refresh } = readGenerated(space, "github/example/trust/tufseal-refresh.yml").jobs;
  expect(refresh.permissions).toEqual({ contents: "write", pages: "write", "id-token": "write" });
  expect(refresh.steps[0].with.pages).toBe(true);
  expect(workflow("app").jobs.sign.permissions.pages).toBeUndefined();
  expect(refresh.steps[0].with.git).toBeUndefined();
  expect(workflow("app").jobs.sign.steps.at(-1).with.git).toContain("secrets.TUFSEAL_GIT_TOKEN");
});

test("a repository on another host gets no GitHub role, since that name may be a stranger's", async () => {
  const output = await generated(edited(set("projects.0.source", "https://gitlab.com/example/app.git")));
  expect(output.pipeline("app").resources[0].source.uri).toContain("gitlab.com");
  expect(output.text()).not.toContain('"repository":"example/app"');
  expect(output.text()).toContain('"repository":"example/bank"');
});

test("a template adds no step to a verify job that needs an identity token for the store", async () => {
  const space = workspace();
  space.write("mine.yml", "jobs: { verify: { steps: [{ name: Mine, run: ls }] } }");
  const config = edited(set("defaults.github.template", "mine.yml"));
  await generated(config, { space });
  Object.assign(config, { url: undefined, s3: { role_arn: "arn:aws:iam::123456789012:role/tuf" } });
  await expect(generated(config, { space })).rejects.toThrow('gives the job "verify" an identity token');
});

test("the apply job never signs the root, nor twice for targets", async () => {
  const { space } = await generated(edited(set("roles.targets", { keys: ["vault:a", "vault:b"], threshold: 2 })));
  const signs = [...space.read("pipelines/vault/policies/tufseal-apply.hcl").matchAll(/sign\/(.*)"/g)];
  expect(signs.map(([, key]) => key).join(" ")).toBe("a tuf-app tuf-bank tuf-team tuf-snapshot tuf-timestamp");
});

test("only signing jobs can get an identity", async () => {
  const workflow = (await generated()).workflow("bank");
  expect(workflow.permissions).toEqual({});
  expect(Object.values(workflow.jobs).map(({ permissions }) => permissions)).toEqual([
    { contents: "read" },
    { "id-token": "write" },
    { "id-token": "write", actions: "read" },
    {},
  ]);
});

test("a private image is pulled with secrets of its own", async () => {
  const { workflow } = await generated(edited(set("projects.0.build", { private_image: true })));
  expect(workflow("app").jobs.build.container.credentials.password).toContain("secrets.TUFSEAL_PULL_PASSWORD");
  expect(workflow("bank").jobs.build.container).toBe("node:24");
});

test.each([
  [{}, "2-59/15 * * * *"],
  [{ every: "7m" }, "2-59/6 * * * *"],
  [{ every: "5h" }, "17 */5 * * *"],
])("refreshes at least as often as %j asks", async (refresh, cron) => {
  const { space } = await generated(keptByGitHub(set("pipelines.refresh", refresh)));
  expect(readGenerated(space, "github/example/trust/tufseal-refresh.yml").on.schedule).toEqual([{ cron }]);
});

test("the refresh job takes a template too, under the same rules", async () => {
  const space = workspace();
  space.write("workflow.yml", "jobs: { alert: { needs: refresh, if: failure() } }");
  const config = keptByGitHub(set("pipelines.github.refresh_template", "workflow.yml"));
  await generated(config, { space });
  expect(readGenerated(space, "github/example/trust/tufseal-refresh.yml").jobs.alert.needs).toBe("refresh");
  space.write("workflow.yml", "jobs: { alert: { permissions: write-all } }");
  await expect(generated(config, { space })).rejects.toThrow('github.refresh_template gives the job "alert"');
});

test.each([
  ["jobs: { build: { permissions: { id-token: write } } }", 'gives the job "build" an identity token'],
  ["permissions: write-all\njobs: { mine: { steps: [] } }", 'gives the job "mine" an identity token'],
])("a template is refused: %s", async (template, message) => {
  await expect(withTemplate("github", template)).rejects.toThrow(message);
});

test("another repository's package takes a token of its own, and each registry its own log-in", async () => {
  const config = keptByGitHub(set("cosign_key", "vault:cosign"));
  config.projects[0].image = { repository: "ghcr.io/example/app" };
  const refreshSteps = async () =>
    readGenerated((await generated(config)).space, "github/example/trust/tufseal-refresh.yml").jobs.refresh.steps;
  expect((await refreshSteps())[0].with.registry).toContain("secrets.TUFSEAL_PACKAGES_TOKEN || github.token");
  expect((await generated(config)).workflow("app").jobs.sign.steps.at(-1).with.registry).toContain("(github.token)");
  expect((await generated(config)).text()).toContain("\nkey cosign\n");
  config.projects[1].image = { repository: "quay.io/example/bank" };
  expect((await refreshSteps()).map(({ with: { registry, password } }) => [registry, password])).toEqual([
    ["ghcr.io", expect.stringContaining("TUFSEAL_PACKAGES_TOKEN")],
    ["quay.io", expect.stringContaining("TUFSEAL_REGISTRY_PASSWORD")],
    [undefined, undefined],
  ]);
});

test("schedules that would use up a private repository's minutes draw a warning", async () => {
  const config = keptByGitHub(set("pipelines.private", true));
  expect((await generated(config)).warnings).toEqual([expect.stringContaining("at least 2910 minutes")]);
  config.pipelines.refresh = { every: "30m" };
  expect((await generated(config)).warnings).toEqual([]);
});

test("a scoped npm package's tags can be named", async () => {
  const { workflow } = await generated(edited(set("projects.0.tags", "@acme/ui@*")));
  expect(workflow("app").on.push.tags).toEqual(["@acme/ui@*"]);
});
