import { messageOf } from "../core/index.ts";
import { connect, type GitHub, retried } from "./github.ts";
import { warn } from "./log.ts";

/** GitHub refuses a comment over 65,536 characters. */
export const COMMENT_LIMIT = 60_000;

interface Plan {
  /** A repository may hold several configs, each with a comment of its own. */
  config: string;
  markdown: string;
  /** Otherwise it only replaces an earlier comment. */
  worthPosting: boolean;
}

/** On a pull request, keeps the plan in one comment. A job that may not comment still has its summary. */
export async function commentPlan(token: string | undefined, { config, markdown, worthPosting }: Plan): Promise<void> {
  if (!process.env.GITHUB_EVENT_NAME?.startsWith("pull_request")) return;
  try {
    const github = await connect(token);
    const { octokit, repo, context } = github;
    const marker = `<!-- tufseal plan ${encodeURIComponent(config)} -->`;
    const body = `${marker}\n${markdown}`;
    // Looking again on each attempt finds a comment whose reply was lost.
    await retried("comment on the pull request", async () => {
      const comment_id = await ownComment(github, marker);
      if (comment_id) await octokit.rest.issues.updateComment({ ...repo, comment_id, body });
      else if (worthPosting)
        await octokit.rest.issues.createComment({ ...repo, issue_number: context.issue.number, body });
    });
  } catch (error) {
    warn(
      `${messageOf(error)}\nThe plan is in the job's summary. ` +
        "A comment needs `permissions: pull-requests: write`, which a pull request from a fork never gets.",
    );
  }
}

/** Anyone can post the marker, and could rewrite the plan in a comment of their own. */
async function ownComment({ octokit, repo, context }: GitHub, marker: string): Promise<number | undefined> {
  const page = { ...repo, issue_number: context.issue.number, per_page: 100 };
  const comments = await octokit.paginate(octokit.rest.issues.listComments, page);
  const marked = comments.filter(({ body }) => body?.startsWith(marker));
  if (marked.length === 0) return undefined;
  // Only a person's token has a user.
  const person = await octokit.rest.users.getAuthenticated().catch(() => undefined);
  return marked.find(({ user }) => (person ? user?.login === person.data.login : user?.type === "Bot"))?.id;
}
