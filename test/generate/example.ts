import { parse, stringify } from "yaml";
import { generate } from "../../templates/index.ts";
import { type Workspace, workspace } from "../support/cli.ts";

const keys = (...names) => names.map((name) => `vault:tuf-${name}`);

/** `app` publishes outright, `bank` needs an approval, and `team` leaves publishing to the refresh job. */
export function example() {
  return {
    store: "s3://example-updates/tuf",
    url: "https://updates.example.com",
    trust: { root_sha256: "ab".repeat(32) },
    vault: { address: "https://vault.example.com:8200", watermark: "secret/tufseal" },
    roles: Object.fromEntries(["root", "targets", "snapshot", "timestamp"].map((role) => [role, { keys: keys(role) }])),
    delegations: [
      { name: "app", keys: keys("app"), paths: ["app/**"] },
      { name: "bank", keys: keys("bank", "auditor"), threshold: 2, paths: ["bank/"] },
      { name: "team", keys: keys("team"), paths: ["team/"] },
    ],
    defaults: {
      source: "https://github.com/example/{name}.git",
      build: { image: "node:24", run: 'mkdir dist\necho "$PROJECT $RELEASE" > "dist/$PROJECT.tgz"\n' },
      files: ["dist/*.tgz"],
    },
    projects: [{ name: "app" }, { name: "bank" }, { name: "team", split_duties: true }],
    pipelines: {
      repository: "https://github.com/example/trust.git",
      private: false,
      concourse: { image: "registry.example.com/tufseal:1" },
      github: { action: "example/tufseal@v1", owner_id: "100" },
    },
  };
}

export function edited(edit) {
  const config = example();
  edit(config);
  return config;
}

/** With both platforms, Concourse does the upkeep unless the config says otherwise. */
export const keptByGitHub = (edit) => edited((config) => [set("pipelines.upkeep", "github")(config), edit(config)]);

/** Concourse reads YAML 1.1, and GitHub 1.2. */
export function readGenerated(space: Workspace, path: string) {
  return parse(space.read(`pipelines/${path}`), { version: path.startsWith("concourse") ? "1.1" : "1.2" });
}

/** Runs the generator in this process, on a config given as a value, as text or as bytes. */
export async function generated(config = example(), { space = workspace(), ...options } = {}) {
  space.write("tufseal.yml", typeof config === "string" || Buffer.isBuffer(config) ? config : stringify(config));
  const warnings = [];
  const result = await generate(options, { cwd: space.dir, emit: ({ message }) => warnings.push(message) });
  return {
    ...result,
    space,
    warnings,
    pipeline: (name) => readGenerated(space, `concourse/projects/${name}.yml`),
    workflow: (name) => readGenerated(space, `github/example/${name}/tufseal-release-${name}.yml`),
    text: () => result.files.map((file) => space.read(file)).join("\n"),
  };
}

export const stepOf = (pipeline, kind, name) =>
  pipeline.jobs.flatMap(({ plan }) => plan).find((step) => step[kind] === name);
export const refusal = (edit) =>
  generated(edited(edit)).then(JSON.stringify, (error) => `${error.code} ${error.message}`);
export const set = (path, value) => (config) => {
  const keys = path.split(".");
  const holder = keys.slice(0, -1).reduce((at, key) => (at[key] ??= {}), config);
  holder[keys.at(-1)] = value;
};

export const withTemplate = (platform, template) => {
  const space = workspace();
  space.write("mine.yml", template);
  return generated(edited(set(`defaults.${platform}.template`, "mine.yml")), { space });
};
