import { parseDuration } from "../duration.ts";
import { TufsealError } from "../errors.ts";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** How long a server may stay silent. Zero is refused: to git and the AWS SDK it would mean for ever. */
export function timeoutMsOf(timeout = "30s"): number {
  const milliseconds = Math.min(parseDuration(timeout) * 1000, LONGEST_TIMER_MS);
  if (milliseconds === 0) throw new TufsealError("usage", "a time-out must be at least 1s");
  return milliseconds;
}
