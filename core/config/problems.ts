import { TufsealError } from "../errors.ts";
import type { Problem } from "../schema/validate.ts";

/** A place in the config, as in `["delegations", 0, "paths"]`. */
export type Place = Problem["path"];

/** Runs a check that knows nothing of the config, and files its refusal under a place. */
export function attempt<T>(problems: Problem[], path: Place, check: () => T): T | undefined {
  try {
    return check();
  } catch (error) {
    if (!(error instanceof TufsealError)) throw error;
    problems.push({ path, message: `is not valid: ${error.message}` });
    return undefined;
  }
}
