import { copyFileSync, mkdirSync, rmSync, statSync, symlinkSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { yamlDocument } from "../../templates/output/yaml.ts";
import { workspace } from "../support/cli.ts";
import { sampling } from "../support/fuzz.ts";
import { edited, example, generated, readGenerated } from "./example.ts";

const stepOf = (pipeline, kind, name) => pipeline.jobs.flatMap(({ plan }) => plan).find((step) => step[kind] === name);
const refusal = (edit) => generated(edited(edit)).then(JSON.stringify, (error) => `${error.code} ${error.message}`);
const set = (path, value) => (config) => {
  const keys = path.split(".");
  const holder = keys.slice(0, -1).reduce((at, key) => (at[key] ??= {}), config);
  holder[keys.at(-1)] = value;
};

describe("the output folder", () => {
  const APP = "pipelines/concourse/projects/app.yml";

  test("is written once, and then left alone", async () => {
    const { space, files, written } = await generated();
    expect(written).toEqual(files);
    expect(statSync(space.path("pipelines/vault/setup.sh")).mode & 0o100).not.toBe(0);
    space.write(APP, space.read(APP).replaceAll("\n", "\r\n"));
    expect(await generated(example(), { space, check: true })).toMatchObject({ written: [], removed: [] });
  });

  test("check names each kind of drift and writes nothing; generate mends it and spares other files", async () => {
    const { space } = await generated();
    space.write(APP, `${space.read(APP)}# by hand\n`);
    rmSync(space.path("pipelines/vault/setup.sh"));
    copyFileSync(space.path(APP), space.path("pipelines/concourse/projects/copy.yml"));
    space.write("pipelines/vault/policies/mine.hcl", "# mine\n");
    const fewer = edited((config) => config.projects.pop());
    const before = space.tree("pipelines");
    const error = await generated(fewer, { space, check: true }).catch((thrown) => thrown);
    expect(error.code).toBe("mismatch");
    expect(error.message).toContain(`changed: ${APP}`);
    expect(error.message).toContain("missing: pipelines/vault/setup.sh");
    expect(error.message).toContain("stale: pipelines/concourse/projects/team.yml");
    expect(space.tree("pipelines")).toEqual(before);

    expect((await generated(fewer, { space })).removed).toHaveLength(3);
    expect(space.exists("pipelines/github/example/team")).toBe(false);
    const { "concourse/projects/copy.yml": copy, "vault/policies/mine.hcl": mine, ...rest } = space.tree("pipelines");
    expect([copy, mine]).toEqual([before["concourse/projects/copy.yml"], before["vault/policies/mine.hcl"]]);
    expect(rest).toEqual((await generated(fewer)).space.tree("pipelines"));
  });

  test.each([
    ["a file", (space) => space.write(APP, "jobs: []\n")],
    ["a link", (space) => symlinkSync(space.write("elsewhere", "a"), space.path(APP))],
  ])("never overwrites %s that it did not write", async (_, place) => {
    const space = workspace();
    mkdirSync(space.path("pipelines/concourse/projects"), { recursive: true });
    place(space);
    const before = space.tree("pipelines");
    await expect(generated(example(), { space })).rejects.toThrow(`foreign: ${APP}`);
    expect(space.tree("pipelines")).toEqual(before);
  });

  test("can hold the config repository's own workflows in place", async () => {
    const inPlace = (more) =>
      edited((config) =>
        Object.assign(config.pipelines, more, { github: { action: "a/b@v1", workflows: ".github/workflows" } }),
      );
    const space = workspace();
    space.write(".github/workflows/ci.yml", "on: push\n");
    await generated(inPlace({}), { space });
    await generated(inPlace({ apply: false }), { space });
    expect(Object.keys(space.tree(".github/workflows"))).toEqual(["ci.yml", "tufseal-plan.yml", "tufseal-refresh.yml"]);
  });
});

describe("a config as people save it gives the same output", () => {
  const clean = stringify(example());
  const anchored = clean
    .replace(/^/, "x-team: &team\n  name: team\n")
    .replaceAll("- name: team\n", "- <<: *team\n")
    .replace(/(keys|paths|files):\n +- (.*)\n(?! +- vault)/g, "$1: $2\n");
  test.each([
    ["a byte-order mark", `\ufeff${clean}`],
    ["CRLF", clean.replaceAll("\n", "\r\n")],
    ["UTF-16", Buffer.from(`\ufeff${clean.replaceAll("\n", "\r\n")}`, "utf16le")],
    ["anchors, and single values for lists", anchored],
    ["JSON", JSON.stringify(example())],
  ])("with %s", async (_, saved) => {
    expect(saved).not.toEqual(clean);
    expect((await generated(saved)).text()).toBe((await generated(clean)).text());
  });
});

describe("users' text", () => {
  const AWKWARD = `it's "#1": $HOME \`id\` $(( 1 + 2 )) {a} [b] é \\n`;

  test("stays text", async () => {
    const run = `echo ${AWKWARD}\n\n  # \${name}\n\tEOF`;
    const output = await generated(
      edited((config) => {
        config.projects[0].build = { run, env: { NOTE: `${AWKWARD}\n`, ON: "yes" } };
        config.projects[0].files = ["it's #1: $HOME.tgz"];
        config.projects[0].custom = { [AWKWARD]: `\n${AWKWARD}` };
      }),
    );
    const task = stepOf(output.pipeline("app"), "task", "build");
    const { params } = stepOf(output.pipeline("app"), "put", "releases");
    expect(task.config.run.args[1].endsWith(`\n${run}`)).toBe(true);
    expect(task.params).toEqual({ PROJECT: "app", NOTE: `${AWKWARD}\n`, ON: "yes" });
    expect(params).toMatchObject({ files: ["build/it's #1: $HOME.tgz"], custom: { [AWKWARD]: `\n${AWKWARD}` } });
    const { build, sign } = output.workflow("app").jobs;
    expect(build.steps[2]).toMatchObject({ run, env: task.params });
    expect(sign.steps[1].with.files).toBe("release/it's #1: $HOME.tgz");
    expect(parse(sign.steps[1].with.custom)).toEqual(params.custom);
  });

  test("1.10 is never 1.1", async () => {
    const text = stringify(example()).replace(
      "- name: app\n  - name: bank",
      "- { name: app, tags: 1.10, custom: { release: 1.10 } }\n  - name: bank",
    );
    const output = await generated(text);
    expect(output.pipeline("app").resources[0].source).toMatchObject({ tag_filter: "1.10" });
    expect(stepOf(output.pipeline("app"), "put", "releases").params.custom).toEqual({ release: "1.10" });
    expect(output.workflow("app").on.push.tags).toEqual(["1.10"]);
    expect(parse(output.workflow("app").jobs.sign.steps[1].with.custom)).toEqual({ release: "1.10" });
  });

  const expression = ["$", "{{ secrets.A }}"].join("");
  test.each([
    ...['a"', "a$b", "a#", "a\nb", "((a))", expression, "../a"].map((name) => [
      "projects.0.name",
      name,
      "may hold only",
    ]),
    ["projects.0.name", "app-", "must not end in . or -"],
    ["projects.0.build.run", `echo ${expression}`, "which GitHub would evaluate"],
    ["projects.0.build.run", "echo $((n))", "which Concourse would replace"],
    ["projects.0.build.env.A", "((secret))", "which Concourse would replace"],
    ["projects.0.build.secrets.A", "a)) ((b", "secret's name alone"],
    ["projects.0.build.secrets.A", "tufseal-identity:token", "only the signing steps may hold"],
    ["projects.0.prefix", "app/(({name}))", "which Concourse would replace"],
    ["projects.0.prefix", "app/{version}", "no other braces"],
    ["projects.0.files", "a\nb", "holds a line break"],
    ["projects.0.files", "../a", "inside the repository's checkout"],
    ["projects.0.tags", "v[0-9]*", "may hold only"],
    ["projects.0.source", "https://me:s3cr3t@github.com/a/b.git", "has credentials"],
    ["projects.0.image.repository", "a b", "must name an image"],
    ["projects.0.role", "bank", "has no path for app/v*/*.tgz"],
    ["projects.0.role", "ap", 'did you mean "app"'],
    ["projects.0.keys", "vault:tuf-bank", 'must be among the Vault keys of "app"'],
    ["projects.1.name", "app", "as an earlier project's is"],
    ["defaults.custom.a", expression, 'for the project "app"'],
    ["vault.mount", 'a" {}', "must be a path"],
    ["vault.watermark", "secret/*", "must be a path"],
    ["vault.namespace", "((a))", "which Concourse would replace"],
    ["vault.address", undefined, "is required"],
    ["store", "https://updates.example.com", "a store that jobs can write"],
    ["roles.timestamp.keys", "file:a.pem", "enough vault: keys"],
    ["pipelines.refresh.every", "1d", "at most a quarter of 2d"],
    ["pipelines.github.action", "a/b@v1 # c", "must be OWNER/REPOSITORY@REF"],
    ["pipelines.secrets.s3_access_key_id", "a-b", "the name of a GitHub secret"],
  ])("is refused by name: %s = %j", async (path, value, message) => {
    const refused = await refusal(set(path, value));
    expect(refused).toMatch(/^config .*tufseal\.yml:\d+:\d+: /);
    expect(refused).toContain(`: ${path.replace(/\.(\d)/, "[$1]")}`);
    expect(refused).toContain(message);
    expect(refused).not.toContain("s3cr3t");
  });

  test("reads back the same in YAML 1.1 and 1.2, whatever it is", () => {
    const pieces = [
      ..." \n\t:#-'\"[]{},&*!|>%@`?~=<.\\/_0189eExoyn\r\0\u0085\u00a0\u2028\ufeffé😀",
      "yes",
      "null",
      "on",
      ".inf",
    ];
    const text = fc.string({ unit: fc.constantFrom(...pieces), maxLength: 6 });
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        text,
        fc.integer(),
        fc.boolean(),
        fc.array(text),
        fc.array(tie("value"), { maxLength: 3 }),
        fc.dictionary(text, tie("value"), { maxKeys: 3 }),
      ),
    }));
    fc.assert(
      fc.property(value, (one) => {
        const written = yamlDocument({ first: one, last: one });
        for (const version of ["1.1", "1.2"]) expect(parse(written, { version })).toEqual({ first: one, last: one });
      }),
      sampling(200, 6),
    );
  });
});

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
