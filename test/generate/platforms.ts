// Stand-ins for the two platforms' schedulers. They run generated jobs as they stand, with the real scripts and the
// real Action; the steps that other people's resources and actions would do are played by copying files.
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { globSync } from "tinyglobby";
import { actionOk } from "../support/action.ts";
import { CLI, type Workspace, workspace } from "../support/cli.ts";
import { resource } from "../support/resource.ts";
import { readGenerated } from "./example.ts";

export interface World {
  /** Holds the config and what was generated from it. It is also what every checkout gives. */
  trust: Workspace;
  secrets: Record<string, string>;
  /** Concourse's secret cache, which keeps one token for all the variable sources whose configs are equal. */
  tokens?: Record<string, string>;
  /** Pushes an image as `REPOSITORY:TAG`, and gives its digest. */
  push?(reference: string): Promise<string>;
}

function mapText(value, change) {
  if (typeof value === "string") return change(value);
  if (Array.isArray(value)) return value.map((item) => mapText(item, change));
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, one]) => [key, mapText(one, change)]));
}

function required(values, name) {
  if (values[name] === undefined) throw new Error(`${name} is not defined`);
  return values[name];
}

async function succeed(space, command, options) {
  const { code, stderr } = await space.spawn(command, options).done;
  if (code !== 0) throw new Error(`${command.join(" ")} failed:\n${stderr}`);
}

const copy = (from, to) => cpSync(from, to, { recursive: true });

/** One pipeline. `run` gives a job's artifacts by name, and under `set` the pipelines that it set. */
export function concourse(world: World, issuer, file: string) {
  const pipeline = readGenerated(world.trust, `concourse/${file}`);
  const [, name, team] = /the pipeline (\S+) of the team (\S+)\.\n/.exec(
    world.trust.read(`pipelines/concourse/${file}`),
  );
  const outputs = new Map();
  const fill = (value, more = {}) =>
    mapText(value, (text) =>
      text.replace(/\(\(([-/.:\w]+)\)\)/g, (_, key) => required({ ...world.secrets, ...more }, key)),
    );
  const declared = (wanted) => pipeline.resources.find((one) => one.name === wanted);

  async function run(job: string, tag = "v1.10") {
    const artifacts = { set: {} };
    const token = ({ config }) => {
      world.tokens ??= {};
      world.tokens[JSON.stringify(config)] ??= issuer.token({ aud: config.audience, team, pipeline: name, job });
      return world.tokens[JSON.stringify(config)];
    };
    const container = (inputs) => {
      const space = workspace();
      for (const input of inputs) copy(required(artifacts, input).dir, space.path(input));
      return space;
    };

    async function get(step) {
      const { type, source } = declared(step.resource ?? step.get);
      const space = workspace();
      if (type === "git") copy(world.trust.dir, space.dir);
      if (type === "git") space.write(".git/ref", `${tag}\n`);
      if (type === "tufseal") {
        const real = resource(workspace(), fill(source));
        const passed = step.passed && outputs.get(`${step.passed}/${step.resource ?? step.get}`);
        const version = step.passed ? passed : (await real.check()).at(-1);
        if (!version) throw new Error(`${step.get} has no version for ${job}`);
        await real.get(version, step.params, space.dir);
      }
      artifacts[step.get] = space;
    }

    async function task({ config, params, image, output_mapping = {} }) {
      const space = container(config.inputs.map((input) => input.name));
      for (const output of config.outputs) mkdirSync(space.path(output.name), { recursive: true });
      if (image) required(artifacts, image);
      symlinkSync(CLI, join(space.home, "tufseal"));
      const { path, args, dir } = fill(config.run);
      const env = { ...fill(params), PATH: `${space.home}:${space.env.PATH}` };
      if (image) await succeed(space, [path, ...args], { cwd: dir, env });
      else space.write("image/image.tar", readFileSync(space.path(params.DOCKERFILE)));
      for (const output of config.outputs) {
        const artifact = workspace();
        copy(space.path(output.name), artifact.dir);
        artifacts[output_mapping[output.name] ?? output.name] = artifact;
      }
    }

    async function put(step) {
      const { type, source } = declared(step.put);
      const space = container(step.inputs);
      if (type === "tufseal") {
        const asked = pipeline.var_sources.find((one) => step.params.vault.auth.jwt === `((${one.name}:token))`);
        const params = fill(step.params, { [`${asked.name}:token`]: token(asked) });
        outputs.set(`${job}/${step.put}`, (await resource(space, fill(source)).put(params)).version);
        return;
      }
      space.read(step.params.image);
      const pushed = { repository: source.repository, tag: space.read(step.params.additional_tags).trim() };
      const digest = await world.push(`${pushed.repository}:${pushed.tag}`);
      artifacts[step.put] = workspace();
      for (const [key, text] of Object.entries({ ...pushed, digest })) artifacts[step.put].write(key, text);
    }

    async function play(step) {
      for (const inner of step.in_parallel?.steps ?? step.in_parallel ?? []) await play(inner);
      if (step.get) await get(step);
      if (step.task) await task(step);
      if (step.put) await put(step);
      if (step.set_pipeline) artifacts.set[step.set_pipeline] = container([step.file.split("/")[0]]).read(step.file);
    }
    for (const step of pipeline.jobs.find((one) => one.name === job).plan) await play(step);
    return artifacts;
  }
  return { run, pipeline };
}

