import type { Environment } from "../host.ts";
import type { JsonObject } from "../json.ts";
import { asActor } from "../metadata/actor.ts";
import { runOf } from "../provenance/build.ts";
import type { Publisher } from "../state/job.ts";

/** This job, as it names itself in what it signs. It asks nobody: the Vault identity is what its log-in told it. */
export async function currentActor({ session, host, keyring }: Publisher): Promise<JsonObject> {
  const command = session.operation?.replace(/[A-Z]/, (letter) => ` ${letter.toLowerCase()}`);
  const { env } = host;
  const url = runOf(env).invocation ?? (env.CI_JOB_URL || env.BUILD_URL);
  const job = env.TUFSEAL_JOB || jobName(env);
  return { ...asActor({ command, job, url, vault: await keyring.provider.identity() }) };
}

function jobName(env: Environment): string | undefined {
  const named = (parts: (string | undefined)[], run: string | undefined) =>
    parts[0] && `${parts.filter(Boolean).join("/")}${run ? ` #${run}` : ""}`;
  const workflow = /([^/@]+)@/.exec(env.GITHUB_WORKFLOW_REF ?? "")?.[1] ?? env.GITHUB_WORKFLOW;
  return (
    named([env.GITHUB_REPOSITORY, workflow, env.GITHUB_JOB], env.GITHUB_RUN_ID) ||
    named([env.BUILD_TEAM_NAME, env.BUILD_PIPELINE_NAME, env.BUILD_JOB_NAME], env.BUILD_NAME) ||
    named([env.CI_PROJECT_PATH, env.CI_JOB_NAME], env.CI_JOB_ID)
  );
}
