// SLSA provenance v1, from what the platform says of this run. Whatever it does not say is left out.
import type { Environment, Host } from "../host.ts";
import type { JsonObject } from "../json.ts";
import { readCheckout, type SourceCode } from "./checkout.ts";
import { cleanRemote } from "./source-url.ts";

/** SLSA requires an ID. This one claims nothing: the statement is as good as the key that signed it. */
const UNKNOWN_BUILDER = "urn:tufseal:builder:unknown";

interface Run {
  buildType: string;
  source?: SourceCode;
  external?: JsonObject;
  internal?: JsonObject;
  builder?: string;
  invocation?: string;
}

export interface Build {
  source: SourceCode;
  predicate: JsonObject;
}

export function runOf(variables: Environment): Run {
  const env = Object.fromEntries(Object.entries(variables).filter(([, value]) => value));
  return githubRun(env) ?? concourseRun(env) ?? { buildType: "urn:tufseal:build:command:v1" };
}

export async function describeBuild(host: Host, checkout: string | undefined): Promise<Build> {
  const run = runOf(host.env);
  const { repository, commit, ref } = (checkout ? await readCheckout(checkout, host) : run.source) ?? {};
  if (!repository) {
    const advice = checkout ? `${checkout} has no origin with a URL` : "name the git checkout with provenance_from";
    host.emit({ type: "warning", message: `the provenance names no source repository: ${advice}` });
  }
  const uri = repository && `git+${repository}${ref ? `@${ref}` : ""}`;
  const source = { uri, digest: commit ? { gitCommit: commit } : undefined };
  const predicate = {
    buildDefinition: {
      buildType: run.buildType,
      externalParameters: run.external ?? {},
      internalParameters: run.internal,
      resolvedDependencies: uri || commit ? [source] : undefined,
    },
    runDetails: {
      builder: { id: run.builder ?? UNKNOWN_BUILDER },
      metadata: run.invocation ? { invocationId: run.invocation } : undefined,
    },
  };
  return { source: { repository, commit, ref }, predicate };
}

/** In the form of GitHub's own attestations. */
function githubRun(env: Environment): Run | undefined {
  const {
    GITHUB_REPOSITORY: slug,
    GITHUB_WORKFLOW_REF: workflow,
    GITHUB_RUN_ID: id,
    GITHUB_RUN_ATTEMPT: attempt,
  } = env;
  if (!slug) return undefined;
  const server = env.GITHUB_SERVER_URL?.replace(/\/+$/, "");
  const repository = server && cleanRemote(`${server}/${slug}`);
  const [, owner, path, ref] = /^([^/]+\/[^/]+)\/([^@]+)@(.+)$/.exec(workflow ?? "") ?? [];
  return {
    buildType: "https://actions.github.io/buildtypes/workflow/v1",
    source: { repository, commit: env.GITHUB_SHA, ref: env.GITHUB_REF },
    external: { workflow: { ref, repository: server && owner && `${server}/${owner}`, path } },
    internal: {
      github: {
        event_name: env.GITHUB_EVENT_NAME,
        repository_id: env.GITHUB_REPOSITORY_ID,
        repository_owner_id: env.GITHUB_REPOSITORY_OWNER_ID,
        runner_environment: env.RUNNER_ENVIRONMENT,
      },
    },
    builder: server && workflow && `${server}/${workflow}`,
    invocation: repository && id && `${repository}/actions/runs/${id}${attempt ? `/attempts/${attempt}` : ""}`,
  };
}

function concourseRun(env: Environment): Run | undefined {
  const { BUILD_TEAM_NAME: team, BUILD_PIPELINE_NAME: pipeline, BUILD_JOB_NAME: job, BUILD_ID: id } = env;
  const server = env.ATC_EXTERNAL_URL?.replace(/\/+$/, "");
  if (!server && !team) return undefined;
  const vars = env.BUILD_PIPELINE_INSTANCE_VARS;
  const [teams, pipelines, jobs] = [team, pipeline, job].map((name) => name && encodeURIComponent(name));
  return {
    buildType: "urn:tufseal:build:concourse:v1",
    external: { concourse: { team, pipeline, instance_vars: vars, job, build: env.BUILD_NAME } },
    builder:
      server && teams && pipelines && jobs ? `${server}/teams/${teams}/pipelines/${pipelines}/jobs/${jobs}` : server,
    invocation: env.BUILD_URL ?? (server && id && `${server}/builds/${id}`),
  };
}
