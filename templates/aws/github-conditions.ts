// What AWS can ask of a GitHub job's identity token.
import type { Binding } from "../model/identity.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";

/** The one issuer of whose tokens STS reads more claims than the subject. */
const KNOWN_TO_STS = "token.actions.githubusercontent.com";
const SUBJECT_CLAIMS = ["repository_owner_id", "repository_id", "context", "workflow_ref"];

type Claims = Binding["claims"];

export function githubConditions(provider: string, jobs: Claims[], warn: Site["warn"]): Fields[] {
  if (provider !== KNOWN_TO_STS) {
    const keys = SUBJECT_CLAIMS.map((claim) => `-f 'include_claim_keys[]=${claim}'`).join(" ");
    const command = `gh api -X PUT repos/OWNER/NAME/actions/oidc/customization/sub -F use_default=false ${keys}`;
    warn(`AWS admits a repository's jobs only once their subject names the workflow. For each, run: ${command}`);
    return [{ [`${provider}:sub`]: [...new Set(jobs.map(customSubjectOf))] }];
  }
  // A condition's values are alternatives, so jobs share one only if any subject may go with any workflow.
  const groups = new Map<string, Claims[]>();
  for (const job of jobs) {
    const key = JSON.stringify([job.repository, job.environment]);
    groups.set(key, [...(groups.get(key) ?? []), job]);
  }
  return [...groups.values()].map((group) => ({
    [`${provider}:sub`]: [...new Set(group.flatMap(usualSubjectsOf))],
    // The subject of a job with an environment names no ref, and no subject names the workflow.
    [`${provider}:job_workflow_ref`]: [...new Set(group.map((job) => job.workflow_ref))],
  }));
}

const contextOf = ({ ref, environment }: Claims) => (environment ? `environment:${environment}` : `ref:${ref}`);

/**
 * GitHub puts IDs in the subject of a repository that was created, renamed or moved after July 15, 2026. So the form
 * without them can only be that of the repository that has had the name since then.
 */
function usualSubjectsOf(claims: Claims): string[] {
  const { repository = "", repository_id = "*", repository_owner_id = "*" } = claims;
  const withIds = `${repository.replace("/", `@${repository_owner_id}/`)}@${repository_id}`;
  return [repository, withIds].map((name) => `repo:${name}:${contextOf(claims)}`);
}

function customSubjectOf(claims: Claims): string {
  const part = (claim: string) => (claim === "context" ? contextOf(claims) : `${claim}:${claims[claim] ?? "*"}`);
  return SUBJECT_CLAIMS.map(part).join(":");
}
