import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import type { Review } from "../results.ts";

const CHANGES_TRUST = { does: "changes what is trusted", shownBy: `"tufseal plan", "tufseal status"` };

/** Asks before a grave change. A replay asks again only if the change is no longer the one agreed to. */
export function confirmation(
  host: Host,
  yes: boolean | undefined,
  { does, shownBy } = CHANGES_TRUST,
): (review: Review) => Promise<void> {
  const agreed = new Set<string>();
  return async (review) => {
    const change = JSON.stringify([review.digests, review.changes]);
    if (yes || agreed.has(change)) return;
    if (!host.confirm) {
      const advice = `there is no terminal to ask on: review it (${shownBy}), then pass --yes`;
      throw new TufsealError("refused", `this ${does}, and ${advice}`);
    }
    if (!(await host.confirm(review))) throw new TufsealError("refused", "not confirmed, so nothing was changed");
    agreed.add(change);
  };
}
