// A role's file is also the record of what it revoked. One that is lost, forged or removed must not take that along.

import { LIMITS } from "../limits.ts";
import { edgesOf } from "../metadata/delegations.ts";
import type { Document, Targets } from "../metadata/documents.ts";
import { parseDocument } from "../metadata/envelope.ts";
import { rolePath } from "../metadata/file-names.ts";
import { checkSignatures } from "../metadata/signatures.ts";
import { changedRemovals, isRevocation } from "../releases/removals.ts";
import { type Removal, removalsOf } from "../releases/stored.ts";
import { claimedBy, isLost, type RoleNode, readGraph } from "../state/graph.ts";
import { isRoleFault, type RoleOverlay } from "../state/role-overlay.ts";
import { chainOf, ownerOf } from "../trust/lookup.ts";
import { versionListedBefore } from "./listed-before.ts";
import type { TrustChange } from "./trust-change.ts";
import { overlayAfter } from "./trust-change.ts";

/** Jobs that died may have left gaps in the versions. */
const VERSIONS_TRIED = 16;

/** A role that does not verify gets the records of its last version that does. A removed role leaves its own to its parent. */
export async function withLastingRecords(overlay: RoleOverlay, change: TrustChange): Promise<TrustChange> {
  const graph = await readGraph(overlay, { bins: true, unsigned: true });
  const bodies = new Map(change.bodies);
  const notes = new Set(change.notes);
  for (const [role, body] of change.bodies) {
    const node = graph.get(role);
    if (!node?.failure || body._type !== "targets") continue;
    const records = await lastRecords(overlay, node);
    if (records) bodies.set(role, changedRemovals(body, records));
    if (!isLost(node)) continue;
    const problem = `a file of role ${ownerOf(node.steps[0])} is lost, and perhaps the record of some revocations with it`;
    notes.add(`${problem}: do not run the jobs of revoked or replaced releases again`);
  }
  const after = await readGraph(overlayAfter(overlay, change), { unsigned: true });
  const newNames = new Map([...(change.renames ?? [])].map(([name, former]) => [former, name]));
  for (const node of graph.values()) {
    const [step] = node.steps;
    if (after.has(ownerOf(step)) || newNames.has(ownerOf(step))) continue;
    const chain = chainOf(step).map((role) => newNames.get(role) ?? role);
    const heir = chain.findLast((role) => after.has(role)) ?? "";
    const [body, removed] = [bodies.get(heir), node.verified?.signed ?? (await lastVerified(overlay, node))];
    if (removed && body?._type === "targets") bodies.set(heir, changedRemovals(body, revocationsOf(removed)));
  }
  return { ...change, bodies, notes: [...notes] };
}

/** A job that died has replaced and pruned nothing. What it was to revoke stays revoked. */
async function lastRecords(overlay: RoleOverlay, node: RoleNode): Promise<readonly Removal[] | undefined> {
  const last = await lastVerified(overlay, node);
  const listed = last && overlay.live && (await versionListedBefore(overlay.live, node.steps[0].role));
  const published = last && listed && listed < last.version && (await lastVerified(overlay, node, listed));
  if (!last || !published) return last && removalsOf(last);
  return [...removalsOf(last).filter(isRevocation), ...removalsOf(published).filter((one) => !isRevocation(one))];
}

export async function lastVerified(overlay: RoleOverlay, { steps: [{ role, edge }] }: RoleNode, highest = Infinity) {
  const isWanted = (one: Document<Targets>) =>
    one.signed.version <= highest && checkSignatures(one, edge.authority).met;
  return (await findEarlier(overlay, role, isWanted))?.signed;
}

/** Whether a role that does not verify was signed by keys that its parent listed before, and so is no forgery. */
export async function hasEarlierKeys(overlay: RoleOverlay, node: RoleNode): Promise<boolean> {
  const [{ role, parent }, document] = [node.steps[0], claimedBy(node)];
  if (!parent || !document) return false;
  const listsSigners = ({ signed }: Document<Targets>): boolean =>
    edgesOf(signed).some((edge) => edge.role === role && checkSignatures(document, edge.authority).met);
  return !!(await findEarlier(overlay, parent.role, listsSigners));
}

async function findEarlier(overlay: RoleOverlay, role: string, isWanted: (document: Document<Targets>) => boolean) {
  const listed = overlay.versionOf(role);
  for (let version = listed - 1; version > Math.max(0, listed - VERSIONS_TRIED); version--) {
    try {
      const file = await overlay.live?.source.read(rolePath(role, version), LIMITS.metadataBytes);
      const document = file && parseDocument(file.bytes, "targets", `role ${role}`);
      if (document && isWanted(document)) return document;
    } catch (error) {
      if (!isRoleFault(error)) throw error;
    }
  }
  return undefined;
}

/** Without those about every name, which would stop other teams' releases. */
function revocationsOf(body: Targets): Removal[] {
  return removalsOf(body).filter((one) => one.key !== "/" && isRevocation(one));
}
