// What `verify` and `resolve` ask of a target once they have found it.
import { requireBuiltFrom } from "../provenance/built-from.ts";
import { requireReleased, revokedOriginals } from "../releases/notices.ts";
import type { Revocation, VerifyResult } from "../results.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import type { Found } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";

/** Gives the first of the targets that may be used, or says why none may. */
export type Accept = (repository: Repository, targets: Found[]) => Promise<Found>;

/** Runs a check, and tells of the revocations that have not reached the channels whose targets it accepted. */
export async function accepting(
  { host }: Session,
  input: Input<"verify">,
  check: (accept: Accept) => Promise<VerifyResult>,
): Promise<VerifyResult> {
  const notices = new Map<string, Revocation[]>();
  const result = await check(async (repository, targets) => {
    const found = await builtAsAsked(repository, targets, input);
    const notice = await revokedOriginals(repository, [found]);
    if (notice) notices.set(notice.warning, notice.revoked);
    return found;
  });
  for (const message of notices.keys()) host.emit({ type: "warning", message });
  return notices.size > 0 ? { ...result, revoked: [...notices.values()].flat() } : result;
}

/** One target that passes is enough. */
async function builtAsAsked(repository: Repository, targets: Found[], input: Input<"verify">): Promise<Found> {
  let refusal: unknown;
  for (const found of await requireReleased(repository, targets, input.drafts)) {
    try {
      await requireBuiltFrom(repository, [found], input.built_from);
      return found;
    } catch (error) {
      refusal ??= error;
    }
  }
  throw refusal;
}
