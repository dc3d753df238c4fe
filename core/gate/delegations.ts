import { LIMITS } from "../limits.ts";
import type { Root } from "../metadata/documents.ts";
import { claimedBy, covers, type DelegationGraph, isLost, type RoleNode, readGraph } from "../state/graph.ts";
import type { Documents, RoleOverlay } from "../state/role-overlay.ts";
import { chainOf } from "../trust/lookup.ts";
import type { Allowance } from "./change.ts";
import { refuse } from "./refuse.ts";
import { checkRoot, hasCycle } from "./usable/graph-shape.ts";

const ROLE_NAME = new RegExp(`^[a-z0-9_][a-z0-9._-]{0,${LIMITS.roleNameLength + 8}}$`);

/** Throws if new delegations would take over another role, or leave the repository unreadable for some client. */
export async function checkDelegations(
  overlay: RoleOverlay,
  after: DelegationGraph,
  documents: Documents,
  allow: Allowance,
): Promise<void> {
  const before = await readGraph(overlay, { bins: true, unsigned: true });
  const lenient = await readGraph(overlay.with(documents), { unsigned: true });
  const fromTheTop = documents.has("root") || documents.has("targets");
  const [stillLost] =
    [...before].find(([name, node]) => isLost(node) && !node.steps[0].edge.bin && !documents.has(name)) ?? [];
  const root = documents.get("root")?.signed as Root | undefined;
  if (root) checkRoot(root);

  for (const [name, node] of after) {
    const was = before.get(name);
    const parents = new Set(was?.steps.map(({ parent }) => parent?.role));
    const newParents = node.steps.flatMap(({ parent }) => (!parent || parents.has(parent.role) ? [] : [parent.role]));
    // A role whose parent's file was lost or unsigned goes back where it was, as does all that is below it.
    const reattached =
      !was && !node.failure && node.steps.every((step) => chainOf(step).some((above) => before.get(above)?.failure));
    if (newParents.length > 0 && !documents.has(name) && !reattached) {
      refuse(`it delegates to role ${name} without a version that the role signed`);
    }
    if (!was && !ROLE_NAME.test(name)) refuse(`"${name}" cannot be a role's name`);
    const [{ edge, parent }] = node.steps;
    const isOwn = reattached && (!documents.has(name) || (edge.bin && name.startsWith(`${parent?.role}-`)));
    if (!was && !isOwn && stillLost && !fromTheTop && overlay.live?.entryOf(name)) {
      refuse(
        `role ${name} may belong to role ${stillLost}, whose file is missing: restore it, or run "tufseal witness ${stillLost} --empty"`,
      );
    }
    // The new graph holds no delegation of a role that is short of signatures.
    const hidden = (lenient.get(name)?.steps.length ?? 0) > node.steps.length;
    if (documents.has(name) && hidden && !fromTheTop)
      refuse(`the role above role ${name} lacks valid signatures: sign that again first, with "tufseal witness"`);
    if (node.failure && !was?.failure && ((!fromTheTop && !allow.strand) || name === "targets")) {
      refuse(
        `clients would refuse role ${name}, as too few of the keys it then trusts have signed it: sign it with its new keys in the same change`,
      );
    }
    if (edge.bin && documents.get(name)?.signed.delegations) refuse(`the bin ${name} cannot delegate`);
    if (edge.bin && !rerouted(before, after, node)) continue;
    for (const target in node.verified?.signed.targets) {
      if (!covers(after, name, target) && covers(before, name, target)) {
        refuse(`it would leave ${JSON.stringify(target)} in role ${name}, outside that role's paths`);
      }
    }
  }
  if (hasCycle(after) && !hasCycle(before)) refuse("its delegations form a cycle");
}

/** Whether a delegation above the role has changed. */
function rerouted(before: DelegationGraph, after: DelegationGraph, { steps }: RoleNode): boolean {
  const delegationsOf = (graph: DelegationGraph, role: string) => claimedBy(graph.get(role))?.signed.delegations;
  return steps.flatMap(chainOf).some((role) => delegationsOf(before, role) !== delegationsOf(after, role));
}
