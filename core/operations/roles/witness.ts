import { TufsealError } from "../../errors.ts";
import { childrenOf, refuseDrift } from "../../gate/drift.ts";
import { refuse } from "../../gate/refuse.ts";
import { dictionary } from "../../json.ts";
import { edgesOf } from "../../metadata/delegations.ts";
import type { Targets } from "../../metadata/documents.ts";
import { withExtension } from "../../metadata/extension.ts";
import { lifetimeOf } from "../../metadata/lifetime.ts";
import { changeTrust } from "../../publish/change-trust.ts";
import type { ApplyResult } from "../../results.ts";
import { emptyTargets, withBinAuthority, withChildren, withoutChildren } from "../../roles/bodies.ts";
import { configuredChildren, readGraphPastLost } from "../../roles/configured-children.ts";
import { hasEarlierKeys, lastVerified } from "../../roles/lasting-records.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { binsOf, claimedBy, covers, namedRole, type RoleNode, requireIntact } from "../../state/graph.ts";
import { openPublisher, type Publisher } from "../../state/job.ts";
import type { RoleOverlay } from "../../state/role-overlay.ts";

/** Signs a role that clients refuse, with the content that it shows, or with none. */
export async function witness(session: Session, { role, empty, yes }: Input<"witness">): Promise<ApplyResult> {
  if (!role) throw new TufsealError("usage", "name the role to witness");
  const publisher = await openPublisher(session);
  const { keyring } = publisher;
  const message = `Witness role ${role}`;
  return changeTrust(publisher, yes, async (overlay) => {
    const graph = await readGraphPastLost(overlay, session.layout, keyring);
    const own = namedRole(graph, role);
    const parts = [own, ...binsOf(graph, role)];
    const { authority } = own.steps[0].edge;
    if (!parts.some(({ failure }) => failure)) {
      if (empty && parts.some(({ verified }) => Object.keys(verified?.signed.targets ?? {}).length > 0)) {
        refuse(
          `role ${role} has enough signatures, so witness leaves it alone: empty it with "tufseal apply --empty ${role}"`,
        );
      }
      return {
        message,
        bodies: new Map(),
        notes: [
          `role ${role} has enough signatures, so there is nothing to witness: that is for a role whose keys were replaced`,
        ],
      };
    }
    if (!(await keyring.holdsAny(role, authority))) throw keyring.noKey(role, authority);
    if (!empty) requireIntact(parts);
    if (!empty) await refuseDrift(session.layout, keyring, role, claimedBy(own)?.signed);

    // A bin that verifies stays as it is, unless only an unsigned role says that it belongs here.
    const broken = own.failure?.code === "signature" ? parts : parts.filter(({ failure }) => failure);
    const bodies = new Map<string, Targets>();
    for (const node of broken) {
      const { role: name, edge } = node.steps[0];
      const body =
        claimedBy(node)?.signed ??
        withExtension(emptyTargets(), { lifetime: lifetimeOf(claimedBy(own)?.signed ?? emptyTargets()) });
      const kept = Object.entries(empty ? {} : body.targets).filter(([target]) => covers(graph, name, target));
      const delegating = edge.bin ? withChildren(body, []) : withBinAuthority(body, authority);
      bodies.set(name, { ...delegating, targets: dictionary(Object.fromEntries(kept)) });
    }
    const body = bodies.get(role);
    if (empty && body) bodies.set(role, await withConfiguredChildren(publisher, overlay, own, body));
    return { message, bodies, allow: { adopt: new Set([role]), empty: new Set(empty ? [role] : []) } };
  });
}

/** What an emptied role delegated is not believed either. The config says which of the roles below it stay. */
async function withConfiguredChildren(
  { session: { layout }, keyring }: Publisher,
  overlay: RoleOverlay,
  node: RoleNode,
  body: Targets,
) {
  const [{ role }] = node.steps;
  if (edgesOf(body).some(({ bin }) => bin)) return withoutChildren(body);
  if (layout) {
    // A child that the role had dropped still has its last file, whose targets must not come back.
    const before = (await hasEarlierKeys(overlay, node)) ? undefined : await lastVerified(overlay, node);
    const had = [body, before].flatMap(childrenOf).map((edge) => edge.role);
    const configured = await configuredChildren(overlay, layout, keyring, role);
    return withChildren(
      body,
      configured.filter(([{ name }]) => had.includes(name)),
    );
  }
  if (childrenOf(body).length === 0 && (await overlay.latest(role))) return body;
  return refuse(`only the config can tell which roles below ${role} to keep: run this with it (--config)`);
}
