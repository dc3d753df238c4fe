import type { Layout } from "../../config/layout.ts";
import { type Document, formatTime, type Root, TOP_ROLES } from "../../metadata/documents.ts";
import { signedAt } from "../../metadata/extension.ts";
import { listedSince, maxKeyAgesOf } from "../../metadata/key-ages.ts";
import { fingerprintsOf, rootAuthority } from "../../metadata/signatures.ts";
import type { KeyAge } from "../../results.ts";
import { dueKeys } from "../../state/due-keys.ts";
import type { DelegationGraph } from "../../state/graph.ts";

const timeOf = (ms: number | undefined) => (ms && Number.isFinite(ms) ? formatTime(new Date(ms)) : undefined);

/**
 * The age of each role's oldest key. Every root is kept, so the chain (newest first) tells it for the top-level roles.
 * A delegator records it only once one of its roles has `max_key_age`.
 */
export function keyAges(roots: readonly Document<Root>[], graph: DelegationGraph, layout?: Layout): KeyAge[] {
  const [root] = roots;
  if (!root) return [];
  const since = new Map<string, number | undefined>();
  for (const role of TOP_ROLES) {
    let kept = [...fingerprintsOf(rootAuthority(root.signed, role))];
    for (const { signed } of roots) {
      const listed = fingerprintsOf(rootAuthority(signed, role));
      kept = kept.filter((key) => listed.has(key));
      if (kept.length === 0) break;
      since.set(role, signedAt(signed) ?? since.get(role));
    }
  }
  for (const [role, { steps }] of graph) {
    const [{ parent, edge }] = steps;
    const delegator = parent && !edge.bin && graph.get(parent.role)?.verified?.signed;
    if (!delegator) continue;
    const isKnown = maxKeyAgesOf(delegator).size > 0;
    const times = [...edge.authority.keys.keys()].map((id) => listedSince(delegator, id) ?? Infinity);
    since.set(role, isKnown ? Math.min(...times) : undefined);
  }
  const due = new Map(dueKeys(root.signed, graph, layout, Infinity).map(({ role, at }) => [role, at]));
  return [...since]
    .map(([role, time]) => ({ role, since: timeOf(time), due: timeOf(due.get(role)) }))
    .filter((one) => one.since || one.due);
}
