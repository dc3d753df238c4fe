import { quoteName } from "../artifacts/names.ts";
import { expandChoices, pathMatcher } from "../artifacts/patterns.ts";
import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { sortByCodePoint } from "../metadata/canonical.ts";
import { type Edge, edgesOf } from "../metadata/delegations.ts";
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { compileGlob, WILDCARD } from "../metadata/glob.ts";
import { binsIn } from "../metadata/release-index.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { type Found, findTarget, requireRole } from "./lookup.ts";
import type { RoleGraph } from "./repository.ts";

export interface Scope {
  /** Patterns as people write them. */
  paths?: readonly string[];
  roles?: readonly string[];
}

/** Says which of a role's bins a listing has to read. */
export type BinChoice = (owner: Targets) => readonly Edge[];

/**
 * The roles that could answer for a name in the scope, level by level. Others are not read, so one team's expired
 * role does not stop another team's watchers.
 */
export async function rolesInScope(
  graph: RoleGraph,
  { paths, roles }: Scope,
  chooseBins: BinChoice = binsIn,
  descend = true,
): Promise<Map<string, Targets>> {
  const starts = await Promise.all((roles?.length ? roles : ["targets"]).map((role) => requireRole(graph, role)));
  const wanted = startsOf(paths);
  const overlaps = (path: string): boolean => wanted.some((start) => reaches(path, start));
  const loaded = new Map<string, Targets>();
  let followed = 0;
  for (let level = starts.map(({ edge }) => edge), depth = 0; level.length && depth <= LIMITS.rolesPerLookup; depth++) {
    const next: Edge[] = [];
    await mapLimited(level, DEFAULT_PARALLEL, async (edge) => {
      const body = await graph.load(edge);
      if (loaded.has(edge.role)) return;
      loaded.set(edge.role, body);
      for (const child of descend ? edgesOf(body) : [])
        if (!child.bin && (child.paths?.some(overlaps) ?? true)) next.push(child);
      for (const bin of chooseBins(body)) next.push(bin);
      if (followed + next.length > LIMITS.rolesPerListing) {
        throw new TufsealError("limit", `a listing follows at most ${LIMITS.rolesPerListing} delegations: give paths`);
      }
    });
    followed += next.length;
    level = next;
  }
  return loaded;
}

/** Exactly what a client would resolve, by name: each name in the roles is looked up as a client would. */
export async function listTargets(
  graph: RoleGraph,
  scope: Scope,
  roles?: Map<string, Targets>,
  isWanted: (entry: TargetEntry) => boolean = () => true,
): Promise<Found[]> {
  const matches = scope.paths?.length ? pathMatcher([...scope.paths]) : () => true;
  const names = new Set<string>();
  for (const { targets } of (roles ?? (await rolesInScope(graph, scope))).values()) {
    for (const name in targets) if (matches(name) && isWanted(targets[name] as TargetEntry)) names.add(name);
  }
  const listing: Found[] = [];
  for (const name of sortByCodePoint([...names])) {
    const found = await findTarget(graph, name, scope.roles);
    if (found) listing.push(found);
  }
  return listing;
}

/** Says which of the scope's patterns match nothing in its listing, and which of those are a folder's name. */
export async function unmatchedPaths(graph: RoleGraph, scope: Scope, listing: readonly Found[]): Promise<string[]> {
  const messages: string[] = [];
  for (const pattern of scope.paths ?? []) {
    const matches = pathMatcher([pattern]);
    if (listing.some(({ name }) => matches(name))) continue;
    const hint = await folderHint(graph, pattern, scope.roles);
    messages.push(`no published target matches ${quoteName(pattern)}${hint}`);
  }
  return messages;
}

/** For a name or a pattern that finds nothing because it is a folder's. Otherwise empty. */
export async function folderHint(graph: RoleGraph, typed: string, roles: Scope["roles"]): Promise<string> {
  if (/(\/|\*\*)$/.test(typed)) return "";
  const folder = `${typed}/`;
  const below = await listTargets(graph, { paths: [folder], roles }).catch(() => []);
  return below.length > 0 ? `: for the targets in that folder, use the path ${quoteName(folder)} (--path)` : "";
}

/** What every name that matches one of the patterns starts with. */
export function startsOf(paths: Scope["paths"]): string[] {
  return paths?.length ? paths.flatMap(expandChoices).map(literalStart) : [""];
}

/** Whether a name can start with both. */
export function overlap(a: string, b: string): boolean {
  return a.startsWith(b) || b.startsWith(a);
}

/** Whether a delegation's pattern can match a name that starts so. `*.deb` matches none in a folder. */
function reaches(pattern: string, start: string): boolean {
  if (!overlap(start, literalStart(pattern))) return false;
  const [levels, folders] = [pattern.split("/"), start.split("/").slice(0, -1)];
  if (folders.length === 0 || /^\.?\/|\\/.test(pattern)) return true;
  return levels.length > folders.length && compileGlob(levels.slice(0, folders.length).join("/"))(folders);
}

function literalStart(pattern: string): string {
  return (pattern.split(WILDCARD, 1)[0] as string).replace(/^(\.?\/)+|\\/g, "").normalize("NFC");
}
