import { TufsealError } from "../errors.ts";
import type { Session } from "../session.ts";

/** Runs a request, and then makes the registries follow. They also follow a commit after which the request failed. */
export async function followingRegistries<Result>(session: Session, request: () => Promise<Result>): Promise<Result> {
  if (!session.settings.cosign_key) return request();
  const follow = async () => (await import("./follow.ts")).followRequest(session);
  const result = await request().catch(async (error: unknown) => {
    const problem = error instanceof TufsealError && session.registryWork.changed.length > 0 && (await follow());
    if (problem) session.host.emit({ type: "warning", message: problem });
    throw error;
  });
  const { changed, given, sweep, sweepFor, role } = session.registryWork;
  const problem = (changed.length + given.length + sweep.length > 0 || sweepFor || role) && (await follow());
  if (!problem) return result;
  const { problems } = result as { problems?: string[] };
  if (problems) return { ...result, problems: [...problems, problem] };
  throw new TufsealError("store", problem);
}
