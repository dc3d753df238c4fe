import { pathMatcher } from "../artifacts/patterns.ts";
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { membershipsOf, promotionOf, releasesAndDrafts } from "../metadata/target-fields.ts";
import { undoes, type Withdrawal, withdrawalsAbout } from "../metadata/withdrawals.ts";
import { listTargets, rolesInScope, type Scope } from "../trust/listing.ts";
import { type Found, visitRoles } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";
import { binsWith } from "./indexed-bins.ts";

/** The roles in the scope that may list a target of one of these releases or drafts. */
export function rolesHolding(
  graph: RoleGraph,
  scope: Scope,
  releases: readonly string[],
): Promise<Map<string, Targets>> {
  return rolesInScope(
    graph,
    scope,
    binsWith(graph, (_, name) => releases.includes(name)),
  );
}

/** What clients get of a release and of its draft. */
export async function membersOf(graph: RoleGraph, scope: Scope, release: string): Promise<Found[]> {
  const isMember = (entry: TargetEntry): boolean => releasesAndDrafts(entry).some(({ name }) => name === release);
  const listing = await listTargets(graph, scope, await rolesHolding(graph, scope, [release]), isMember);
  return listing.filter(({ entry }) => isMember(entry));
}

/**
 * Tells the promoted copies whose originals the scope takes in. There they are no part of the release, so that a
 * promotion gives the release's own watchers no new version.
 */
export function copiesWithin({ paths, roles }: Scope, inScope: ReadonlyMap<string, Targets>) {
  const matches = paths?.length ? pathMatcher([...paths]) : () => true;
  return (entry: TargetEntry): boolean => {
    const original = promotionOf(entry);
    return !!original && matches(original.from) && (!roles?.length || inScope.has(original.role));
  };
}

/** Whether a record says that the original of a promoted copy was revoked. */
export async function isOriginalRevoked(graph: RoleGraph, copy: TargetEntry): Promise<boolean> {
  const { from } = promotionOf(copy) ?? {};
  if (!from) return false;
  const release = membershipsOf(copy)[0]?.name;
  const records: Withdrawal[] = [];
  let current: TargetEntry | undefined;
  await visitRoles(graph, from, (_, body) => {
    records.push(...withdrawalsAbout(body, from).map(([, withdrawal]) => withdrawal));
    current = body.targets[from];
    return !!current;
  });
  if (current && membershipsOf(current).some(({ name }) => name === release)) return false;
  const comeback = { sha256: copy.hashes.sha256 ?? "", release, current };
  return records.some((one) => one.cause !== "replaced" && undoes(comeback, one));
}

export function firstFolder(name: string): string {
  return name.slice(0, name.indexOf("/") + 1);
}

export function commonFolder(names: readonly string[]): string {
  let folder = (names[0] ?? "").replace(/[^/]*$/, "");
  for (const name of names) while (!name.startsWith(folder)) folder = folder.replace(/[^/]*\/$/, "");
  return folder;
}
