import type { Inspection } from "../gate/inspect.ts";
import { sameAuthority } from "../metadata/signatures.ts";
import type { RequiredSigners, Requirement } from "../state/required-signers.ts";
import { chainOf } from "../trust/lookup.ts";
import type { Parked } from "./proposal.ts";

// A key that is on its way out must not get a release in before its removal.

type Inspected = Parked & Inspection;

/** Changes of trust first, from the top down. The rest keep their order. */
export function inOrderOfPriority<T extends Inspected>(proposals: readonly T[]): T[] {
  const depthOf = ({ changesTrust, documents, graph }: Inspected): number => {
    if (!changesTrust) return Number.MAX_SAFE_INTEGER;
    const depths = [...documents.keys()].map(
      (role) => (graph?.get(role)?.steps ?? []).slice(0, 1).flatMap(chainOf).length,
    );
    return depths.reduce((least, depth) => Math.min(least, depth));
  };
  return proposals.toSorted((a, b) => depthOf(a) - depthOf(b));
}

/** Whether the proposal is a change of trust that rewrites one of the roles, or gives it other keys. */
export function altersSigners(
  { changesTrust, documents, graph }: Inspected,
  roles: readonly RequiredSigners[],
): boolean {
  return (
    changesTrust &&
    roles.some(({ role, requirements }) => {
      const next = graph?.get(role)?.steps.map(({ edge }) => edge.authority);
      const isKept = ({ authority }: Requirement): boolean =>
        !next || next.some((one) => sameAuthority(one, authority));
      return documents.has(role) || !requirements.every(isKept);
    })
  );
}

/** Whether the proposal takes one of the roles out of the graph. */
export function removes({ changesTrust, graph }: Inspected, roles: readonly RequiredSigners[]): boolean {
  return changesTrust && roles.some(({ role }) => !graph?.has(role));
}
