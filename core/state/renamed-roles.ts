import type { Root, Targets } from "../metadata/documents.ts";
import { unsignedDocument } from "../metadata/envelope.ts";
import { formerNamesOf } from "../metadata/former-names.ts";
import { binsOf, readGraph } from "./graph.ts";
import type { RoleOverlay } from "./role-overlay.ts";

interface Revised {
  role: string;
  before: Root | Targets | undefined;
  after: Root | Targets;
}

/**
 * The roles that a change renames, with their bins, as emptied parts of the roles that take their place. Their targets
 * then show as kept, and a pending rename goes stale if they record a revocation meanwhile.
 */
export async function renamedAway(overlay: RoleOverlay, revisions: readonly Revised[]) {
  const heirs = revisions.filter(({ before, after }) => !before && formerNamesOf(after).length > 0);
  if (heirs.length === 0) return [];
  const next = overlay.with(new Map(revisions.map(({ role, after }) => [role, unsignedDocument(after)])));
  const [old, current] = await Promise.all([readGraph(overlay, { bins: true }), readGraph(next)]);
  return heirs.flatMap(({ role: owner, after }) => {
    const [former = ""] = formerNamesOf(after);
    const parts = current.has(former) ? [] : [old.get(former), ...binsOf(old, former)];
    return parts.flatMap((part) => {
      const before = part?.verified?.signed;
      return before ? { role: part.steps[0].role, owner, before, after: { ...before, targets: {} } } : [];
    });
  });
}
