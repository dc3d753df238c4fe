import { backOff } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { KmsError } from "./client.ts";

/** KMS shows a change within seconds, and at times within minutes. */
const PATIENCE_MS = 6 * 60_000;
/** A new alias counts late in a policy too, but most denials last. */
const DENIAL_PATIENCE_MS = 30_000;
const QUIET_ATTEMPTS = 4;
const ALIAS_IN_POLICY =
  "if a policy names the key by its alias, that can take five minutes to count: run this again then";

/**
 * Asks until KMS has caught up with a change. Until then `ask` gives undefined, finds no key, or with `mayBeDenied`
 * is denied.
 */
export async function onceVisible<T>(
  host: Host,
  what: string,
  ask: () => Promise<T | undefined>,
  { mayBeDenied = false } = {},
): Promise<T> {
  const started = performance.now();
  for (let attempt = 0; ; attempt++) {
    const waited = performance.now() - started;
    const answer = await ask().catch((error) => {
      const isDenial = mayBeDenied && error instanceof KmsError && error.kind === "AccessDeniedException";
      if (isDenial && waited > DENIAL_PATIENCE_MS)
        throw new TufsealError("key", `${error.message}; ${ALIAS_IN_POLICY}`);
      if (!isDenial && !(error instanceof KmsError && error.absent === "missing")) throw error;
      return undefined;
    });
    if (answer !== undefined) return answer;
    if (waited > PATIENCE_MS)
      throw new TufsealError("key", `AWS KMS has not shown ${what} in ${PATIENCE_MS / 60_000} minutes: run this again`);
    if (attempt === QUIET_ATTEMPTS) host.emit({ type: "info", message: `Waiting for AWS KMS to show ${what}` });
    await backOff(attempt, 200, 5000, host.signal);
  }
}
