import { TufsealError } from "../core/index.ts";
import { connect, type GitHub, retried } from "./github.ts";
import { log } from "./log.ts";

const NEEDS = "(the job needs `actions: read`)";
const IN_SETTINGS = "in the repository's settings";
const PAID_PLAN = "A private repository has them only on GitHub Enterprise";
const OR_ALONE =
  'Without reviewers, let a key holder run "tufseal approve" instead. ' +
  "To sign without a second person, set the project's github.auto_approve, or drop with.reviewed_in.";
const OR_ANYONE =
  "To let anyone with write access run this job, set pipelines.github.require_reviewers to false, or drop with.reviewed_in.";

/**
 * GitHub makes an unknown environment without reviewers, lets an administrator skip a review, and lets one person
 * review every environment of a run. So both the environments' rules and the run's own reviews are checked.
 */
export async function requireReviews(token: string | undefined, environments: string[]): Promise<void> {
  const github = await connect(token);
  const { actor } = github.context;
  for (const name of environments) {
    if ((await reviewRule(github, name, OR_ALONE)).prevent_self_review) continue;
    const advice = `turn on "Prevent self-review" ${IN_SETTINGS}`;
    refuse(`the environment ${name} lets people review their own runs: ${advice}`, OR_ALONE);
  }
  const approversOf = await approvals(github);
  const candidates = environments.map((name) => {
    const logins = approversOf(name).filter((login) => login !== actor);
    if (logins.length > 0) return logins;
    return refuse(`this run has no approval for ${name} from anyone but ${actor}: run all its jobs again`, OR_ALONE);
  });
  const reviewers = oneOfEach(candidates);
  if (!reviewers)
    refuse(`one person has approved more than one of ${environments.join(", ")}: each needs its own`, OR_ALONE);
  log(`Started by ${actor}, and approved by ${reviewers.join(" and ")}.`);
}

/** For what one person may do alone: the reviewer may be the one who started the run. */
export async function requireAnyReview(token: string | undefined, environments: string[]): Promise<void> {
  const github = await connect(token);
  for (const name of environments) await reviewRule(github, name, OR_ANYONE);
  const approversOf = await approvals(github);
  const lacking = environments.find((name) => approversOf(name).length === 0);
  if (lacking) refuse(`this run has no approval for ${lacking}: run all its jobs again`, OR_ANYONE);
  log(`Started by ${github.context.actor}, and approved by ${environments.flatMap(approversOf).join(" and ")}.`);
}

async function reviewRule({ octokit, repo }: GitHub, name: string, otherwise: string) {
  const { data } = await retried(`read the environment ${name} ${NEEDS}`, () =>
    octokit.rest.repos.getEnvironment({ ...repo, environment_name: name }),
  );
  const rule = data.protection_rules?.find(({ type }) => type === "required_reviewers");
  if (rule && "reviewers" in rule && rule.reviewers?.length) return rule;
  return refuse(`the environment ${name} has no required reviewers: add them ${IN_SETTINGS}. ${PAID_PLAN}`, otherwise);
}

/** Who has approved this run, by environment. */
async function approvals({ octokit, repo, context }: GitHub): Promise<(environment: string) => string[]> {
  const { data: reviews } = await retried(`read this run's reviews ${NEEDS}`, () =>
    octokit.rest.actions.getReviewsForRun({ ...repo, run_id: context.runId }),
  );
  return (name) =>
    reviews
      .filter(({ state }) => state === "approved")
      .filter((review) => review.environments.some((one) => one.name?.toLowerCase() === name.toLowerCase()))
      .map(({ user }) => user.login);
}

/** A different member of each list, if there is such a choice. */
function oneOfEach([first, ...rest]: string[][], taken: string[] = []): string[] | undefined {
  if (!first) return taken;
  for (const login of new Set(first)) {
    const choice = taken.includes(login) ? undefined : oneOfEach(rest, [...taken, login]);
    if (choice) return choice;
  }
}

function refuse(problem: string, otherwise: string): never {
  throw new TufsealError("refused", `${problem}.\n${otherwise}`);
}
