import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { type Edge, edgesFor, edgesOf } from "../metadata/delegations.ts";
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { sameAuthority } from "../metadata/signatures.ts";
import type { RoleGraph } from "./repository.ts";
import { type Stop, walk } from "./walk.ts";

/** A role, with the chain of delegations that led to it. */
export interface Step extends Stop {
  readonly edge: Edge;
  readonly parent?: Step;
}

export interface Found {
  name: string;
  entry: TargetEntry;
  step: Step;
}

export function stepOf(edge: Edge, parent?: Step): Step {
  return { role: edge.role, terminating: edge.terminating, edge, parent };
}

/** Role names from `targets` down. */
export function chainOf(step: Step): string[] {
  const chain: string[] = [];
  for (let at: Step | undefined = step; at; at = at.parent) chain.push(at.role);
  return chain.reverse();
}

/** The role as users know it: for a bin, the role that is spread over it. */
export function ownerOf(step: Step): string {
  return step.edge.bin && step.parent ? step.parent.role : step.role;
}

/** Visits the roles that a client would for a name, in its order, until `visit` returns true. False if cut short. */
export function visitRoles(
  graph: RoleGraph,
  name: string,
  visit: (step: Step, role: Targets) => boolean,
  start = stepOf(graph.top),
): Promise<boolean> {
  return walk(start, async (step) => {
    const role = await graph.load(step.edge);
    return visit(step, role) ? undefined : edgesFor(role, name).map((edge) => stepOf(edge, step));
  });
}

/** The target that a client resolves a name to. With `roles`, only their subtrees are searched, in that order. */
export async function findTarget(
  graph: RoleGraph,
  name: string,
  roles?: readonly string[],
): Promise<Found | undefined> {
  return (await searchTarget(graph, name, roles)).found;
}

/** The same, with the roles that were visited, and whether the limit on them cut the search short. */
export async function searchTarget(graph: RoleGraph, name: string, roles: readonly string[] | undefined) {
  let found: Found | undefined;
  let complete = true;
  const visited: Targets[] = [];
  const check = (step: Step, body: Targets): boolean => {
    visited.push(body);
    const entry = body.targets[name];
    found = entry && { name, entry, step };
    return found !== undefined;
  };
  for (const subtree of roles?.length ? roles : ["targets"]) {
    const start = await reach(graph, subtree, name);
    if (start) complete = await visitRoles(graph, name, check, start);
    // A search that was cut short cannot tell that an earlier role lacks the name.
    if (found || !complete) break;
  }
  return { found, complete, visited };
}

/**
 * The shortest verified chain to a role; with `name`, one whose every link covers that name. A broken role on the
 * way matters only if the role is not found without it.
 */
export async function reach(graph: RoleGraph, role: string, name?: string): Promise<Step | undefined> {
  const queue = [stepOf(graph.top)];
  if (role === "targets") return queue[0];
  const seen = new Set<string>();
  let failure: TufsealError | undefined;
  for (const step of queue) {
    try {
      const body = await graph.load(step.edge);
      for (const edge of name === undefined ? edgesOf(body) : edgesFor(body, name)) {
        if (edge.role === role) return stepOf(edge, step);
        if (!seen.has(edge.role)) queue.push(stepOf(edge, step));
        seen.add(edge.role);
      }
    } catch (error) {
      if (!(error instanceof TufsealError)) throw error;
      failure ??= error;
    }
    if (queue.length > LIMITS.rolesPerListing) {
      const limit = `the limit of ${LIMITS.rolesPerListing} delegations`;
      throw new TufsealError("limit", `role ${role} was not found within ${limit}: name a role nearer the top`);
    }
  }
  if (failure) throw failure;
  return undefined;
}

export async function requireRole(graph: RoleGraph, role: string): Promise<Step> {
  const step = await reach(graph, role);
  if (step) return step;
  throw new TufsealError("refused", `the repository has no targets role "${role}": "tufseal status" lists its roles`);
}

/** The role that keeps records about more than one name: for a bin, the role above it, if the same keys sign both. */
export function recordKeeperOf(step: Step): Step {
  const { edge, parent } = step;
  return edge.bin && parent && sameAuthority(parent.edge.authority, edge.authority) ? parent : step;
}
