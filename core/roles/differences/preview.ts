import { mapLimited } from "../../concurrency.ts";
import { droppedBins, type Revision } from "../../gate/effect.ts";
import type { Root, Targets } from "../../metadata/documents.ts";
import type { Difference, Need } from "../../results.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import { readGraph } from "../../state/graph.ts";
import type { Keyring } from "../../state/keyring.ts";
import { needsOf } from "../../state/needs.ts";
import { renamedAway } from "../../state/renamed-roles.ts";
import { onlineSigners } from "../../state/required-signers.ts";
import type { RoleOverlay } from "../../state/role-overlay.ts";
import type { PlannedChange } from "../planned-change.ts";
import type { TrustChange } from "../trust-change.ts";
import { differences } from "./index.ts";

/** What a person is shown of a change of trust: its differences, and who must sign. */
export async function previewOf(
  overlay: RoleOverlay,
  change: TrustChange,
  planned: PlannedChange,
  keyring: Keyring,
): Promise<{ changes: Difference[]; needs: Need[] }> {
  const { bodies, allow: { adopt } = {}, lifetimes } = change;
  const signers = [...planned.roles, ...onlineSigners(overlay.live, planned.root as Root)];
  await keyring.open(...new Set(signers.map(({ owner }) => owner)));
  const graph = await readGraph(overlay, { unsigned: true });
  const listed = new Set(
    planned.roles.flatMap(({ role, owner }) => {
      const body = adopt?.has(owner) && bodies.get(role);
      return body && body._type === "targets" ? Object.keys(body.targets).map((name) => `${owner} ${name}`) : [];
    }),
  );
  const revisions = await mapLimited(planned.roles, DEFAULT_PARALLEL, async ({ role, owner }): Promise<Revision> => {
    const after = bodies.get(role) as Root | Targets;
    const old = role === "root" || graph.has(role) ? (await overlay.latest(role))?.signed : undefined;
    const before =
      old?._type === "targets" && adopt?.has(owner)
        ? withoutAdopted(old, after as Targets, (name) => listed.has(`${owner} ${name}`))
        : old;
    return { role, owner, before, after };
  });
  // What is adopted has to show as added.
  const kept = (await renamedAway(overlay, revisions)).filter(({ owner }) => !adopt?.has(owner));
  const changes = differences([...revisions, ...(await droppedBins(overlay, revisions)), ...kept], keyring, lifetimes);
  for (const role of adopt ?? []) {
    changes.push({ role, action: "change", subject: "role", detail: "signed again by its present keys" });
  }
  return { changes, needs: planned.roles.length > 0 || lifetimes ? needsOf(signers, keyring) : [] };
}

/** Leaves out the targets and delegations that are adopted, so that they show as added. Dropped ones show as removed. */
function withoutAdopted(old: Targets, next: Targets, staysInRole: (name: string) => boolean): Targets {
  // A copy in the wrong bin would cancel out the adopted target, and hide it from whoever reviews this.
  const dropped = Object.entries(old.targets).filter(([name]) => !staysInRole(name));
  const kept = new Set(next.delegations?.roles?.map(({ name }) => name));
  const roles = old.delegations?.roles?.filter(({ name, paths }) => !paths || !kept.has(name));
  return {
    ...old,
    targets: Object.fromEntries(dropped),
    delegations: old.delegations && { ...old.delegations, roles },
  };
}
