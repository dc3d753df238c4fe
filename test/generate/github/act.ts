// Runs generated workflows with act, on this machine and without Docker. act evaluates their expressions, conditions
// and `needs`, and starts the real Action. Other people's actions are stand-ins that copy files.
import { cpSync } from "node:fs";
import { dirname, join } from "node:path";
import { stringify } from "yaml";
import { ACTION_NODE } from "../../support/action.ts";
import { PROJECT, workspace } from "../../support/cli.ts";
import { git } from "../../support/git.ts";
import { type GitHub, JOB_TOKEN } from "../../support/github.ts";
import { condaTool } from "../../support/tools.ts";
import type { World } from "../world.ts";

export const act = await condaTool("act", "act==0.2.87");

/** Each one's script has its inputs `name` and `path` as variables. */
const STAND_INS = {
  "actions/checkout@v6": "true",
  "actions/upload-artifact@v7": 'mkdir -p "$ARTIFACTS/$name"; cp --parents --no-preserve=mode $path "$ARTIFACTS/$name"',
  "actions/download-artifact@v8": 'mkdir -p "$path"; cp -r "$ARTIFACTS/$name/." "$path"',
};

interface Run {
  event: string;
  ref: string;
  /** act issues no identity tokens, so all jobs of a run share the stand-in's, with these further claims. */
  claims?: Record<string, string>;
  private?: boolean;
}

/** Gives a function that runs the workflow at `OWNER/NAME/FILE`, and says how each job that started has ended. */
export async function actRunner({ trust, secrets }: World, github: GitHub) {
  const space = workspace();
  for (const name of ["action.yml", "action/index.mjs", "dist"]) {
    cpSync(join(PROJECT, name), space.path("actions/example/tufseal@v1", name), { recursive: true });
  }
  for (const [action, run] of Object.entries(STAND_INS)) {
    const env = { name: `\${{ inputs.name }}`, path: `\${{ inputs.path }}` };
    const runs = { using: "composite", steps: [{ shell: "bash", env, run }] };
    space.write(`actions/${action}/action.yml`, stringify({ name: action, inputs: { name: {}, path: {} }, runs }));
  }
  await git(space.dir, "init", "checkout");
  await git(space.path("checkout"), "commit", "--allow-empty", "--message", "Start");

  return async (path: string, { event, ref, claims, private: hidden = false }: Run) => {
    const [owner, name, file] = path.split("/");
    const repository = `${owner}/${name}`;
    const workflow_ref = `${repository}/.github/workflows/${file}@${ref}`;
    const variables = {
      GITHUB_REPOSITORY: repository,
      GITHUB_REF: ref,
      GITHUB_SERVER_URL: github.url,
      GITHUB_API_URL: `${github.url}/api/v3`,
      GITHUB_GRAPHQL_URL: `${github.url}/api/graphql`,
      ARTIFACTS: workspace().dir,
      ...github.identityEnv({ repository, repository_owner_id: "100", ref, workflow_ref, ...claims }),
    };
    const each = (flag, values) => Object.entries(values).flatMap(([key, value]) => [flag, `${key}=${value}`]);
    const actions = ["example/tufseal@v1", ...Object.keys(STAND_INS)].map((one) => [one, space.path("actions", one)]);
    const payload = JSON.stringify({ ref, repository: { private: hidden } });
    const command = [
      ...[act, event, "--json", "--workflows", trust.path("pipelines/github", path), "--actor", "author"],
      ...["--directory", space.path("checkout"), "--eventpath", space.write("event.json", payload)],
      ...["--platform", "ubuntu-latest=-self-hosted", "--container-daemon-socket", "-", "--action-offline-mode"],
      ...["--no-cache-server", "--cache-server-addr", "127.0.0.1", "--artifact-server-addr", "127.0.0.1"],
      ...["--github-instance", new URL(github.url).host],
      ...each("--local-repository", Object.fromEntries(actions)),
      ...each("--env", variables),
      ...each("--secret", { ...secrets, GITHUB_TOKEN: JOB_TOKEN }),
    ];
    const env = {
      ACT_DISABLE_VERSION_CHECK: "1",
      DOCKER_HOST: `unix://${space.path("no-docker.sock")}`,
      PATH: `${dirname(ACTION_NODE)}:${process.env.PATH}`,
    };
    const { stdout, stderr } = await space.spawn(command, { env }).done;
    const lines = `${stdout}${stderr}`
      .split("\n")
      .map((line) => (line.startsWith("{") ? JSON.parse(line) : { msg: line }));
    const ended = lines.filter(({ jobResult }) => jobResult && jobResult !== "skipped");
    return {
      jobs: Object.fromEntries(ended.map(({ jobID, jobResult }) => [jobID, jobResult])),
      log: lines.map(({ msg }) => msg).join("\n"),
    };
  };
}
