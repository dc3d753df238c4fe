import { backOff, messageOf, TufsealError } from "../core/index.ts";

const ATTEMPTS = 4;

export type GitHub = Awaited<ReturnType<typeof connect>>;

/** The toolkit finds an Enterprise Server's address, and any proxy, in the environment. */
export async function connect(token: string | undefined) {
  if (!token) throw new TufsealError("usage", "with.github_token is empty: leave it out to use the job's token");
  const { context, getOctokit } = await import("@actions/github");
  return { context, repo: context.repo, octokit: getOctokit(token) };
}

export const statusOf = (error: unknown) => (error as { status?: number } | undefined)?.status;

/** Tries again after a server's fault or a broken connection. `what` completes "cannot …". */
export async function retried<T>(what: string, request: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await request();
    } catch (error) {
      if (error instanceof TufsealError) throw error;
      const status = statusOf(error) ?? 500;
      if (attempt === ATTEMPTS || (status < 500 && status !== 429)) {
        throw new TufsealError(status < 500 ? "refused" : "store", `cannot ${what}: ${messageOf(error)}`);
      }
      await backOff(attempt);
    }
  }
}
