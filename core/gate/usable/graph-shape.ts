import { edgesOf } from "../../metadata/delegations.ts";
import { type Root, type Targets, TOP_ROLES } from "../../metadata/documents.ts";
import { fingerprintsOf, rootAuthority } from "../../metadata/signatures.ts";
import { claimedBy, type DelegationGraph } from "../../state/graph.ts";
import { refuse } from "../refuse.ts";

export function checkRoot(root: Root): void {
  for (const role of TOP_ROLES) {
    const authority = rootAuthority(root, role);
    if (fingerprintsOf(authority).size < authority.threshold)
      refuse(`role ${role} has fewer usable keys than its threshold: add keys, or lower the threshold`);
  }
}

/** Takes away roles with no parent left; a cycle is what remains. */
export function hasCycle(graph: DelegationGraph): boolean {
  const parentsLeft = new Map([...graph].map(([name, { steps }]) => [name, steps.length]));
  const free = ["targets"];
  for (const name of free) {
    const role = graph.get(name);
    const body: Targets | undefined = claimedBy(role)?.signed;
    for (const { role: child } of body ? edgesOf(body) : []) {
      if (!graph.get(child)?.steps.some(({ parent }) => parent?.role === name)) continue;
      parentsLeft.set(child, (parentsLeft.get(child) ?? 0) - 1);
      if (parentsLeft.get(child) === 0) free.push(child);
    }
  }
  return free.length < graph.size;
}
