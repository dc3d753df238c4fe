import { expect, test } from "vitest";
import { workspace } from "../../support/cli.ts";
import { edited, generated, readGenerated, refusal, set, stepOf, withTemplate } from "../example.ts";

test("Concourse builds every tag, in order, in the pinned image", async () => {
  const digest = `sha256:${"a".repeat(64)}`;
  const { resources, jobs } = (await generated(edited(set("defaults.build.image", `node:24@${digest}`)))).pipeline(
    "app",
  );
  expect(resources[0].source).toMatchObject({ disable_ci_skip: true, version_depth: 100 });
  expect(resources.filter(({ type }) => type === "registry-image")).toEqual([]);
  const build = { config: { image_resource: { source: { repository: "node" }, version: { digest } } } };
  expect(jobs[0]).toMatchObject({ serial: true, plan: [{ in_parallel: [{ version: "every" }, {}] }, {}, build, {}] });
});

test.each([
  ["main", ["app", "bank", "team"], []],
  ["ci", ["app", "team"], [expect.stringContaining("only main may set a pipeline of bank")]],
])("a parent in the team %s sets the pipelines that it may", async (team, projects, warned) => {
  const { space, warnings } = await generated(
    edited((config) => {
      config.pipelines.concourse.team = team;
      config.projects[1].concourse = { team: "bank" };
    }),
  );
  const { steps } = readGenerated(space, "concourse/parent.yml").jobs[1].plan.at(-1).in_parallel;
  expect(steps.slice(3).map(({ file }) => /(\w+)\.yml/.exec(file)[1])).toEqual(projects);
  expect(warnings).toEqual(warned);
});

test("no secret of the config reaches a generated file", async () => {
  const output = await generated(
    edited((config) => {
      config.vault.auth = { token: "s3cr3t", jwt: "s3cr3t", secret_id: "s3cr3t" };
      config.s3 = { access_key_id: "s3cr3t", secret_access_key: "s3cr3t", session_token: "s3cr3t" };
      config.git = { token: "s3cr3t", private_key: "s3cr3t" };
      Object.assign(config, {
        http: { token: "s3cr3t", headers: { key: "s3cr3t" } },
        registry: { username: "s3cr3t", password: "s3cr3t" },
      });
      config.projects[0].image = { repository: "example.com/app" };
      config.pipelines.secrets = { s3_access_key_id: "my_key" };
    }),
  );
  expect(output.text()).not.toContain("s3cr3t");
  const source = (name) => output.pipeline("app").resources.find((one) => one.name === name).source;
  expect(source("releases").s3).toEqual({
    access_key_id: "((my_key))",
    secret_access_key: "((tufseal_s3_secret_access_key))",
  });
  expect(source("published").http).toEqual({ token: "((tufseal_http_token))", headers: "((tufseal_http_headers))" });
});

test("a Basic log-in for `url` takes its password from a secret", async () => {
  const output = await generated(
    edited((config) => Object.assign(config, { http: { username: "ci", password: "a" } })),
  );
  const { source } = output.pipeline("app").resources.find((one) => one.name === "published");
  expect(source.http).toEqual({ username: "ci", password: "((tufseal_http_password))" });
});

test("a project without a delegation of its name gets the first that covers it", async () => {
  const output = await generated(edited(set("projects.0", { name: "app", prefix: "team/app/{release}" })));
  expect(stepOf(output.pipeline("app"), "put", "releases").params.role).toBe("team");
  expect(await refusal(set("projects.0.prefix", "other"))).toContain("other/*.tgz, which no delegation covers");
});

test("steps go where they are asked for, as they were written", async () => {
  const step = (task) => ({ task, config: { run: { path: "((tool))" } } });
  const concourse = { before_build: step("a"), after_build: [step("b")], after_publish: [{ task: "c", file: "c" }] };
  const { pipeline, warnings } = await generated(edited(set("projects.0.concourse", concourse)));
  const [release, verify] = pipeline("app").jobs;
  expect(release.plan.map(({ task, put }) => task ?? put)).toEqual([
    undefined,
    "refuse-old-tag",
    "a",
    "build",
    "b",
    "releases",
  ]);
  expect([release.plan[2], verify.plan[2], warnings]).toEqual([step("a"), { task: "c", file: "c" }, []]);
});

test("a task's file, which could name the signing identity, takes consent", async () => {
  const after_build = { task: "a", file: "source/a.yml" };
  expect(await refusal(set("projects.0.concourse", { after_build }))).toMatch(/^config .*allow_task_files/);
  const allowed = await generated(edited(set("projects.0.concourse", { after_build, allow_task_files: true })));
  expect(allowed.text()).toContain("file: source/a.yml");
});

test("a template joins entries by name, adds others, and removes with null", async () => {
  const { pipeline } = await withTemplate(
    "concourse",
    `resources: [{ name: chat, type: chat, source: { room: "{name}", version: 1.10 } }, { name: source, icon: null }]
jobs: [{ name: release, on_failure: { put: chat }, plan: [{ task: build, timeout: 1h }] }]`,
  );
  const { resources, jobs } = pipeline("bank");
  expect(resources.at(-1)).toEqual({ name: "chat", type: "chat", source: { room: "bank", version: "1.10" } });
  expect(Object.keys(resources[0])).toEqual(["name", "type", "source"]);
  expect(jobs[0]).toMatchObject({
    on_failure: { put: "chat" },
    plan: [{}, {}, { timeout: "1h", image: "build-image" }, {}],
  });
});

test("only signing steps can get an identity", async () => {
  const { resources, jobs } = (await generated()).pipeline("bank");
  const holders = jobs.flatMap(({ plan }) => plan).filter((step) => JSON.stringify(step).includes(":token"));
  expect(holders.map(({ put }) => put)).toEqual(["pending", "pending", "repository", "repository"]);
  expect(JSON.stringify(resources)).not.toMatch(/vault|:token/);
});

test("private images are pulled with secrets of their own", async () => {
  const { space, pipeline } = await generated(
    edited((config) => {
      config.pipelines.concourse.private_image = true;
      config.projects[0].build = { private_image: true };
    }),
  );
  const logIn = { username: "((tufseal_pull_username))", password: "((tufseal_pull_password))" };
  const parent = readGenerated(space, "concourse/parent.yml");
  const pulled = [parent.resource_types[0], parent.resources[1], pipeline("app").resources[1]];
  for (const { source } of pulled) expect(source).toMatchObject(logIn);
  expect(pipeline("bank").resources[1].source).toEqual({ repository: "node", tag: "24" });
});

test.each([
  [{}, "15m"],
  [{ every: "7m" }, "7m"],
  [{ every: "5h" }, "5h"],
])("refreshes at least as often as %j asks", async (refresh, interval) => {
  const { space } = await generated(edited(set("pipelines.refresh", refresh)));
  expect(readGenerated(space, "concourse/refresh.yml").resources[0].source).toEqual({ interval });
});

test("the refresh job takes a template too", async () => {
  const space = workspace();
  space.write("pipeline.yml", "jobs: [{ name: refresh, on_failure: { task: alert } }]");
  await generated(edited(set("pipelines.concourse.refresh_template", "pipeline.yml")), { space });
  expect(readGenerated(space, "concourse/refresh.yml").jobs[0].on_failure).toEqual({ task: "alert" });
});

test.each([
  ["a: ((tufseal-identity:token))", "only the signing steps may hold"],
  ["- a", "a YAML map"],
  ["a: [", "mine.yml:1:5: not valid YAML"],
])("a template is refused: %s", async (template, message) => {
  await expect(withTemplate("concourse", template)).rejects.toThrow(message);
});
