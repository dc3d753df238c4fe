// Runs the steps of one build.
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { CLI, workspace } from "../../support/cli.ts";
import { copy, required, succeed } from "../world.ts";
import { tufseal } from "./resources.ts";

/** Fills `build.artifacts` by name, with the pipelines that were set under `set`, and `build.outputs`. */
export async function runBuild(server, build, plan) {
  const { world, team, pipeline, fill } = server;
  const { artifacts } = build;
  const container = (inputs) => {
    const space = workspace();
    for (const input of inputs) copy(required(artifacts, input).dir, space.path(input));
    return space;
  };

  async function task({ config, params, image, output_mapping = {} }) {
    const { inputs = [], outputs = [], run } = config;
    const space = container(inputs.map((input) => input.name));
    for (const output of outputs) mkdirSync(space.path(output.name), { recursive: true });
    if (image) required(artifacts, image);
    // Volumes belong to root, and a task runs as its image's user. That of any image but tufseal's may be another.
    if (run.dir && outputs.length > 0 && run.user !== "root") throw new Error(`${run.dir}: Permission denied`);
    symlinkSync(CLI, join(space.home, "tufseal"));
    const { path, args = [], dir } = fill(run);
    const env = { ...fill(params), PATH: `${space.home}:${space.env.PATH}` };
    if (params?.DOCKERFILE) space.write("image/image.tar", readFileSync(space.path(params.DOCKERFILE)));
    else await succeed(space, [path, ...args], { cwd: dir, env });
    for (const output of outputs) {
      const artifact = workspace();
      copy(space.path(output.name), artifact.dir);
      artifacts[output_mapping[output.name] ?? output.name] = artifact;
    }
  }

  async function put(step) {
    const { type, source, history } = server.resource(step.put);
    const space = container(
      step.inputs === "all" ? Object.keys(artifacts).filter((name) => name !== "set") : step.inputs,
    );
    if (type === "tufseal") {
      const asked = (pipeline.var_sources ?? []).filter(({ name }) => JSON.stringify(step).includes(`((${name}:`));
      const tokens = asked.map((one) => [`${one.name}:token`, server.token(one, build.job)]);
      const params = fill(step.params, Object.fromEntries(tokens));
      const { version } = await tufseal(world, source, space).put(params);
      history.save([version]);
      build.outputs.push({ resource: step.put, version });
      return;
    }
    space.read(step.params.image);
    const pushed = { repository: source.repository, tag: space.read(step.params.additional_tags).trim() };
    const digest = await world.push(`${pushed.repository}:${pushed.tag}`);
    artifacts[step.put] = workspace();
    for (const [key, text] of Object.entries({ ...pushed, digest })) artifacts[step.put].write(key, text);
  }

  function setPipeline(step) {
    if (step.team && step.team !== team && team !== "main")
      throw new Error("only main can set another team's pipeline");
    artifacts.set[step.set_pipeline] = container([step.file.split("/")[0]]).read(step.file);
  }

  async function play(step) {
    for (const inner of step.in_parallel?.steps ?? step.in_parallel ?? []) await play(inner);
    if (step.get) artifacts[step.get] = await server.get(step, required(build.inputs, step.get));
    if (step.task) await task(step);
    if (step.put) await put(step);
    if (step.set_pipeline) setPipeline(step);
  }
  for (const step of plan) await play(step);
}
