import { quoteName } from "../artifacts/names.ts";
import { dictionary } from "../json.ts";
import { canonical, sameJson, sha256, sortByCodePoint } from "../metadata/canonical.ts";
import { edgesOf } from "../metadata/delegations.ts";
import type { Root, TargetEntry, Targets } from "../metadata/documents.ts";
import { removalsForDigest } from "../releases/stored.ts";
import { isLost, type RoleNode, readGraph } from "../state/graph.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { type Found, findTarget, ownerOf } from "../trust/lookup.ts";

/** One name that clients resolve differently after a write. */
export interface TargetEffect {
  name: string;
  before?: Found;
  after?: Found;
}

/** What a write does to clients. */
export interface Effect {
  targets: TargetEffect[];
  /** Roles that stop verifying. */
  unsigned: string[];
  /** Roles that did not verify and get a new version, each bin under its owner's name. */
  adopted: string[];
  /** Roles whose file is lost, and that no delegation leads to any more. */
  abandoned: string[];
}

/** One role's entry for a name, where it differs from that role's version before. */
export interface EntryChange {
  role: string;
  name: string;
  before?: TargetEntry;
  after?: TargetEntry;
}

export interface Revision {
  role: string;
  owner: string;
  /** Undefined for a role that clients did not trust until now, so that all it lists counts as new. */
  before: Root | Targets | undefined;
  after: Root | Targets;
}

export function entryChanges({ role, before, after }: Pick<Revision, "role" | "before" | "after">): EntryChange[] {
  const old = before?._type === "targets" ? before.targets : dictionary<TargetEntry>();
  if (after._type === "root" || old === after.targets) return [];
  const changes: EntryChange[] = [];
  let kept = 0;
  for (const name in after.targets) {
    const [was, entry] = [old[name], after.targets[name]];
    if (was) kept++;
    if (!sameJson(was, entry)) changes.push({ role, name, before: was, after: entry });
  }
  const names = Object.keys(old);
  if (kept < names.length)
    for (const name of names) if (!after.targets[name]) changes.push({ role, name, before: old[name] });
  return changes;
}

/** For a write that leaves keys and delegations alone. Reads only the roles on the paths of the names that it changes. */
export async function effectOfEntries(
  before: RoleOverlay,
  after: RoleOverlay,
  changes: readonly EntryChange[],
): Promise<Effect> {
  const targets: TargetEffect[] = [];
  for (const name of new Set(changes.map((change) => change.name))) {
    const { visited, found: was } = await before.lookUp(name);
    let found: Found | undefined;
    for (const { step, body } of visited) {
      const entry = ((after.unpublished.get(step.role)?.signed as Targets | undefined) ?? body).targets[name];
      found ??= entry && { name, entry, step };
    }
    // The search before ended at the role that had the name, and now goes on.
    if (was && !found) found = (await after.lookUp(name)).found;
    if (!sameJson(was?.entry, found?.entry)) targets.push({ name, before: was, after: found });
  }
  return { targets, unsigned: [], adopted: [], abandoned: [] };
}

/** For a change of trust. Reads every role. */
export async function effectOfTrust(before: RoleOverlay, after: RoleOverlay): Promise<Effect> {
  const [old, current] = [await readGraph(before, { bins: true }), await readGraph(after, { bins: true })];
  const rerouted = [...current].some(([role, node]) => routesOf(node) !== routesOf(old.get(role)));
  const names = new Set<string>();
  for (const role of new Set([...old.keys(), ...current.keys()])) {
    const [was, now] = [old, current].map((graph) => graph.get(role)?.verified?.signed.targets);
    if (rerouted || was !== now)
      for (const name of [was, now].flatMap((one) => Object.keys(one ?? {}))) names.add(name);
  }
  const targets: TargetEffect[] = [];
  const [from, to] = [before.root && before.passingOver(), after.passingOver()];
  for (const name of sortByCodePoint([...names])) {
    const [was, found] = [from && (await findTarget(from, name)), await findTarget(to, name)];
    if (!sameJson(was?.entry, found?.entry)) targets.push({ name, before: was, after: found });
  }
  const owners = (test: (role: string, node: RoleNode) => unknown): string[] => {
    return [
      ...new Set([...old].filter(([role, node]) => test(role, node)).map(([, { steps }]) => ownerOf(steps[0]))),
    ].sort();
  };
  return {
    targets,
    unsigned: owners((role, { failure }) => !failure && current.get(role)?.failure),
    adopted: owners((role, { failure }) => failure && after.unpublished.get(role) !== before.unpublished.get(role)),
    abandoned: owners((role, node) => isLost(node) && !current.has(role)),
  };
}

/** The effect of changes that are published together, each on top of those before it. */
export function combinedEffect(effects: readonly Effect[]): Effect {
  if (effects.length === 1) return effects[0] as Effect;
  const byName = new Map<string, TargetEffect>();
  for (const one of effects.flatMap(({ targets }) => targets))
    byName.set(one.name, { ...one, before: (byName.get(one.name) ?? one).before });
  const roles = (kind: Exclude<keyof Effect, "targets">): string[] => effects.flatMap((effect) => effect[kind]);
  return {
    targets: [...byName.values()].filter(({ before, after }) => !sameJson(before?.entry, after?.entry)),
    unsigned: roles("unsigned"),
    adopted: roles("adopted"),
    abandoned: roles("abandoned"),
  };
}

/** All of a role's delegations that decides which roles a name leads to. */
function routesOf(node: RoleNode | undefined): string {
  const { roles = [], succinct_roles: succinct } = node?.verified?.signed.delegations ?? {};
  const routes = roles.map(({ name, paths, path_hash_prefixes: prefixes, terminating }) => [
    name,
    paths,
    prefixes,
    terminating,
  ]);
  return JSON.stringify([routes, succinct?.bit_length, succinct?.name_prefix]);
}

/**
 * What a proposal signs. It covers the bins that the change drops, whose content it has copied: a target that came and
 * went there in the meantime shows in their records alone.
 */
export function effectDigest({ targets, unsigned, adopted, abandoned }: Effect, dropped: readonly Revision[]): string {
  const lines = [
    ...targets.map(({ name, before, after }) => canonical([name, before?.entry ?? null, after?.entry ?? null])),
    ...dropped.map(({ role, before }) => canonical([role, removalsForDigest(before as Targets)])),
  ];
  return sha256([canonical([unsigned, adopted, abandoned]), ...lines.sort()].join("\n"));
}

export function sampleOf(targets: readonly Found[]): string {
  const shown = targets.slice(0, 5).map(({ name, step }) => `${quoteName(name)} in ${ownerOf(step)}`);
  return `${targets.length} ${targets.length === 1 ? "target" : "targets"} (${shown.join(", ")}${targets.length > 5 ? ", …" : ""})`;
}

/** Bins that leave the graph, as emptied roles, so that their targets show as moved or removed. */
export async function droppedBins(overlay: RoleOverlay, revisions: readonly Revision[]): Promise<Revision[]> {
  const revised = new Set(revisions.map(({ role }) => role));
  const dropped: Revision[] = [];
  for (const { owner, before, after } of revisions) {
    if (before?._type !== "targets" || after._type !== "targets" || before.delegations === after.delegations) continue;
    const kept = new Set(edgesOf(after).map(({ role }) => role));
    for (const edge of edgesOf(before)) {
      if (!edge.bin || kept.has(edge.role) || revised.has(edge.role)) continue;
      const body = (await overlay.latest(edge.role))?.signed as Targets | undefined;
      if (body) dropped.push({ role: edge.role, owner, before: body, after: { ...body, targets: {} } });
    }
  }
  return dropped;
}
