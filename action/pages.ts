import { messageOf, type Summary } from "../core/index.ts";
import { connect, retried, statusOf } from "./github.ts";
import type { Command } from "./inputs.ts";
import { log, warn } from "./log.ts";

/** A job that runs again finds its work published, although its first run may have failed to ask for the build. */
export function needsPagesBuild(command: Command, { write, problems }: Summary): boolean {
  if (!write || write.dryRun) return false;
  const hasProblems = problems.length > 0;
  if (write.outcome !== "unchanged") return write.outcome === "published" || (command === "refresh" && hasProblems);
  // The timed jobs mostly have nothing to do. A refresh has a problem when the site is behind.
  const isTimed = command === "refresh" || command === "rotate";
  return !isTimed || hasProblems || Number(process.env.GITHUB_RUN_ATTEMPT) > 1;
}

/** What was published stays published, so the step does not fail over a build that it could not ask for. */
export async function requestPagesBuild(token: string | undefined): Promise<void> {
  try {
    const { octokit, repo } = await connect(token);
    await retried("ask for a Pages build", async () => {
      try {
        await octokit.rest.repos.requestPagesBuild(repo);
        log("Asked for a Pages build.");
      } catch (error) {
        if (statusOf(error) !== 404) throw error;
        log("This repository has no Pages site to build.");
      }
    });
  } catch (error) {
    warn(`${messageOf(error)}\nIt takes \`permissions: pages: write\`, and a site that is built from a branch.`);
  }
}
