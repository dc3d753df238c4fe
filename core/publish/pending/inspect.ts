import { checkTargetName, quoteName } from "../../artifacts/names.ts";
import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { canonical, sameJson } from "../../metadata/canonical.ts";
import { edgesOf } from "../../metadata/delegations.ts";
import { type Document, isExpired, type Root, type TargetEntry, type Targets } from "../../metadata/documents.ts";
import { type Extension, extensionOf } from "../../metadata/extension.ts";
import { checkSignatures, fingerprintsOf } from "../../metadata/signatures.ts";
import { chainOf } from "../../trust/lookup.ts";
import type { Revision } from "../differences/index.ts";
import { dutyOf, type RoleVersion, topDuty } from "../requirements.ts";
import { covers, type Survey, survey } from "../survey.ts";
import type { Documents, View } from "../view.ts";
import { checkGraph, refuse } from "./graph-rules.ts";

/** What new role versions would do, once they have passed every rule that signatures do not decide. */
export interface Inspection {
  roles: RoleVersion[];
  revisions: Revision[];
  /** Targets that are new or changed. */
  added: { name: string; entry: TargetEntry }[];
  structural: boolean;
  lifetimes: Extension["online"];
  /** Whether a key that is trusted now vouches for the whole change. If not, anyone may have written it. */
  endorsed: boolean;
}

/** Throws unless the documents may follow those of `view`. `graph` is that view's survey. */
export async function inspect(view: View, graph: Survey, documents: Documents, now: Date): Promise<Inspection> {
  const previous = new Map<string, Document<Root | Targets> | undefined>();
  for (const role of documents.keys()) previous.set(role, await view.latest(role));
  const structural = [...documents].some(([role, { signed }]) => {
    const known = graph.get(role);
    return !known || known.failure || !sameJson(signed.delegations, previous.get(role)?.signed.delegations);
  });
  const next = view.with(documents);
  const after = structural ? await survey(next, { bins: true }) : graph;
  if (structural) await checkGraph(view, after, documents);

  const roles = [...documents].map(([role, document]) => ({ ...dutyIn(view, next, after, role), document }));
  const top = documents.get("root") ?? documents.get("targets");
  const lifetimes = top && extensionOf(top.signed).online;
  const inspection: Inspection = {
    roles,
    revisions: [],
    added: [],
    structural,
    lifetimes,
    endorsed: isEndorsed(roles, after),
  };
  for (const { role, owner, document, requirements } of roles) {
    const { signed } = document;
    checkVersion(role, signed, previous.get(role)?.signed, now);
    if (
      requirements.some(
        ({ authority, kind }) => kind !== "courtesy" && fingerprintsOf(authority).size < authority.threshold,
      )
    ) {
      refuse(`role ${role} has fewer usable keys than its threshold`);
    }
    // A role that clients did not trust until now brings in everything it lists.
    const trusted = role === "root" || (graph.has(role) && !graph.get(role)?.failure);
    const before = trusted ? previous.get(role)?.signed : undefined;
    inspection.revisions.push({ role, owner, before, after: signed });
    if (signed._type === "root") continue;
    for (const [name, entry] of Object.entries(signed.targets)) {
      if (sameJson(entry, (before as Targets | undefined)?.targets[name])) continue;
      checkTarget(after, role, name, entry);
      inspection.added.push({ name, entry });
    }
  }
  inspection.revisions.push(...(await droppedBins(view, inspection.revisions, documents)));
  return inspection;
}

function dutyIn(view: View, next: View, graph: Survey, role: string) {
  if (next.root && (role === "root" || role === "targets")) return topDuty(role, next.root.signed, view.root?.signed);
  return dutyOf(graph.get(role)?.steps ?? refuse(`no delegation leads to role ${role}`));
}

function checkVersion(role: string, body: Root | Targets, before: Root | Targets | undefined, now: Date): void {
  const old = before?.version ?? 0;
  const most = old + (role === "root" ? 1 : LIMITS.versionJump);
  if (body.version <= old || body.version > most) {
    refuse(`role ${role} has version ${body.version}, and the next must be from ${old + 1} to ${most}`);
  }
  if (isExpired(body, now))
    throw new TufsealError("expired", `role ${role} expired at ${body.expires} while it waited`);
  if (body._type === "root" && !body.consistent_snapshot) refuse("the root turns consistent snapshots off");
  const text = canonical(body);
  // tough normalises before it verifies, and refuses the whole repository if one role fails.
  if (text !== text.normalize("NFC")) refuse(`role ${role} holds text that is not in Unicode's NFC form`);
}

function checkTarget(graph: Survey, role: string, name: string, { hashes }: TargetEntry): void {
  checkTargetName(name);
  if (!covers(graph, role, name)) refuse(`${quoteName(name)} is outside the paths of role ${role}`);
  if (!/^[0-9a-f]{64}$/.test(hashes.sha256 ?? "")) refuse(`${quoteName(name)} has no SHA-256`);
}

/** The roles at the top of the change answer to live keys, and sign the digest that binds the rest. */
function isEndorsed(roles: readonly RoleVersion[], graph: Survey): boolean {
  const names = new Set(roles.map(({ role }) => role));
  const isTop = (role: string): boolean => {
    if (names.has("root")) return role === "root";
    return !graph.get(role)?.steps.every((step) =>
      chainOf(step)
        .slice(0, -1)
        .some((above) => names.has(above)),
    );
  };
  return roles.every(({ role, document, requirements }) => {
    const live = role === "root" ? requirements.slice(0, 1) : requirements;
    return !isTop(role) || live.every(({ authority }) => checkSignatures(document, authority).signed.length > 0);
  });
}

/** Bins that leave the graph, as emptied roles, so that their targets show as moved or removed. */
export async function droppedBins(
  view: View,
  revisions: readonly Revision[],
  documents: Documents,
): Promise<Revision[]> {
  const dropped: Revision[] = [];
  for (const { owner, before, after } of revisions) {
    if (before?._type !== "targets" || after._type !== "targets") continue;
    const kept = new Set(edgesOf(after).map(({ role }) => role));
    for (const edge of edgesOf(before)) {
      if (!edge.bin || kept.has(edge.role) || documents.has(edge.role)) continue;
      const body = (await view.latest(edge.role))?.signed as Targets | undefined;
      if (body) dropped.push({ role: edge.role, owner, before: body, after: { ...body, targets: {} } });
    }
  }
  return dropped;
}
