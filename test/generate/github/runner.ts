// A stand-in for GitHub's runner. The steps that other people's actions would do are played by copying files.

import { chmodSync, existsSync, readdirSync, realpathSync, rmSync } from "node:fs";
import { globSync } from "tinyglobby";
import { actionOk } from "../../support/action.ts";
import { workspace } from "../../support/cli.ts";
import { GitRepository } from "../concourse/git-resource.ts";
import { readGenerated } from "../example.ts";
import { copy, mapText, required, succeed, type World } from "../world.ts";

export const LFS_POINTER = "version https://git-lfs.github.com/spec/v1\n";

/**
 * One run of a workflow, which the test takes through its jobs. `run` gives the job's workspace, which a
 * self-hosted runner keeps from one job to the next.
 */
export function workflowRun(world: World, github, path: string, ref: string, event?) {
  const [owner, name, file] = path.split("/");
  const repository = `${owner}/${name}`;
  const workflow = readGenerated(world.trust, `github/${path}`);
  const uploaded = workspace();
  const context = {
    "github.event.pull_request.base.sha": "base",
    "github.ref_name": ref.split("/").slice(2).join("/"),
    "github.actor": "author",
    "github.token": "ghs_jobTokenOfTheStandIn",
  };
  for (const [name, input] of Object.entries(workflow.on.workflow_dispatch?.inputs ?? {}))
    if (!input.required) context[`inputs.${name}`] = String(input.default ?? "");
  for (const [key, value] of Object.entries(world.secrets))
    context[`secrets.${key.toUpperCase().replaceAll("-", "_")}`] = value;
  const evaluate = (value) =>
    mapText(value, (text) =>
      text.replace(/\$\{\{ (toJSON\()?([\w.| -]+?)\)? }}/g, (_, json, either) => {
        const keys = either.split(" || ");
        const found = required(context, keys.find((key) => context[key]) ?? keys.at(-1));
        return json ? JSON.stringify(found) : found;
      }),
    );

  async function run(id: string, space = workspace()) {
    const job = workflow.jobs[id];
    context["github.workspace"] = space.dir;
    github.permissions = job.permissions;
    const workflow_ref = `${repository}/.github/workflows/${file}@${ref}`;
    const trigger = ref.startsWith("refs/pull/") ? "pull_request" : `ref:${ref}`;
    const identity = {
      repository,
      repository_id: "42",
      repository_owner_id: "100",
      run_id: "1",
      workflow_ref,
      job_workflow_ref: workflow_ref,
      sub: `repo:${repository}:${job.environment ? `environment:${job.environment}` : trigger}`,
      ...(job.environment && { environment: job.environment }),
    };
    const claims = job.permissions["id-token"] === "write" ? identity : undefined;
    const actions = {
      "actions/checkout": ({ path = ".", submodules = false, lfs = false, "fetch-depth": depth = 1 }) => {
        if (`${lfs}` === "true" && job.container?.startsWith("node:")) throw new Error("the image has no git-lfs");
        const left = existsSync(space.path(path)) ? readdirSync(space.path(path)) : [];
        for (const name of left) rmSync(space.path(path, name), { recursive: true });
        const head = new GitRepository(world.trust).commit();
        copy(world.trust.dir, space.path(path));
        if (depth !== 0) space.write(`${path}/.git/shallow`, `${head}\n`);
        const named = (file, pattern) => (space.exists(file) ? (space.read(file).match(pattern) ?? []) : []);
        if (`${submodules}` === "false")
          for (const name of named(".gitmodules", /(?<=path = ).*/g)) rmSync(space.path(name), { recursive: true });
        if (`${lfs}` === "false")
          for (const name of named(".gitattributes", /^\S+(?= filter=lfs)/gm)) space.write(name, LFS_POINTER);
      },
      "actions/upload-artifact": (inputs) => {
        for (const one of globSync(inputs.path.match(/^[^#\n].*/gm), { cwd: space.dir, dot: true })) {
          copy(realpathSync(space.path(one)), uploaded.path(inputs.name, one));
          chmodSync(uploaded.path(inputs.name, one), 0o644);
        }
      },
      // Like the real one, it clears nothing.
      "actions/download-artifact": (inputs) => copy(uploaded.path(inputs.name), space.path(inputs.path)),
      "docker/login-action": () => {},
      "docker/build-push-action": async (inputs) => {
        if (!existsSync(space.path(inputs.file))) throw new Error(`there is no ${inputs.file}`);
        return { digest: await world.push(inputs.tags) };
      },
      "example/tufseal": async (inputs, env) => {
        // The job's token reaches only its own repository's packages.
        const packages = [
          ...`${inputs.cosign_images ?? ""} ${inputs.images ?? ""}`.matchAll(/ghcr\.io\/([^/]+\/[\w-]+)/g),
        ];
        const other = packages.find(([, owner]) => owner !== repository);
        if (other && inputs.registry.includes(context["github.token"])) throw new Error(`denied: ${other[0]}`);
        const options = { github, claims, ref, event, env };
        return (await actionOk(space, inputs, options)).outputs;
      },
    };
    for (const written of job.steps) {
      const outputs = [...(written.if ?? "").matchAll(/(steps\.\S+) != 'false'/g)];
      if (outputs.length > 0 && outputs.every(([, key]) => required(context, key) === "false")) continue;
      const step = evaluate(written);
      const outputFile = uploaded.path(uploaded.write("output", ""));
      const env = {
        GITHUB_API_URL: `${github.url}/api/v3`,
        GITHUB_REPOSITORY: repository,
        GITHUB_REF: ref,
        GITHUB_WORKSPACE: space.dir,
        GITHUB_OUTPUT: outputFile,
        ...step.env,
      };
      // GitHub adds pipefail where a step names bash.
      const shell = step.shell === "bash" ? ["bash", "-o", "pipefail"] : [step.shell ?? "bash"];
      const given = step.run
        ? await succeed(space, [...shell, "-ec", step.run], { env }).then(() =>
            Object.fromEntries([...uploaded.read("output").matchAll(/(.*)=(.*)/g)].map((line) => line.slice(1))),
          )
        : await required(actions, step.uses.split("@")[0])(step.with, step.env);
      for (const [key, value] of Object.entries(given ?? {})) context[`steps.${step.id}.outputs.${key}`] = value;
    }
    for (const [key, value] of Object.entries(evaluate(job.outputs ?? {})))
      context[`needs.${id}.outputs.${key}`] = value;
    return space;
  }
  return { run, workflow, context };
}
