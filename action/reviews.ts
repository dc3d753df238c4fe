import { TufsealError } from "../core/index.ts";
import { connect, type GitHub, retried } from "./github.ts";
import { log } from "./log.ts";

const NEEDS = "(the job needs `actions: read`)";
const PAID_PLAN =
  'A private repository has them only on GitHub Enterprise: without it, let a key holder run "tufseal approve" instead';
const OR_ALONE = "To sign without a second person, set the project's github.auto_approve, or drop with.reviewed_in.";

/**
 * GitHub makes an unknown environment without reviewers, lets an administrator skip a review, and lets one person
 * review every environment of a run. So both the environments' rules and the run's own reviews are checked.
 */
export async function requireReviews(token: string | undefined, environments: string[]): Promise<void> {
  const github = await connect(token);
  const { octokit, repo, context } = github;
  for (const name of environments) await requireRules(github, name);
  const { data: reviews } = await retried(`read this run's reviews ${NEEDS}`, () =>
    octokit.rest.actions.getReviewsForRun({ ...repo, run_id: context.runId }),
  );
  const candidates = environments.map((name) => {
    const logins = reviews
      .filter(({ state, user }) => state === "approved" && user.login !== context.actor)
      .filter((review) => review.environments.some((one) => one.name?.toLowerCase() === name.toLowerCase()))
      .map(({ user }) => user.login);
    if (logins.length > 0) return logins;
    return refuse(`this run has no approval for ${name} from anyone but ${context.actor}: run all its jobs again`);
  });
  const reviewers = oneOfEach(candidates);
  if (!reviewers) refuse(`one person has approved more than one of ${environments.join(", ")}: each needs its own`);
  log(`Started by ${context.actor}, and approved by ${reviewers.join(" and ")}.`);
}

async function requireRules({ octokit, repo }: GitHub, name: string): Promise<void> {
  const { data } = await retried(`read the environment ${name} ${NEEDS}`, () =>
    octokit.rest.repos.getEnvironment({ ...repo, environment_name: name }),
  );
  const rule = data.protection_rules?.find(({ type }) => type === "required_reviewers");
  const where = "in the repository's settings";
  if (!rule || !("reviewers" in rule) || !rule.reviewers?.length) {
    refuse(`the environment ${name} has no required reviewers: add them ${where}. ${PAID_PLAN}`);
  }
  if (!rule.prevent_self_review) {
    refuse(`the environment ${name} lets people review their own runs: turn on "Prevent self-review" ${where}`);
  }
}

/** A different member of each list, if there is such a choice. */
function oneOfEach([first, ...rest]: string[][], taken: string[] = []): string[] | undefined {
  if (!first) return taken;
  for (const login of new Set(first)) {
    const choice = taken.includes(login) ? undefined : oneOfEach(rest, [...taken, login]);
    if (choice) return choice;
  }
}

function refuse(problem: string): never {
  throw new TufsealError("refused", `${problem}.\n${OR_ALONE}`);
}
