// A revocation outlives a recovery: what later states revoked is revoked again in the state that it returns to.
import { quoteName } from "../../artifacts/names.ts";
import { canonical, sameJson } from "../../metadata/canonical.ts";
import type { TargetEntry, Targets } from "../../metadata/documents.ts";
import { formerNamesOf } from "../../metadata/former-names.ts";
import { binsIn, releaseIndexOf } from "../../metadata/release-index.ts";
import { checkSignatures } from "../../metadata/signatures.ts";
import { isInstaller, promotionOf, releasesAndDrafts } from "../../metadata/target-fields.ts";
import { Edits, withoutReleases } from "../../releases/edits.ts";
import { grouped, isAboutFolder, isRevocation, removalsFor, shortHash, subjectOf } from "../../releases/removals.ts";
import { type Removal, removalsOf } from "../../releases/stored.ts";
import { lastVerified } from "../../roles/lasting-records.ts";
import { claimedBy, covers, type DelegationGraph, readGraph } from "../../state/graph.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import { chainOf, type Found, ownerOf, type Step } from "../../trust/lookup.ts";
import type { Repository } from "../../trust/repository.ts";
import type { LoggedRevocations } from "./logged-revocations.ts";

/** What one role, with its bins, must do to keep the revocations that were made since. */
export interface RevokedSince {
  edits: Edits;
  /** Each revocation, and whether the state that is returned to lists what it revoked. */
  revocations: Map<string, { removal: Removal; isListed: boolean }>;
}

interface Recorded {
  step: Step;
  removal: Removal;
  /** What the state that holds the record lists, by owner and name. A revocation may have spared it. */
  listed: ReadonlyMap<string, TargetEntry>;
}

interface RoleBody {
  step: Step;
  body: Targets;
}

/** By the role as users know it. */
export async function revokedSince(
  live: Repository,
  states: readonly Repository[],
  logs: readonly LoggedRevocations[],
) {
  const overlay = new RoleOverlay(live);
  // What lies below a role that is short of signatures is served again as soon as that role is witnessed.
  const graph = await readGraph(overlay, { bins: true, unsigned: true });
  const bodies = [...graph.values()].flatMap((node) => {
    const body = claimedBy(node)?.signed;
    return body ? [{ step: node.steps[0], body }] : [];
  });
  const byOwner = new Map<string, RevokedSince>();
  const note = (step: Step, removal: Removal, isListed: boolean): Edits => {
    const own = byOwner.get(ownerOf(step)) ?? { edits: new Edits(), revocations: new Map() };
    byOwner.set(ownerOf(step), own);
    const what = whatWasRevoked(removal);
    if (isListed || !own.revocations.has(what)) own.revocations.set(what, { removal, isListed });
    return own.edits;
  };
  const records = await newRevocations(graph, bodies, states, logs);
  for (const { step, removal } of records) {
    const keeper = await keeperIn(overlay, graph, step, removal);
    if (keeper) note(keeper, removal, false).record(keeper, removal);
  }
  const byName = grouped(records, ({ removal }) => (isAboutFolder(removal) ? undefined : removal.key));
  const byRelease = grouped(byName.get(undefined) ?? [], ({ removal }) => removal.release);
  const renamed = new Map(bodies.flatMap(({ step, body }) => formerNamesOf(body).map((name) => [name, step] as const)));
  // A channel's installers go with any of its copies, so they are judged last.
  const entries = grouped(records.length > 0 ? entriesOf(bodies) : [], ({ entry }) => isInstaller(entry));
  const inChannel = new Map<string, Recorded[]>();
  for (const found of [false, true].flatMap((last) => entries.get(last) ?? [])) {
    const { name, entry, step } = found;
    const original = promotionOf(entry);
    const candidates = [
      ...[name, original?.from].flatMap((key) => (key && byName.get(key)) || []),
      ...releasesAndDrafts(entry).flatMap((one) => byRelease.get(one.name) ?? []),
    ];
    const source = original && (graph.get(original.role)?.steps[0] ?? renamed.get(original.role));
    const own = candidates.filter(
      (one) => revokes(one, found) || (source && revokes(one, { name: original.from, entry, step: source })),
    );
    const hits = own.length === 0 && original?.installer ? (inChannel.get(original.to) ?? []) : own;
    if (original && !original.installer && hits.length > 0) inChannel.set(original.to, hits);
    const isWhole = hits.some(({ removal }) => removal.cause === "target");
    const left = isWhole
      ? undefined
      : withoutReleases(entry, new Set(hits.flatMap(({ removal }) => removal.release ?? [])));
    for (const { removal } of hits) {
      const edits = note(step, removal, true);
      edits.put(step, name, left);
      // The record is about a folder, or about the original of a channel's copy.
      const { cause, release, at, reason } = removal;
      if (removal.key === name) continue;
      for (const record of removalsFor(found, { cause, release, at, reason })) edits.record(step, record);
    }
  }
  return byOwner;
}

function whatWasRevoked({ cause, release = "", key }: Removal): string {
  return cause === "release" ? `release ${quoteName(release)}` : quoteName(key);
}

