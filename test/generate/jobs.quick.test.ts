import { describe, expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { edited, generated, readGenerated, refusal, set, stepOf } from "./example.ts";

describe("the platforms' habits", () => {
  test("Concourse builds every tag, in order, in the pinned image", async () => {
    const digest = `sha256:${"a".repeat(64)}`;
    const { resources, jobs } = (await generated(edited(set("defaults.build.image", `node:24@${digest}`)))).pipeline(
      "app",
    );
    expect(resources[0].source).toMatchObject({ disable_ci_skip: true, version_depth: 100 });
    expect(resources[1].version).toEqual({ tag: "24", digest });
    expect(jobs[0]).toMatchObject({ serial: true, plan: [{ in_parallel: [{ version: "every" }, {}] }, {}, {}] });
  });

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
});

describe("identities and secrets", () => {
  test("no secret of the config reaches a generated file", async () => {
    const output = await generated(
      edited((config) => {
        config.vault.auth = { token: "s3cr3t", jwt: "s3cr3t", secret_id: "s3cr3t" };
        config.s3 = { access_key_id: "s3cr3t", secret_access_key: "s3cr3t", session_token: "s3cr3t" };
        config.git = { token: "s3cr3t", private_key: "s3cr3t" };
        Object.assign(config, { http: { token: "s3cr3t" }, registry: { username: "s3cr3t", password: "s3cr3t" } });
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
    expect(source("published").http).toEqual({ token: "((tufseal_http_token))" });
  });

  test("only signing steps can get an identity", async () => {
    const output = await generated();
    const { resources, jobs } = output.pipeline("bank");
    const holders = jobs.flatMap(({ plan }) => plan).filter((step) => JSON.stringify(step).includes(":token"));
    expect(holders.map(({ put }) => put)).toEqual(["pending", "pending"]);
    expect(JSON.stringify(resources)).not.toMatch(/vault|:token/);
    const workflow = output.workflow("bank");
    expect(workflow.permissions).toEqual({});
    expect(Object.values(workflow.jobs).map(({ permissions }) => permissions)).toEqual([
      { contents: "read" },
      { "id-token": "write" },
      { "id-token": "write" },
      {},
    ]);
  });

  test("private images are pulled with secrets of their own", async () => {
    const { space, pipeline, workflow } = await generated(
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
    expect(workflow("app").jobs.build.container.credentials.password).toContain("secrets.TUFSEAL_PULL_PASSWORD");
    expect(workflow("bank").jobs.build.container).toBe("node:24");
  });

  test("a git store in the workflow's own repository needs no secret", async () => {
    const { space, workflow } = await generated(edited(set("store", "git+https://github.com/Example/trust.git#pages")));
    const { refresh } = readGenerated(space, "github/example/trust/tufseal-refresh.yml").jobs;
    expect(refresh.permissions).toEqual({ contents: "write", "id-token": "write" });
    expect(refresh.steps[0].with.git).toBeUndefined();
    expect(workflow("app").jobs.sign.steps[1].with.git).toContain("secrets.TUFSEAL_GIT_TOKEN");
  });

  test("a repository on another host gets no GitHub role, since that name may be a stranger's", async () => {
    const output = await generated(edited(set("projects.0.source", "https://gitlab.com/example/app.git")));
    expect(output.pipeline("app").resources[0].source.uri).toContain("gitlab.com");
    expect(output.text()).not.toContain('"repository":"example/app"');
    expect(output.text()).toContain('"repository":"example/bank"');
  });

  test("the apply job never signs the root, nor twice for targets", async () => {
    const { space } = await generated(edited(set("roles.targets", { keys: ["vault:a", "vault:b"], threshold: 2 })));
    const signs = [...space.read("pipelines/vault/policies/tufseal-apply.hcl").matchAll(/sign\/(.*)"/g)];
    expect(signs.map(([, key]) => key).join(" ")).toBe("a tuf-app tuf-bank tuf-team tuf-snapshot tuf-timestamp");
  });

  test("a project without a delegation of its name gets the first that covers it", async () => {
    const output = await generated(edited(set("projects.0", { name: "app", prefix: "team/app/{release}" })));
    expect(stepOf(output.pipeline("app"), "put", "releases").params.role).toBe("team");
    expect(await refusal(set("projects.0.prefix", "other"))).toContain("other/*.tgz, which no delegation covers");
  });

  test.each([
    [{}, "2-59/15 * * * *", "15m"],
    [{ every: "7m" }, "2-59/6 * * * *", "7m"],
    [{ every: "5h" }, "17 */5 * * *", "5h"],
  ])("refreshes at least as often as %j asks", async (refresh, cron, interval) => {
    const { space } = await generated(edited(set("pipelines.refresh", refresh)));
    expect(readGenerated(space, "github/example/trust/tufseal-refresh.yml").on.schedule).toEqual([{ cron }]);
    expect(readGenerated(space, "concourse/refresh.yml").resources[0].source).toEqual({ interval });
  });
});

describe("users' own steps and templates", () => {
  const withTemplate = (platform, template) => {
    const space = workspace();
    space.write("mine.yml", template);
    return generated(edited(set(`defaults.${platform}.template`, "mine.yml")), { space });
  };

  test("steps go where they are asked for, as they were written", async () => {
    const step = (task) => ({ task, config: { run: { path: "((tool))" } } });
    const concourse = { before_build: step("a"), after_build: [step("b")], after_publish: [{ task: "c", file: "c" }] };
    const { pipeline, warnings } = await generated(edited(set("projects.0.concourse", concourse)));
    const [release, verify] = pipeline("app").jobs;
    expect(release.plan.map(({ task, put }) => task ?? put)).toEqual([undefined, "a", "build", "b", "releases"]);
    expect([release.plan[1], verify.plan[1], warnings]).toEqual([step("a"), { task: "c", file: "c" }, []]);
    const risky = await generated(edited(set("projects.0.concourse.after_build", { task: "a", file: "source/a.yml" })));
    expect(risky.warnings).toEqual([expect.stringContaining("can get the signing identity")]);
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
      plan: [{}, { timeout: "1h", image: "build-image" }, {}],
    });
  });

  test("a template adds no step to a verify job that needs an identity token for the store", async () => {
    const space = workspace();
    space.write("mine.yml", "jobs: { verify: { steps: [{ name: Mine, run: ls }] } }");
    const config = edited(set("defaults.github.template", "mine.yml"));
    await generated(config, { space });
    Object.assign(config, { url: undefined, s3: { role_arn: "arn:aws:iam::123456789012:role/tuf" } });
    await expect(generated(config, { space })).rejects.toThrow('gives the job "verify" an identity token');
  });

  test("the refresh job takes a template too, under the same rules", async () => {
    const space = workspace();
    space.write("pipeline.yml", "jobs: [{ name: refresh, on_failure: { task: alert } }]");
    space.write("workflow.yml", "jobs: { alert: { needs: refresh, if: failure() } }");
    const config = edited(({ pipelines }) => {
      pipelines.concourse.refresh_template = "pipeline.yml";
      pipelines.github.refresh_template = "workflow.yml";
    });
    await generated(config, { space });
    expect(readGenerated(space, "concourse/refresh.yml").jobs[0].on_failure).toEqual({ task: "alert" });
    expect(readGenerated(space, "github/example/trust/tufseal-refresh.yml").jobs.alert.needs).toBe("refresh");
    space.write("workflow.yml", "jobs: { alert: { permissions: write-all } }");
    await expect(generated(config, { space })).rejects.toThrow('github.refresh_template gives the job "alert"');
  });

  test.each([
    ["github", "jobs: { build: { permissions: { id-token: write } } }", 'gives the job "build" an identity token'],
    ["github", "permissions: write-all\njobs: { mine: { steps: [] } }", 'gives the job "mine" an identity token'],
    ["concourse", "a: ((tufseal-identity:token))", "only the signing steps may hold"],
    ["concourse", "- a", "a YAML map"],
    ["concourse", "a: [", "mine.yml:1:5: not valid YAML"],
  ])("a %s template is refused: %s", async (platform, template, message) => {
    await expect(withTemplate(platform, template)).rejects.toThrow(message);
  });
});
