import type { Layout } from "../config/layout.ts";
import type { Targets } from "../metadata/documents.ts";
import { withFormerName } from "../metadata/former-names.ts";
import { withKeysSince } from "../metadata/key-ages.ts";
import { withPositions } from "../releases/order.ts";
import type { DelegationGraph } from "../state/graph.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";

/** For each role that the config renames, the name that it has yet. Once that is done, `renamed_from` means nothing. */
export function renamesIn({ delegations }: Layout, live: DelegationGraph): Map<string, string> {
  const isRole = (name: string): boolean => live.get(name)?.steps[0].edge.bin === false;
  return new Map(
    delegations.flatMap(({ name, renamedFrom }) =>
      renamedFrom && isRole(renamedFrom) && !isRole(name) ? [[name, renamedFrom]] : [],
    ),
  );
}

/** A role's content for its new name, with what the snapshot and its own date said of it under the old one. */
export function renamed(body: Targets, former: string, { live }: RoleOverlay): Targets {
  return withFormerName(withKeysSince(withPositions(body, former, live?.snapshot.signed), body), former);
}
