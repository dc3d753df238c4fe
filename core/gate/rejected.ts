import { extensionOf } from "../metadata/extension.ts";
import { rejectionsOf } from "../metadata/rejections.ts";
import { shortId } from "../metadata/signatures.ts";
import type { Documents } from "../state/role-overlay.ts";
import type { Repository } from "../trust/repository.ts";
import { refuse } from "./refuse.ts";

/** The digests of the waiting changes that the snapshot names as rejected. */
export function rejectedProposals(live: Repository | undefined): Set<string> {
  return new Set(live && rejectionsOf(live.snapshot.signed).map(({ proposal }) => proposal));
}

/** A rejected change keeps its signatures, in a backup of `pending/` or an exported file. */
export function checkNotRejected(live: Repository | undefined, documents: Documents): void {
  const rejected = rejectedProposals(live);
  for (const { signed } of documents.values()) {
    const { proposal, intent } = extensionOf(signed);
    const digest = [proposal, intent?.variant_of].find((one) => one && rejected.has(one));
    if (digest) refuse(`the change ${shortId(digest)} was rejected`);
  }
}
