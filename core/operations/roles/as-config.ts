import { quoteName } from "../../artifacts/names.ts";
import { formatDuration } from "../../duration.ts";
import type { JsonObject } from "../../json.ts";
import { edgesOf } from "../../metadata/delegations.ts";
import { type Body, type Targets, TOP_ROLES } from "../../metadata/documents.ts";
import { extensionOf } from "../../metadata/extension.ts";
import { lifetimeOf } from "../../metadata/lifetime.ts";
import { fingerprint, type PublicKey, unsupportedKind } from "../../metadata/public-key.ts";
import { type Authority, rootAuthority } from "../../metadata/signatures.ts";
import { binsOf, claimedBy, type DelegationGraph, faultsOf } from "../../state/graph.ts";
import type { Repository } from "../../trust/repository.ts";

const DAY = 86_400;
/** The lifetimes that people choose, in days. */
const ROUND_LIFETIMES = [1, 2, 3, 7, 14, 30, 60, 90, 180, 365, 730, 1825, 3650];

export interface Description {
  roles: JsonObject;
  delegations?: JsonObject[];
  /** Each role's keys, in the config's order. */
  authorities: Map<string, Authority>;
  problems: string[];
}

/** A live repository's roles in the config's words. `refOf` names a key. */
export function describeRepository(
  { root, snapshot, timestamp }: Repository,
  graph: DelegationGraph,
  refOf: (key: PublicKey) => string,
  now: Date,
): Description {
  const problems = faultsOf(graph.values());
  const authorities = new Map<string, Authority>();
  const refsOf = (role: string, authority: Authority): string[] => {
    authorities.set(role, authority);
    return [...authority.keys].flatMap(([id, key]) => {
      if (key && fingerprint(key)) return [refOf(key)];
      const kind = unsupportedKind(key);
      const what = kind ? `has the unsupported type ${quoteName(kind)}` : "is missing, malformed or too weak";
      problems.push(`key ${quoteName(id)} of role ${role} ${what}: remove it with the tool that listed it`);
      return [];
    });
  };
  const fields = (role: string, authority: Authority, body: Body | undefined): JsonObject => ({
    keys: refsOf(role, authority),
    threshold: authority.threshold > 1 ? authority.threshold : undefined,
    expires: body && formatDuration(lifetimeSeen(body, now)),
  });
  const bodyOf = (role: string): Targets | undefined => claimedBy(graph.get(role))?.signed;
  const bodies = {
    root: root.signed,
    targets: bodyOf("targets"),
    snapshot: snapshot.signed,
    timestamp: timestamp.signed,
  };
  const roles = Object.fromEntries(
    TOP_ROLES.map((role) => [role, fields(role, rootAuthority(root.signed, role), bodies[role])]),
  );
  const [topBin] = binsOf(graph, "targets");
  if (topBin)
    Object.assign(roles.targets ?? {}, { bin_keys: refsOf("bins of targets", topBin.steps[0].edge.authority) });

  const delegations: JsonObject[] = [];
  const seen = new Set(["targets"]);
  const visit = (parent: string): void => {
    const body = bodyOf(parent);
    for (const edge of body ? edgesOf(body) : []) {
      if (edge.bin || seen.has(edge.role)) continue;
      seen.add(edge.role);
      const parents = graph.get(edge.role)?.steps.flatMap((step) => step.parent?.role ?? []) ?? [parent];
      const bins = binsOf(graph, edge.role).length;
      delegations.push({
        name: edge.role,
        parent: parents.length > 1 ? parents : parent === "targets" ? undefined : parent,
        paths: [...(edge.paths ?? [])],
        ...fields(edge.role, edge.authority, bodyOf(edge.role)),
        // Left open, it could be turned on to guard the threshold.
        terminating: edge.authority.threshold > 1 ? edge.terminating : edge.terminating || undefined,
        bins: bins || undefined,
        succinct: bodyOf(edge.role)?.delegations?.succinct_roles ? true : undefined,
      });
      visit(edge.role);
    }
  };
  visit("targets");
  return { roles, delegations: delegations.length > 0 ? delegations : undefined, authorities, problems };
}

/** Another tool records only the expiry, so this is the shortest round lifetime that reaches it. */
function lifetimeSeen(body: Body, now: Date): number {
  const days = (Date.parse(body.expires) - now.getTime()) / 1000 / DAY;
  if (extensionOf(body).lifetime || days <= 0) return lifetimeOf(body);
  return (ROUND_LIFETIMES.find((round) => round >= days) ?? 3650) * DAY;
}
