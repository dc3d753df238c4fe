import { LIMITS } from "../limits.ts";

export interface Stop {
  readonly role: string;
  readonly terminating: boolean;
}

/**
 * The preorder walk of delegations (5.6.7). `visit` gives a role's matching delegations in order of priority, or
 * undefined to end the walk. No role is visited twice. False if the bound on roles cut the walk short.
 */
export async function walk<T extends Stop>(start: T, visit: (stop: T) => Promise<readonly T[] | undefined>) {
  const visited = new Set<string>();
  let stack = [start];
  for (let stop = stack.pop(); stop; stop = stack.pop()) {
    if (visited.has(stop.role)) continue;
    // As in python-tuf, the role that the walk starts from is not counted.
    if (visited.size > LIMITS.rolesPerLookup) return false;
    visited.add(stop.role);
    const children = await visit(stop);
    if (!children) break;
    const last = children.findIndex((child) => child.terminating);
    stack = last < 0 ? stack.concat(children.toReversed()) : children.slice(0, last + 1).reverse();
  }
  return true;
}
