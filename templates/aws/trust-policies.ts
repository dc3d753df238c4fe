import { lacksId } from "../github/ids.ts";
import { hasOwnLogIns, isS3, storeUser } from "../model/access.ts";
import type { Binding } from "../model/identity.ts";
import { authMount, type Site } from "../model/site.ts";
import type { PlatformName } from "../model/text.ts";
import { markOf } from "../output/folder.ts";
import type { Fields } from "../output/yaml.ts";
import { githubConditions } from "./github-conditions.ts";

/** IAM's default quota, in characters other than white space. */
const USUAL_SIZE_LIMIT = 2048;
const LONGEST_ROLE_NAME = 64;

/** Those who may assume one role. */
interface Trusted {
  jobs: Binding[];
  /** Whether Concourse's workers may, with their own credentials. */
  workers: boolean;
}

/** By path: the policy that lets the jobs assume `s3.role_arn`, or one for each job's own role. */
export function trustPolicies(given: Site, bindings: Binding[]): Map<string, Fields> {
  const policies = new Map<string, Fields>();
  if (!isS3(given) || !given.settings.s3.role_arn) return policies;
  const warnings = new Set<string>();
  const site = { ...given, warn: (message: string) => void warnings.add(message) };
  const jobs = bindings.filter(({ claims }) => !claims.ref?.startsWith("refs/pull/"));
  for (const [path, trusted] of hasOwnLogIns(site) ? ownRoles(site, jobs) : sharedRole(site, jobs)) {
    const policy = trustPolicy(site, trusted, markOf(path));
    if (policy) policies.set(path, policy);
  }
  for (const warning of warnings) given.warn(warning);
  return policies;
}

const runsOn = (site: Site, platform: PlatformName) => (job: Binding) => job.issuer.mount === authMount(site, platform);

function sharedRole(site: Site, all: Binding[]): Map<string, Trusted> {
  const jobs = all.filter((job) => !runsOn(site, "concourse")(job));
  const workers = site.platforms.includes("concourse");
  return new Map(jobs.length > 0 ? [["aws/trust-policy.json", { jobs, workers }]] : []);
}

function ownRoles(site: Site, jobs: Binding[]): Map<string, Trusted> {
  // Without `url`, a release's workflow verifies it in the store.
  const readers = jobs.filter(runsOn(site, "github")).filter(({ claims }) => {
    return !site.settings.url && claims.ref?.startsWith("refs/tags/") && !claims.environment;
  });
  const roles = new Map([[storeUser(site), { jobs: readers, workers: site.platforms.includes("concourse") }]]);
  for (const job of jobs) {
    const user = storeUser(site, job.identity);
    const name = `${site.settings.s3.role_arn}-${user}`.replace(/.*\//, "");
    if (name.length > LONGEST_ROLE_NAME)
      site.refuse(
        ["s3", "role_arn"],
        `gives the role ${name}, and AWS allows ${LONGEST_ROLE_NAME} characters: shorten it`,
      );
    roles.set(user, { jobs: [...(roles.get(user)?.jobs ?? []), job], workers: roles.get(user)?.workers ?? false });
  }
  const used = [...roles].filter(([, { jobs, workers }]) => workers || jobs.length > 0);
  return new Map(used.map(([user, trusted]) => [`aws/trust/${user}.json`, trusted]));
}

/**
 * Admits the jobs under the claims that Vault asks of them. A trust policy is set as a whole, so none is written that
 * would admit a stranger or shut a job out.
 */
function trustPolicy(site: Site, trusted: Trusted, mark: string): Fields | undefined {
  const account = /^arn:[\w-]+:iam::\d{12}:/.exec(site.settings.s3.role_arn ?? "")?.[0];
  const obstacles = account ? obstaclesTo(site, trusted) : ["s3.role_arn is not an AWS role"];
  for (const obstacle of obstacles) site.warn(`no AWS trust policy is written, because ${obstacle}`);
  if (obstacles.length > 0) return undefined;

  const providerOf = ({ issuer }: Binding) => (issuer.url ?? "").replace(/^https?:\/\/|\/+$/g, "");
  const statement = (job: Binding, audience: string, StringLike: Fields) => ({
    Effect: "Allow",
    Principal: { Federated: `${account}oidc-provider/${providerOf(job)}` },
    Action: "sts:AssumeRoleWithWebIdentity",
    Condition: { StringEquals: { [`${providerOf(job)}:aud`]: audience }, StringLike },
  });
  const workflows = trusted.jobs.filter(runsOn(site, "github"));
  const [first] = workflows;
  const conditions = first
    ? githubConditions(
        providerOf(first),
        workflows.map(({ claims }) => claims),
        site.warn,
      )
    : [];
  const others = trusted.jobs.filter((job) => !runsOn(site, "github")(job));
  const workers = {
    Effect: "Allow",
    Principal: { AWS: site.pipelines.concourse?.worker_role },
    Action: "sts:AssumeRole",
  };
  const Statement = [
    ...conditions.map((condition) => statement(first as Binding, "sts.amazonaws.com", condition)),
    ...others.map((job) => {
      const audience = runsOn(site, "concourse")(job) ? job.identity.name : "sts.amazonaws.com";
      return statement(job, audience, { [`${providerOf(job)}:sub`]: subjectOf(site, job) });
    }),
    ...(trusted.workers ? [workers] : []),
  ];
  const policy = { Id: mark, Version: "2012-10-17", Statement };
  const size = JSON.stringify(policy).length;
  if (size > USUAL_SIZE_LIMIT) {
    site.warn(`the AWS trust policy has ${size} characters: raise IAM's quota, which starts at ${USUAL_SIZE_LIMIT}`);
  }
  return policy;
}

/** Of any issuer but GitHub's, STS reads only the subject. Concourse's has the pipeline's instance in third place. */
function subjectOf(site: Site, job: Binding): string | undefined {
  const { team, pipeline, job: name, sub } = job.claims;
  return runsOn(site, "concourse")(job) ? `${team}/${pipeline}//${name}` : sub;
}

function obstaclesTo(site: Site, { jobs, workers }: Trusted): string[] {
  const slug = jobs.filter(runsOn(site, "github")).find(({ claims }) => lacksId(claims))?.claims.repository;
  const setId = `set repository_id or owner_id, which "gh api repos/${slug} --jq .id,.owner.id" shows`;
  const setWorkers = "name their AWS role in pipelines.concourse.worker_role";
  const unnamed = jobs.find((job) => !runsOn(site, "github")(job) && !subjectOf(site, job))?.identity.name;
  return [
    ...(slug ? [`it would admit whoever takes the name ${slug} after a rename: ${setId}`] : []),
    ...(workers && !site.pipelines.concourse?.worker_role
      ? [`it would shut out Concourse's workers: ${setWorkers}`]
      : []),
    ...(jobs.some(({ issuer }) => !issuer.url) ? ["it must name Concourse's issuer: set pipelines.concourse.url"] : []),
    ...(unnamed ? [`AWS would know ${unnamed} by its subject alone: add sub to that project's claims`] : []),
  ];
}
