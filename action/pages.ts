import { messageOf, type Summary } from "../core/index.ts";
import { connect, retried, statusOf } from "./github.ts";
import type { Command } from "./inputs.ts";
import { fail, log } from "./log.ts";

/** A job that runs again finds its work published, although its first run may have failed to ask for the build. */
export function needsPagesBuild(command: Command, { write, problems }: Summary): boolean {
  if (!write || write.dryRun) return false;
  const hasProblems = problems.length > 0;
  if (write.outcome !== "unchanged") return write.outcome === "published" || (command === "refresh" && hasProblems);
  // The timed jobs mostly have nothing to do. A refresh has a problem when the site is behind.
  const isTimed = command === "refresh" || command === "rotate";
  return !isTimed || hasProblems || Number(process.env.GITHUB_RUN_ATTEMPT) > 1;
}

/** Until the site is built, consumers get neither a release nor a revocation, so a request that fails fails the step. */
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
    const needs = "It takes `permissions: pages: write`, and a site that is built from a branch";
    const fix = "run the job again, or set `pages: false` if the site is built in another way";
    fail(`${messageOf(error)}\n${needs}. The store has the change, but the site may not serve it: ${fix}.`);
  }
}
