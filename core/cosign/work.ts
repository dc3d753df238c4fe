import { TufsealError } from "../errors.ts";
import type { Session } from "../session.ts";
import type { Signed } from "../trust/download.ts";

/** What one request leaves for the registries. They follow once it has ended, so that none can hold up a write. */
export interface RegistryWork {
  /** Both sides of every target that its commits changed. */
  changed: Signed[];
  /** The names that it was given. A job that runs again changes none, but may have died before it reached the registry. */
  given: string[];
  /** Names whose image repositories are to be searched for signatures on what is not released. */
  sweep: string[];
  /** The same for the repositories that this release was revoked from, or for all that are known. */
  sweepFor?: { release: string } | "all";
  /** Compare every image of this role and those below it, and search the repositories that they are in. */
  role?: string;
  /** Read every signature, whatever the registry's record says. */
  deep?: boolean;
  /** Nothing about the key may stop a revocation, a renewal or a recovery. */
  keyIsOptional?: boolean;
}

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
