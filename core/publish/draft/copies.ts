import { quoteName, quoteNames } from "../../artifacts/names.ts";
import { sameJson } from "../../metadata/canonical.ts";
import type { TargetEntry } from "../../metadata/documents.ts";
import { membershipsOf, promotionOf } from "../../metadata/target-fields.ts";
import { binsWith, NO_BINS } from "../../releases/indexed-bins.ts";
import { copiesWithin, firstFolder, isOriginalRevoked } from "../../releases/members.ts";
import { listTargets, rolesInScope, type Scope } from "../../trust/listing.ts";
import { type Found, findTarget, ownerOf } from "../../trust/lookup.ts";
import type { RoleGraph } from "../../trust/repository.ts";
import type { Keyring } from "../keyring.ts";
import { readGraph } from "../state/graph.ts";
import { canSatisfy } from "../state/required-signers.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { rolesAt } from "./draft.ts";
import type { Selection } from "./selection.ts";
import { withKeyAtHand } from "./selection.ts";

/** The promoted copies that go with a revocation. Those that this job cannot take join the selection's problems. */
export async function selectCopies(
  overlay: RoleOverlay,
  keyring: Keyring,
  { found, revokedIn, warnings, problems }: Selection,
  { release, names, scope }: { release?: string; names: readonly string[]; scope: Scope },
): Promise<Found[]> {
  const graph = overlay.passingOver(({ message }) =>
    warnings.add(`promoted copies may remain in a role that cannot be read: ${message}`),
  );
  const originals = new Map(found.map(({ name, entry }) => [name, entry]));
  // A retry knows no release, and finds what its first run left by the records.
  const releases = release ? [release] : found.flatMap(({ entry }) => membershipsOf(entry).map(({ name }) => name));
  const roles = await rolesInScope(
    graph,
    {},
    binsWith(graph, ({ hasCopies }, name) => hasCopies && (releases.length === 0 || releases.includes(name))),
  );
  const isAsked = release
    ? copiesWithin(scope, await rolesInScope(graph, scope, NO_BINS))
    : (entry: TargetEntry) => names.includes(promotionOf(entry)?.from ?? "");

  const copies: Found[] = [];
  const outlived: Found[] = [];
  for (const copy of await listTargets(graph, {}, roles, (entry) => !!promotionOf(entry))) {
    const { name, entry } = copy;
    if (originals.has(name) || (release && !membershipsOf(entry).some((one) => one.name === release))) continue;
    const original = originals.get(promotionOf(entry)?.from ?? "");
    if (original && (release || sameJson(original.hashes, entry.hashes))) copies.push(copy);
    if (original || !isAsked(entry)) continue;
    if (await isOriginalRevoked(graph, entry)) copies.push(copy);
    else if (release && !(await isStillIn(graph, entry, release))) outlived.push(copy);
  }
  // Once the original is retired or replaced, only its place can tell this release from another project's of that name.
  const isOrphan = found.length + revokedIn.length === 0 && new Set(outlived.map(projectOfCopy)).size === 1;
  const projects = new Set(found.map(({ name, step }) => projectOf(ownerOf(step), name)));
  for (const copy of outlived) {
    if (isOrphan || scope.paths?.length || projects.has(projectOfCopy(copy))) copies.push(copy);
    else ((await holdsOrigin(overlay, keyring, copy)) ? problems : warnings).add(doubtAbout(copy, release ?? ""));
  }

  // A channel that needs approvals must not hold back the revocation of the originals.
  const reachable: Found[] = [];
  const left = new Map<string, string[]>();
  for (const copy of await withKeyAtHand(keyring, copies))
    if (found.length === 0 || (await canSatisfy(keyring, rolesAt([copy.step])))) reachable.push(copy);
  for (const { name, step } of copies.filter((copy) => !reachable.includes(copy)))
    left.set(ownerOf(step), [...(left.get(ownerOf(step)) ?? []), name]);
  for (const [role, names] of left)
    problems.add(
      `role ${role} still serves promoted copies: ${quoteNames(names)}. Run the same revoke with that role's keys`,
    );
  return reachable;
}

async function isStillIn(graph: RoleGraph, copy: TargetEntry, release: string): Promise<boolean> {
  const original = await findTarget(graph, promotionOf(copy)?.from ?? "");
  return !!original && membershipsOf(original.entry).some(({ name }) => name === release);
}

function projectOf(role: string, name: string): string {
  return `${role}\n${firstFolder(name)}`;
}

function projectOfCopy({ entry }: Found): string {
  const { role = "", from = "" } = promotionOf(entry) ?? {};
  return projectOf(role, from);
}

/** A job without the keys of the role that signed the original cannot have meant that role's release. */
async function holdsOrigin(overlay: RoleOverlay, keyring: Keyring, { entry }: Found): Promise<boolean> {
  const step = (await readGraph(overlay)).get(promotionOf(entry)?.role ?? "")?.steps[0];
  return !step || (await withKeyAtHand(keyring, [{ step }])).length > 0;
}

function doubtAbout({ entry, step }: Found, release: string): string {
  const { from = "", to = "" } = promotionOf(entry) ?? {};
  const folder = firstFolder(from);
  const problem = `role ${ownerOf(step)} still serves a release ${quoteName(release)} in ${quoteName(to)}, promoted from ${quoteName(folder || from)}`;
  return `${problem}. If that is the same release, revoke it again with paths (--path ${quoteName(folder ? `${folder}**` : from)})`;
}
