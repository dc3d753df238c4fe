import { mapLimited } from "../concurrency.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { edgesFor, edgesOf } from "../metadata/delegations.ts";
import type { Document, Targets } from "../metadata/documents.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { ownerOf, type Step, stepOf } from "../trust/lookup.ts";
import { isRoleFault, type RoleOverlay } from "./role-overlay.ts";

/** A role's published file whose signatures do not hold. Only `witness`, `--empty` and `accept` may build on it. */
export interface Unverified {
  readonly unchecked: Document<Targets>;
}

/** Has neither `verified` nor `unverified` for a bin that was not asked for, and for a role whose file is lost. */
export interface RoleNode {
  /** One for each delegation that leads to the role. */
  steps: [Step, ...Step[]];
  verified?: Document<Targets>;
  unverified?: Unverified;
  /** Why a client refuses the role, by one of its delegations at least. */
  failure?: TufsealError;
}

/** Every role by name, parents first. */
export type DelegationGraph = ReadonlyMap<string, RoleNode>;

export interface GraphOptions {
  /** Read the bins too. They delegate to nothing, so the graph is whole without. */
  bins?: boolean;
  /** Also follow the delegations of a role that is short of signatures. */
  unsigned?: boolean;
}

/** Reads every role. A broken one is recorded, not thrown, so that the caller decides what it blocks. */
export async function readGraph(overlay: RoleOverlay, options: GraphOptions = {}): Promise<DelegationGraph> {
  const graph = new Map<string, RoleNode>();
  const followed = new Set<string>();
  let count = 0;
  for (let level = overlay.root ? [stepOf(overlay.top)] : []; level.length > 0; ) {
    count += level.length;
    if (count > LIMITS.rolesPerListing) {
      throw new TufsealError("limit", `the repository has over the limit of ${LIMITS.rolesPerListing} delegations`);
    }
    const bodies = await mapLimited(level, DEFAULT_PARALLEL, (step) => {
      const node = graph.get(step.role) ?? { steps: [step] };
      if (graph.has(step.role)) node.steps.push(step);
      graph.set(step.role, node);
      return readRole(overlay, step, node, options);
    });
    level = level.flatMap((step, at) => {
      const body = bodies[at];
      if (!body || followed.has(step.role)) return [];
      followed.add(step.role);
      return edgesOf(body).map((edge) => stepOf(edge, step));
    });
  }
  return graph;
}

/** Gives the body whose delegations are to be followed. */
async function readRole(overlay: RoleOverlay, { role, edge }: Step, node: RoleNode, options: GraphOptions) {
  if (edge.bin && !options.bins) return undefined;
  const document = (await overlay.latest(role)) as Document<Targets> | undefined;
  try {
    const body = await overlay.load(edge);
    if (!node.failure) node.verified = document;
    return body;
  } catch (error) {
    if (!isRoleFault(error)) throw error;
    // Without a hash in the snapshot, a bad signature may as well be tampering.
    const hashed = overlay.live?.entryOf(role)?.hashes !== undefined;
    node.failure ??= hasCode(error, "signature") && !hashed ? new TufsealError("mismatch", error.message) : error;
    node.verified = undefined;
    if (document && node.failure.code === "signature") node.unverified = { unchecked: document };
    return options.unsigned ? node.unverified?.unchecked.signed : undefined;
  }
}

/** Each target that a verified role lists, whether or not another role hides it. */
export function listedIn(graph: DelegationGraph) {
  return [...graph.values()].flatMap(({ steps: [step], verified }) =>
    Object.entries(verified?.signed.targets ?? {}).map(([name, entry]) => ({ name, entry, step, role: ownerOf(step) })),
  );
}

export function verifiedBodies(graph: DelegationGraph): Map<string, Targets> {
  return new Map([...graph].flatMap(([role, { verified }]) => (verified ? [[role, verified.signed] as const] : [])));
}

/** What a role says, whether or not it verifies: to show, or to follow, but not to sign. */
export function claimedBy(node: RoleNode | undefined): Document<Targets> | undefined {
  return node?.verified ?? node?.unverified?.unchecked;
}

/** The role's file is missing, or is not the one that was published. */
export function isLost(node: RoleNode | undefined): boolean {
  return !!node?.failure && node.failure.code !== "signature";
}

/** One line for each role that clients refuse, with the way out. */
export function faultsOf(nodes: Iterable<RoleNode>): string[] {
  return [...nodes].flatMap((node) => {
    const wayOut = `. If there is no backup, drop the role's files with "tufseal witness ${ownerOf(node.steps[0])} --empty"`;
    return node.failure ? `${node.failure.message}${isLost(node) ? wayOut : ""}` : [];
  });
}

/** Throws for the first of the roles whose file is lost. */
export function requireIntact(nodes: Iterable<RoleNode>): void {
  for (const node of nodes) {
    if (node.failure && isLost(node)) throw new TufsealError(node.failure.code, faultsOf([node]).join());
  }
}

/** Whether some chain of delegations from `targets` to the role covers the name. */
export function covers(graph: DelegationGraph, role: string, name: string, tried = new Set<string>()): boolean {
  if (role === "targets") return true;
  tried.add(role);
  return (graph.get(role)?.steps ?? []).some(({ parent }) => {
    const body = parent && !tried.has(parent.role) && claimedBy(graph.get(parent.role))?.signed;
    return body && edgesFor(body, name).some((edge) => edge.role === role) && covers(graph, parent.role, name, tried);
  });
}

/** The bins that a role is spread over. */
export function binsOf(graph: DelegationGraph, role: string): RoleNode[] {
  const body = claimedBy(graph.get(role))?.signed;
  return (body ? edgesOf(body) : []).flatMap((edge) => (edge.bin && graph.get(edge.role)) || []);
}

/** A role as users name it, which a bin is not. */
export function namedRole(graph: DelegationGraph, role: string): RoleNode {
  const node = graph.get(role);
  if (node && ownerOf(node.steps[0]) === role) return node;
  throw new TufsealError("not-found", `the repository has no targets role "${role}": "tufseal status" lists its roles`);
}
