import { type Objection, objectionsTo, refuseObjections } from "../gate/withdrawn.ts";
import { revocationsDefied } from "../releases/restoring.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";

/** The records that `restore` drops. Without it, refuses here as the gate would, before anything is uploaded. */
export async function restoredBy(overlay: RoleOverlay, targets: readonly Found[], restore = false) {
  const dropped: Objection[] = [];
  for (const { name, entry, step: signer } of targets) {
    const lookup = await overlay.lookUp(name);
    const defied = lookup.visited.flatMap(({ step, body }) => {
      const isListed = ownerOf(step) === ownerOf(signer) && entry.hashes.sha256 === lookup.found?.entry.hashes.sha256;
      return isListed ? revocationsDefied([body], name, entry).map((removal) => ({ name, step, removal })) : [];
    });
    const objections = [...objectionsTo(lookup, name, entry), ...defied];
    if (!restore) refuseObjections(objections, lookup);
    for (const objection of objections) if (ownerOf(objection.step) === ownerOf(signer)) dropped.push(objection);
  }
  return dropped;
}
