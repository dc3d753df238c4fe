import type { Allowance } from "../gate/change.ts";
import type { Root, Targets } from "../metadata/documents.ts";
import { unsignedDocument } from "../metadata/envelope.ts";
import type { Extension } from "../metadata/extension.ts";
import { readGraph } from "../state/graph.ts";
import { signersIn } from "../state/required-signers.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import type { Edit } from "./edits.ts";
import type { PlannedChange } from "./planned-change.ts";

/** New content for some roles: what `apply`, `rotate` and `witness` each work out. */
export interface TrustChange {
  message: string;
  /** Only the roles that get a new version. */
  bodies: ReadonlyMap<string, Root | Targets>;
  allow?: Allowance;
  lifetimes?: Extension["online"];
  /** The old name of each role that takes another's place. */
  renames?: ReadonlyMap<string, string>;
  /** For the person who is asked. */
  notes?: string[];
}

export function overlayAfter(overlay: RoleOverlay, { bodies }: TrustChange): RoleOverlay {
  return overlay.with(new Map([...bodies].map(([role, body]) => [role, unsignedDocument(body)])));
}

/** Each role is signed by the keys that the change leaves it with. */
export async function planTrustChange(overlay: RoleOverlay, change: TrustChange): Promise<PlannedChange> {
  const { message, bodies, allow, lifetimes } = change;
  const after = overlayAfter(overlay, change);
  const graph = await readGraph(after, { unsigned: true });
  const root = after.root?.signed as Root;
  const roles = [...bodies.keys()].flatMap((role) => signersIn(graph, role, root, overlay.root?.signed) ?? []);
  const changes = [...bodies].map(([role, body]): Edit => ({ kind: "define", role, body }));
  return {
    message,
    roles,
    queues: [...roles.map(({ owner }) => owner), ...(change.renames?.values() ?? [])],
    allow,
    changesTrust: true,
    root,
    online: lifetimes && { lifetimes },
    changes: async () => changes,
  };
}
