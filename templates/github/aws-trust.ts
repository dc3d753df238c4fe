import type { Binding } from "../model/identity.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { githubIssuer } from "./host.ts";
import { lacksId } from "./ids.ts";

/** IAM's default quota, in characters other than white space. */
const USUAL_SIZE_LIMIT = 2048;
/** The one issuer of whose tokens STS reads more claims than the subject. */
const KNOWN_TO_STS = "token.actions.githubusercontent.com";
const SUBJECT_CLAIMS = ["repository_owner_id", "repository_id", "context", "workflow_ref"];

type Claims = Binding["claims"];

export function assumesRole({ settings: { store, s3 } }: Site): boolean {
  return /^s3:/i.test(store) && Boolean(s3.role_arn);
}

/**
 * Lets the jobs that Vault trusts assume `s3.role_arn`, under the claims that Vault asks of them. A trust policy is set
 * as a whole, so none is written that would admit a stranger or shut Concourse out.
 */
export function awsTrustPolicy(site: Site, bindings: Binding[], mark: string): Fields | undefined {
  const jobs = bindings.map(({ claims }) => claims).filter(({ ref }) => !ref?.startsWith("refs/pull/"));
  if (!assumesRole(site) || jobs.length === 0) return undefined;
  const account = /^arn:[\w-]+:iam::\d{12}:/.exec(site.settings.s3.role_arn ?? "")?.[0];
  const obstacles = account ? obstaclesTo(site, jobs) : ["s3.role_arn is not an AWS role"];
  for (const obstacle of obstacles) site.warn(`no AWS trust policy is written, because ${obstacle}`);
  if (obstacles.length > 0) return undefined;

  const provider = githubIssuer(site).replace(/^https?:\/\//, "");
  const statements = conditionsFor(site, provider, jobs).map((StringLike) => ({
    Effect: "Allow",
    Principal: { Federated: `${account}oidc-provider/${provider}` },
    Action: "sts:AssumeRoleWithWebIdentity",
    Condition: { StringEquals: { [`${provider}:aud`]: "sts.amazonaws.com" }, StringLike },
  }));
  const workers = site.pipelines.concourse?.worker_role;
  const concourse = workers ? [{ Effect: "Allow", Principal: { AWS: workers }, Action: "sts:AssumeRole" }] : [];
  const policy = { Id: mark, Version: "2012-10-17", Statement: [...statements, ...concourse] };
  const size = JSON.stringify(policy).length;
  if (size > USUAL_SIZE_LIMIT) {
    site.warn(`the AWS trust policy has ${size} characters: raise IAM's quota, which starts at ${USUAL_SIZE_LIMIT}`);
  }
  return policy;
}

function obstaclesTo({ pipelines: { concourse } }: Site, jobs: Claims[]): string[] {
  const slug = jobs.find(lacksId)?.repository;
  const setId = `set repository_id or owner_id, which "gh api repos/${slug} --jq .id,.owner.id" shows`;
  const setWorkers = "name their AWS role in pipelines.concourse.worker_role";
  return [
    ...(slug ? [`it would admit whoever takes the name ${slug} after a rename: ${setId}`] : []),
    ...(concourse && !concourse.worker_role ? [`it would shut out Concourse's workers: ${setWorkers}`] : []),
  ];
}

function conditionsFor(site: Site, provider: string, jobs: Claims[]): Fields[] {
  if (provider !== KNOWN_TO_STS) {
    const keys = SUBJECT_CLAIMS.map((claim) => `-f 'include_claim_keys[]=${claim}'`).join(" ");
    const command = `gh api -X PUT repos/OWNER/NAME/actions/oidc/customization/sub -F use_default=false ${keys}`;
    site.warn(`AWS admits a repository's jobs only once their subject names the workflow. For each, run: ${command}`);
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