async function newRevocations(
  graph: DelegationGraph,
  own: readonly RoleBody[],
  states: readonly Repository[],
  logs: readonly LoggedRevocations[],
): Promise<Recorded[]> {
  const idOf = ({ key, cause, sha256, release, at }: Removal): string =>
    JSON.stringify([key, cause, sha256, release, at]);
  const known = new Set(own.flatMap(({ body }) => removalsOf(body).map(idOf)));
  const found = new Map<string, Recorded>();
  for (const state of states) {
    const overlay = new RoleOverlay(state);
    const later = await readGraph(overlay, { bins: true });
    const bodies = await trustedBodies(overlay, later, graph);
    const earlier = (step: Step): Step => beforeRename(step, later, graph) ?? step;
    const listed = new Map(
      entriesOf(withoutOlderBins(bodies)).map(({ name, entry, step }) => [`${ownerOf(earlier(step))}\n${name}`, entry]),
    );
    for (const { step: own, body } of bodies) {
      const step = earlier(own);
      for (const removal of removalsOf(body)) {
        if (!isRevocation(removal) || known.has(idOf(removal))) continue;
        // The record of a role that is new since goes to its parent, where it must not stop another team.
        const subject = isAboutFolder(removal) ? `${subjectOf(removal)}_` : removal.key;
        if (!graph.has(ownerOf(step)) && (removal.key === "/" || !covers(later, step.role, subject))) continue;
        found.set(canonical([ownerOf(step), idOf(removal)]), { step, removal, listed });
      }
    }
  }
  for (const log of logs) {
    const listed = log.listed();
    for (const { role, removal } of log.revocations) {
      for (const step of known.has(idOf(removal)) ? [] : loggedIn(graph, log, role, removal)) {
        const id = canonical([ownerOf(step), idOf(removal)]);
        if (!found.has(id)) found.set(id, { step, removal, listed });
      }
    }
  }
  return [...found.values()];
}

/** A log does not say that a role was renamed, so a new role's record goes to those that had its paths and are gone. */
function loggedIn(graph: DelegationGraph, log: LoggedRevocations, role: string, removal: Removal): Step[] {
  const own = graph.get(role);
  if (own) return [own.steps[0]];
  const subject = isAboutFolder(removal) ? `${subjectOf(removal)}_` : removal.key;
  return [...graph].flatMap(
    ([
      name,
      {
        steps: [step],
      },
    ]) => (!step.edge.bin && !log.hasRole(name) && covers(graph, name, subject) ? step : []),
  );
}

/** For a role that was renamed since, or one of its bins: the role under the name that it had. */
function beforeRename(step: Step, later: DelegationGraph, earlier: DelegationGraph): Step | undefined {
  const body = earlier.has(ownerOf(step)) ? undefined : claimedBy(later.get(ownerOf(step)))?.signed;
  const former = body && formerNamesOf(body).find((name) => earlier.has(name) && !later.has(name));
  return former ? earlier.get(former)?.steps[0] : undefined;
}

/** The same role, or else the nearest above it. For a role with bins, the one that holds the name in this state. */
async function keeperIn(overlay: RoleOverlay, graph: DelegationGraph, step: Step, removal: Removal) {
  const owners = [...chainOf(step).filter((role) => role !== step.role), ownerOf(step)];
  const keeper = graph.get(owners.findLast((role) => graph.has(role)) ?? "targets")?.steps[0];
  if (!keeper || isAboutFolder(removal)) return keeper;
  const { visited } = await overlay.lookUp(removal.key);
  return visited.findLast((one) => ownerOf(one.step) === keeper.role)?.step ?? keeper;
}

/** A role's records hold for its own targets, and for those of a role below it that was removed. */
function revokes({ step: keeper, removal, listed }: Recorded, { name, entry, step }: Found): boolean {
  if (!chainOf(step).includes(ownerOf(keeper))) return false;
  if (isAboutFolder(removal) ? !name.startsWith(subjectOf(removal)) : name !== removal.key) return false;
  const later = listed.get(`${ownerOf(step)}\n${name}`);
  if (removal.cause === "target")
    return (removal.sha256 ?? shortHash(entry)) === shortHash(entry) && !sameJson(later?.hashes, entry.hashes);
  const isIn = (one: TargetEntry): boolean =>
    releasesAndDrafts(one).some((membership) => membership.name === removal.release);
  return isIn(entry) && !(later && isIn(later));
}

/** A role that was forged, lost or left unsigned since counts as it last stood under its present or its earlier keys. */
async function trustedBodies(
  overlay: RoleOverlay,
  later: DelegationGraph,
  earlier: DelegationGraph,
): Promise<RoleBody[]> {
  const bodies: RoleBody[] = [];
  for (const [role, node] of later) {
    const [document, authority] = [claimedBy(node), earlier.get(role)?.steps[0].edge.authority];
    const isTrusted = node.verified || (document && authority && checkSignatures(document, authority).met);
    const body = isTrusted ? document?.signed : await lastVerified(overlay, node);
    if (body) bodies.push({ step: node.steps[0], body });
  }
  return bodies;
}

/** Where a bin's newest version is lost, an older one does not show that its role's revocations spared a target. */
function withoutOlderBins(bodies: readonly RoleBody[]): RoleBody[] {
  const indexed = new Map(
    bodies.flatMap(({ body }) =>
      binsIn(body).map(({ role }, at) => [role, releaseIndexOf(body).versions[at]] as const),
    ),
  );
  return bodies.filter(({ step, body }) => body.version >= (indexed.get(step.role) ?? 0));
}

function entriesOf(bodies: readonly RoleBody[]): Found[] {
  return bodies.flatMap(({ step, body }) =>
    Object.entries(body.targets).map(([name, entry]) => ({ name, entry, step })),
  );
}
