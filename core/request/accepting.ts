// What `verify` and `resolve` ask of a target once they have found it.
import { requireBuiltFrom } from "../provenance/built-from.ts";
import { refuseRevokedOriginals, requireReleased } from "../releases/notices.ts";
import type { Input } from "../schema/inputs.ts";
import type { Found } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";

/** Gives the first of the targets that may be used, or says why none may. */
export type Accept = (repository: Repository, targets: Found[]) => Promise<Found>;

export function acceptingFor(input: Input<"verify">): Accept {
  return async (repository, targets) => {
    const found = await builtAsAsked(repository, targets, input);
    await refuseRevokedOriginals(repository, [found]);
    return found;
  };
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
