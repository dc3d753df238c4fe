// Fetches the roles that releases are derived from.
import { pathMatcher } from "../artifacts/patterns.ts";
import type { Snapshot, TargetEntry, Targets } from "../metadata/documents.ts";
import { checkFormat } from "../metadata/extension.ts";
import { formerNamesOf } from "../metadata/former-names.ts";
import { promotionOf, releasesAndDrafts } from "../metadata/target-fields.ts";
import { type BinChoice, listTargets, rolesInScope, type Scope } from "../trust/listing.ts";
import type { Found } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";
import { binsWith } from "./indexed-bins.ts";
import { positionsIn } from "./order.ts";
import { type Context, type Release, releasesIn } from "./release.ts";
import { ownRoles } from "./removals.ts";
import { revocationsDefied } from "./restoring.ts";
import { type Removal, removalsOf } from "./stored.ts";

/** As `rolesInScope`. A role of a later format may list its releases in another way, so it is refused. */
export async function releaseRoles(graph: RoleGraph, scope: Scope, bins?: BinChoice, descend = true) {
  const roles = await rolesInScope(graph, scope, bins, descend);
  for (const [role, body] of roles) checkFormat(body, `role ${role}`);
  return roles;
}

/** The roles in the scope that may list a target of one of these releases or drafts. */
export function rolesHolding(graph: RoleGraph, scope: Scope, releases: readonly string[]) {
  return releaseRoles(
    graph,
    scope,
    binsWith(graph, (_, name) => releases.includes(name)),
  );
}

export function contextOf(snapshot: Snapshot | undefined, roles: ReadonlyMap<string, Targets>, scope: Scope): Context {
  return { roles, positions: positionsIn(snapshot, roles), matches: matcherOf(scope) };
}

export function matcherOf({ paths }: Scope): (name: string) => boolean {
  return paths?.length ? pathMatcher([...paths]) : () => true;
}

/** The revocations that a listed target's own role records of it. */
export async function defiedBy(graph: RoleGraph, { name, entry, step }: Found): Promise<Removal[]> {
  const bodies = await Promise.all(ownRoles(step).map(({ edge }) => graph.load(edge)));
  return bodies.some((body) => removalsOf(body).length > 0) ? revocationsDefied(bodies, name, entry) : [];
}

/** What clients get of a release and of its draft. */
export async function membersOf(
  graph: RoleGraph,
  scope: Scope,
  release: string,
  roles?: Map<string, Targets>,
): Promise<Found[]> {
  const isMember = (entry: TargetEntry): boolean => releasesAndDrafts(entry).some(({ name }) => name === release);
  const listing = await listTargets(graph, scope, roles ?? (await rolesHolding(graph, scope, [release])), isMember);
  return listing.filter(({ entry }) => isMember(entry));
}

/** The releases of this name in the scope, one for each project, and the roles that were read for them. */
export async function readReleases(graph: RoleGraph, snapshot: Snapshot | undefined, scope: Scope, name: string) {
  const derive = async (roles: Map<string, Targets>): Promise<{ releases: Release[]; roles: typeof roles }> => {
    const isCopy = copiesWithin(scope, roles);
    const members = (await membersOf(graph, scope, name, roles)).filter(({ entry }) => !isCopy(entry));
    return { releases: releasesIn(members, contextOf(snapshot, roles, scope), (one) => one === name), roles };
  };
  const indexed = await derive(await rolesHolding(graph, scope, [name]));
  // An index leads to what a release has lost only if the loss was recorded with a project.
  return indexed.releases.every(({ isRecorded }) => isRecorded) ? indexed : derive(await releaseRoles(graph, scope));
}

/**
 * Tells the promoted copies whose originals the scope takes in. There they are no part of the release, so that a
 * promotion gives the release's own watchers no new version.
 */
export function copiesWithin(scope: Scope, inScope: ReadonlyMap<string, Targets>) {
  const matches = matcherOf(scope);
  const roles = new Set([...inScope].flatMap(([role, body]) => [role, ...formerNamesOf(body)]));
  return (entry: TargetEntry): boolean => {
    const original = promotionOf(entry);
    return !!original && matches(original.from) && (!scope.roles?.length || roles.has(original.role));
  };
}
