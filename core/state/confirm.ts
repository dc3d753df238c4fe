import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import type { Review } from "../results.ts";

/** Asks before trust changes. A replay asks again only if the change is no longer the one agreed to. */
export function confirmation(host: Host, yes: boolean | undefined): (review: Review) => Promise<void> {
  const agreed = new Set<string>();
  return async (review) => {
    const change = JSON.stringify([review.digests, review.changes]);
    if (yes || agreed.has(change)) return;
    if (!host.confirm) {
      const advice = `there is no terminal to ask on: review it ("tufseal plan", "tufseal status"), then pass --yes`;
      throw new TufsealError("refused", `this changes what is trusted, and ${advice}`);
    }
    if (!(await host.confirm(review))) throw new TufsealError("refused", "not confirmed, so nothing was changed");
    agreed.add(change);
  };
}
