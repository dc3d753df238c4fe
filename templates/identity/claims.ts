// What the identity tokens of GitLab, Buildkite, CircleCI, Bitbucket and their like say of a job.
import { issuerMountOf, type WrittenProject } from "../../core/index.ts";
import type { Issuer } from "../model/identity.ts";
import { checkNoCredentials, type Refuse } from "../model/text.ts";

export type WrittenIdentity = NonNullable<WrittenProject["identity"]>;

const PROJECT_CLAIM =
  /^(?:oidc\.circleci\.com\/|job_)?(?:project|repo|repository|pipeline)[-_]?(?:id|path|slug|uuid)?$/i;
/** The start of a subject, up to the end of the project's name. */
const PROJECT_IN_SUBJECT =
  /^(?:(?:project_path|project_id|repo):[^:*]+:|organization:[^:*]+:pipeline:[^:*]+:|org\/[^/*]+\/project\/[^/*]+\/|[^*]+$)/;
const REF_CLAIM = /(?:^|[-_/])(?:ref|tag|branch|environment)/i;
/** Values that every branch has, as in `ref: "*"`, `ref_type: branch` and `ref_protected: false`. */
const ANY_BRANCH = /^(?:(?:refs\/(?:heads\/)?)?\*+|branch|false)$/;
const REF_IN_SUBJECT =
  /:ref_type:tag:|refs\/tags\/|:(?:environment|ref):(?!(?:refs\/(?:heads\/)?)?\*)|refs\/heads\/[^*]/;

/** Vault passes over those that a token lacks. It refuses a token in which one is not text, so none here is a number. */
const RUN_CLAIMS = ["sub", "jti", "job_id", "pipeline_id", "run_id", "pipelineUuid", "oidc.circleci.com/job-id"];

/** Refuses claims that another project's job could have too. */
export function issuerOf(identity: WrittenIdentity, refuse: Refuse): Issuer {
  const { issuer: url, claims = {}, project_claim } = identity;
  if (!url || !/^https?:\/\/[^\s/]+[^\s?#]*$/.test(url))
    refuse(["issuer"], "must be the URL in the tokens' claim iss, as in https://gitlab.com");
  checkNoCredentials(url, ["issuer"], refuse);
  const empty = Object.keys(claims).find((claim) => !claims[claim]);
  if (empty) refuse(["claims", empty], "has no value: give one, or remove it");
  const isFixed = (claim: string) => Object.hasOwn(claims, claim) && !claims[claim]?.includes("*");
  const namesProject = (claim: string) => {
    if (claim === "sub") return PROJECT_IN_SUBJECT.test(claims.sub ?? "");
    // Buildkite has one issuer for all, and any organization may have a pipeline of that name.
    if (claim === "pipeline_slug") return isFixed(claim) && ["organization_slug", "organization_id"].some(isFixed);
    return isFixed(claim) && (claim === project_claim || PROJECT_CLAIM.test(claim));
  };
  const named = Object.keys(claims).filter(namesProject);
  // A subject also names the tag, and Vault would count each as a new client.
  const userClaim = named.find((claim) => claim !== "sub") ?? named[0];
  if (userClaim) return { mount: issuerMountOf(identity), url, userClaim, runClaims: RUN_CLAIMS };
  return refuse(
    ["claims"],
    `bind no project, so other projects' jobs at ${url} could sign: add a claim such as project_id or project_path, ` +
      "with no * in it. If another claim names the project, say which in project_claim",
  );
}

export function bindsRef({ claims = {} }: WrittenIdentity): boolean {
  return Object.entries(claims).some(([claim, value = ""]) => {
    if (claim === "sub") return REF_IN_SUBJECT.test(value);
    return REF_CLAIM.test(claim) && !ANY_BRANCH.test(value);
  });
}

/** Only GitLab's tokens have these claims. */
export function isGitLab({ issuer = "", claims = {} }: WrittenIdentity): boolean {
  const hasOwnClaim = Object.keys(claims).some((claim) =>
    /^(?:job_)?(?:project_path|namespace_|ref_path|ci_config_)/.test(claim),
  );
  return (
    hasOwnClaim ||
    /^project_(?:path|id):/.test(claims.sub ?? "") ||
    ("project_id" in claims && "ref_type" in claims) ||
    /gitlab/i.test(issuer)
  );
}