/** One run of a workflow, which the test takes through its jobs. `run` gives the job's workspace. */
export function workflowRun(world: World, github, path: string, ref: string, event?) {
  const [owner, name, file] = path.split("/");
  const repository = `${owner}/${name}`;
  const workflow = readGenerated(world.trust, `github/${path}`);
  const uploaded = workspace();
  const context = { "github.ref_name": ref.split("/").slice(2).join("/"), "github.token": "ghs_jobTokenOfTheStandIn" };
  for (const [key, value] of Object.entries(world.secrets)) context[`secrets.${key.toUpperCase()}`] = value;
  const evaluate = (value) =>
    mapText(value, (text) =>
      text.replace(/\$\{\{ (toJSON\()?([\w.-]+)\)? }}/g, (_, json, key) => {
        return json ? JSON.stringify(required(context, key)) : required(context, key);
      }),
    );

  async function run(id: string) {
    const job = workflow.jobs[id];
    const space = workspace();
    const workflow_ref = `${repository}/.github/workflows/${file}@${ref}`;
    const identity = { repository, workflow_ref, ...(job.environment && { environment: job.environment }) };
    const claims = job.permissions["id-token"] === "write" ? identity : undefined;
    const actions = {
      "actions/checkout": () => copy(world.trust.dir, space.dir),
      "actions/upload-artifact": (inputs) => {
        const found = globSync(inputs.path.match(/^[^#\n].*/gm), { cwd: space.dir, dot: true });
        for (const one of found) copy(space.path(one), uploaded.path(inputs.name, one));
      },
      "actions/download-artifact": (inputs) => copy(uploaded.path(inputs.name), space.path(inputs.path)),
      "docker/login-action": () => {},
      "docker/build-push-action": async (inputs) => {
        if (!existsSync(space.path(inputs.file))) throw new Error(`there is no ${inputs.file}`);
        return { digest: await world.push(inputs.tags) };
      },
      "example/tufseal": async (inputs, env) => {
        const options = { github, claims, ref, event, env };
        return (await actionOk(space, inputs, options)).outputs;
      },
    };
    for (const written of job.steps) {
      const step = evaluate(written);
      const env = {
        GITHUB_API_URL: `${github.url}/api/v3`,
        GITHUB_REPOSITORY: repository,
        GITHUB_WORKSPACE: space.dir,
        ...step.env,
      };
      const given = step.run
        ? await succeed(space, ["sh", "-ec", step.run], { env })
        : await required(actions, step.uses.split("@")[0])(step.with, step.env);
      for (const [key, value] of Object.entries(given ?? {})) context[`steps.${step.id}.outputs.${key}`] = value;
    }
    for (const [key, value] of Object.entries(evaluate(job.outputs ?? {})))
      context[`needs.${id}.outputs.${key}`] = value;
    return space;
  }
  return { run, workflow, context };
}
