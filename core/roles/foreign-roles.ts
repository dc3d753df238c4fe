// A role that another tool wrote is not signed again, perhaps in a ceremony, only to put it in tufseal's form.
// `upgrade` asks for just that.

import type { DelegationLayout } from "../config/layout.ts";
import { sameJson } from "../metadata/canonical.ts";
import { edgesOf } from "../metadata/delegations.ts";
import type { Body, Root, Targets } from "../metadata/documents.ts";
import { EXTENSION } from "../metadata/extension.ts";
import { asObject } from "../metadata/lenient.ts";
import type { RoleNode } from "../state/graph.ts";

export function isLeftForeign(body: Body, upgrade: boolean | undefined): boolean {
  return !upgrade && body[EXTENSION] === undefined;
}

/** Whether the live role will do for the wanted one. A foreign role's lifetime is recorded in its next version. */
export function isSameRole(wanted: Root | Targets, live: Root | Targets | undefined, upgrade: boolean | undefined) {
  if (!live || !isLeftForeign(live, upgrade)) return sameJson(wanted, live);
  const { format, lifetime, ...own } = asObject(wanted[EXTENSION]);
  const { delegations } = live as Targets;
  const delegates = edgesOf(live as Targets).length > 0 || edgesOf(wanted as Targets).length > 0;
  const bare = { ...wanted, [EXTENSION]: undefined, ...(!delegates && { delegations }) };
  return sameJson(own, {}) && sameJson(bare, live);
}

/** Its patterns stay as they are while the config repeats them, although tufseal would expand them. */
export function withForeignPaths(role: DelegationLayout, live: RoleNode | undefined, upgrade: boolean | undefined) {
  const listed = live?.steps[0].edge.paths;
  return listed && !upgrade && sameJson([...listed], role.writtenPaths) ? { ...role, paths: [...listed] } : role;
}
