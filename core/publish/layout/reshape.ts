import { sameJson } from "../../metadata/canonical.ts";
import type { Root, Targets } from "../../metadata/documents.ts";
import { unsignedDocument } from "../../metadata/envelope.ts";
import type { Extension } from "../../metadata/extension.ts";
import type { Difference, Need } from "../../results.ts";
import type { Change, Edit } from "../changes.ts";
import { onlineDuties } from "../commit.ts";
import { differences } from "../differences/index.ts";
import type { Keyring } from "../keyring.ts";
import { droppedBins } from "../pending/inspect.ts";
import type { Plan } from "../publish.ts";
import { dutyOf, needsOf, topDuty } from "../requirements.ts";
import { type Survey, survey } from "../survey.ts";
import type { View } from "../view.ts";

/** New content for some roles: what `apply`, `rotate` and `witness` each work out. */
export interface Shape {
  /** Only the roles that get a new version. */
  bodies: Map<string, Root | Targets>;
  /** Roles whose content is vouched for anew, so that all of it is shown. */
  adopted?: ReadonlySet<string>;
  lifetimes?: Extension["online"];
}

export interface Reshaping {
  plan: Plan;
  changes: Difference[];
  needs: Need[];
  /** The roles as they would be. */
  after: View;
}

/** Works out who must sign a new shape, and what a person is to be shown of it. */
export async function reshape(
  view: View,
  before: Survey,
  shape: Shape,
  keyring: Keyring,
  message: string,
): Promise<Reshaping> {
  const { bodies, adopted, lifetimes } = shape;
  const documents = new Map([...bodies].map(([role, body]) => [role, unsignedDocument(body)]));
  const after = view.with(documents);
  const graph = await survey(after, { unsigned: true });
  const root = after.root?.signed as Root;

  const edits: Edit[] = [];
  for (const role of bodies.keys()) {
    const steps = graph.get(role)?.steps;
    const duty =
      role === "root" || role === "targets" ? topDuty(role, root, view.root?.signed) : steps && dutyOf(steps);
    if (duty) edits.push({ ...duty, previous: await view.latest(role) });
  }
  const online = onlineDuties(view.live, root);
  await keyring.open(...new Set([...edits, ...online].map(({ owner }) => owner)));

  const revisions = edits.map(({ role, owner, previous }) => {
    const body = bodies.get(role) as Root | Targets;
    const old = role === "root" || before.has(role) ? previous?.signed : undefined;
    const shown = old?._type === "targets" && adopted?.has(owner) ? withoutAdopted(old, body as Targets) : old;
    return { role, owner, before: shown, after: body };
  });
  const changes = differences([...revisions, ...(await droppedBins(view, revisions, documents))], keyring, lifetimes);
  for (const role of adopted ?? []) {
    changes.push({ role, action: "change", subject: "role", detail: "signed again by its present keys" });
  }
  const define = edits.map(({ role }): Change => ({ kind: "define", role, body: bodies.get(role) as Root | Targets }));
  const plan: Plan = {
    message,
    edits,
    structural: true,
    root,
    online: lifetimes && { lifetimes },
    changes: async () => define,
  };
  return { plan, changes, needs: edits.length > 0 || lifetimes ? needsOf([...edits, ...online], keyring) : [], after };
}

/** Leaves out the targets and delegations that are adopted, so that they show as added. Dropped ones show as removed. */
function withoutAdopted(old: Targets, next: Targets): Targets {
  const dropped = Object.entries(old.targets).filter(([name, entry]) => !sameJson(entry, next.targets[name]));
  const kept = new Set(next.delegations?.roles?.map(({ name }) => name));
  const roles = old.delegations?.roles?.filter(({ name, paths }) => !paths || !kept.has(name));
  return {
    ...old,
    targets: Object.fromEntries(dropped),
    delegations: old.delegations && { ...old.delegations, roles },
  };
}
