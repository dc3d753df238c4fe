import type { DelegationLayout, Layout } from "../config/layout.ts";
import type { TufsealError } from "../errors.ts";
import { binName } from "../metadata/delegations.ts";
import { unsignedDocument } from "../metadata/envelope.ts";
import { extensionOf, withExtension } from "../metadata/extension.ts";
import type { PublicKey } from "../metadata/public-key.ts";
import { type Authority, checkSignatures } from "../metadata/signatures.ts";
import { isLost, type RoleNode, readGraph } from "../state/graph.ts";
import type { Keyring } from "../state/keyring.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { emptyTargets, withBins, withChildren } from "./bodies.ts";
import { readKeys, wantedAuthority } from "./wanted-keys.ts";

/**
 * The config's delegations below a role whose own word cannot be taken. Only a child whose published version the
 * config's keys have signed is among them.
 */
export async function configuredChildren(overlay: RoleOverlay, layout: Layout, keyring: Keyring, role: string) {
  const children: [DelegationLayout, Authority][] = [];
  for (const child of layout.delegations.filter(({ parents }) => parents.includes(role))) {
    const authority = await authorityThatSigned(overlay, child, keyring);
    if (authority) children.push([child, authority]);
  }
  return children;
}

/** The config's keys for a role, each at the version that signed it. Undefined if they have not. */
async function authorityThatSigned(overlay: RoleOverlay, role: DelegationLayout, keyring: Keyring) {
  const document = await overlay.latest(role.name);
  if (!document || (extensionOf(document.signed).role ?? role.name) !== role.name) return undefined;
  const keys = await readKeys(role.keys, keyring);
  const versions = [...keys.values()].flat().map(({ key }) => key);
  const signed = document.signatures.flatMap(({ keyid }) => {
    const signedBy = (key: PublicKey): boolean =>
      checkSignatures(document, { keys: new Map([[keyid, key]]), threshold: 1 }).met;
    return versions.filter(signedBy).map((key): [string, PublicKey] => [keyid, key]);
  });
  const authority = wantedAuthority(role.name, role, keys, [{ keys: new Map(signed), threshold: 1 }], () => {});
  return checkSignatures(document, authority).met ? authority : undefined;
}

/** The whole graph. Below a role whose file is lost it goes on by the config, so that the roles there are kept. */
export async function readGraphPastLost(overlay: RoleOverlay, layout: Layout | undefined, keyring: Keyring) {
  const failures = new Map<string, TufsealError | undefined>();
  for (let mended = overlay; ; ) {
    const graph = await readGraph(mended, { bins: true, unsigned: true });
    const [role, node] = [...graph].find(([, one]) => isLost(one) && !one.steps[0].edge.bin) ?? [];
    if (!layout || !role || !node) {
      for (const [name, failure] of failures) {
        const standIn = graph.get(name) as RoleNode;
        Object.assign(standIn, { failure, verified: undefined, unverified: { unchecked: standIn.verified } });
      }
      return graph;
    }
    failures.set(role, node.failure);
    mended = mended.with(new Map([[role, unsignedDocument(await standInFor(overlay, layout, keyring, node))]]));
  }
}

async function standInFor(
  overlay: RoleOverlay,
  layout: Layout,
  keyring: Keyring,
  { steps: [{ role, edge }] }: RoleNode,
) {
  const wanted = layout.delegations.find(({ name }) => name === role);
  const body = withExtension(emptyTargets(), { lifetime: (wanted ?? layout.roles.targets).lifetime });
  if (!wanted?.bins) return withChildren(body, await configuredChildren(overlay, layout, keyring, role));
  // The snapshot also lists the bins of earlier layouts, whose content is out of date.
  const [first, last] = [0, wanted.bins.count - 1].map((index) => binName(role, index, wanted.bins?.count ?? 0));
  const listed = Object.keys(overlay.live?.snapshot.signed.meta ?? {}).filter((file) => {
    return file.startsWith(`${role}-`) && /^[0-9a-f]+\.json$/.test(file.slice(role.length + 1));
  });
  const onlyLayout =
    listed.length === wanted.bins.count && [first, last].every((bin) => listed.includes(`${bin}.json`));
  return onlyLayout ? withBins(body, role, wanted.bins, edge.authority) : body;
}
