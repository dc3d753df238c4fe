import { childrenOf, refuseDrift } from "../../gate/drift.ts";
import { isTopRole, type Root, type Targets } from "../../metadata/documents.ts";
import { fingerprint } from "../../metadata/public-key.ts";
import { type Authority, rootAuthority } from "../../metadata/signatures.ts";
import { changeTrust } from "../../publish/change-trust.ts";
import type { ApplyResult, Difference } from "../../results.ts";
import { newKeys, type Replacements, rekeyed } from "../../roles/new-keys.ts";
import type { Session } from "../../session.ts";
import { confirmation } from "../../state/confirm.ts";
import { binsOf, type DelegationGraph, namedRole, readGraph, requireIntact } from "../../state/graph.ts";
import type { Publisher } from "../../state/job.ts";
import type { Keyring } from "../../state/keyring.ts";

interface Rotation {
  yes?: boolean;
  /** Limits the rotation to the keys with these fingerprints. */
  only?: ReadonlySet<string>;
}

/** Replaces the keys at hand of one delegation, or of top-level roles, in one change. */
export async function rotateRoles(
  { layout }: Session,
  publisher: Publisher,
  roles: readonly string[],
  { yes, only }: Rotation,
): Promise<ApplyResult> {
  const { keyring, host } = publisher;
  const message = `Rotate role ${roles.join(", ")}`;
  let replacements: Map<string, Replacements> | undefined;
  return changeTrust(publisher, true, async (overlay) => {
    let root = overlay.root?.signed as Root;
    const graph = await readGraph(overlay, { bins: true });
    const authorities = new Map<string, Authority>();
    for (const role of new Set([...roles, ...(await retiredOnlineRoles(keyring, roles, root))])) {
      const node = role === "targets" || !isTopRole(role) ? namedRole(graph, role) : undefined;
      // Before a new key is made. The gate would refuse to sign such a role or bin again.
      const parts = node ? [node, ...binsOf(graph, role)] : [];
      requireIntact(parts);
      for (const { failure } of parts) if (failure) throw failure;
      await refuseDrift(layout, keyring, role, node?.verified?.signed);
      authorities.set(role, isTopRole(role) ? rootAuthority(root, role) : (node?.steps[0].edge.authority as Authority));
    }
    if (!replacements) {
      // Asked before any key is made, so that a "no" leaves nothing behind.
      const refs = new Map<string, string[]>();
      for (const [role, authority] of authorities) refs.set(role, await refsAtHand(keyring, role, authority, only));
      const changes = [...refs].flatMap(([role, own]) =>
        own.map((ref): Difference => ({ role, action: "change", subject: "key", detail: `${ref} gets a new version` })),
      );
      const notes = roles.flatMap((role) => signedAgainNote(graph, role));
      await confirmation(host, yes)({ title: message, digests: [], changes, needs: [], notes });
      replacements = new Map();
      for (const [role, authority] of authorities)
        replacements.set(role, await newKeys(keyring, role, refs.get(role) ?? [], authority));
    }
    const bodies = new Map<string, Root | Targets>();
    for (const [role, keys] of replacements) {
      for (const [name, body] of rekeyed(root, graph, role, keys)) bodies.set(name, body);
      root = (bodies.get("root") as Root | undefined) ?? root;
    }
    return { message, bodies };
  });
}

async function refsAtHand(
  keyring: Keyring,
  role: string,
  authority: Authority,
  only: Rotation["only"],
): Promise<string[]> {
  const holds = await keyring.holdsAny(role, authority);
  const retired = keyring.retired(role, authority).flatMap(({ ref, listed }) => (listed ? [ref] : []));
  if (!holds && retired.length === 0) throw keyring.noKey(role, authority);
  const keys = [...authority.keys.values()].filter((key) => !only || (key && only.has(fingerprint(key) ?? "")));
  return [...new Set([...keys.flatMap((key) => (keyring.signerFor(key) && keyring.refOf(key)) ?? []), ...retired])];
}

/** Neither online role can get a new key while the other cannot sign, so both do in one root. */
async function retiredOnlineRoles(keyring: Keyring, roles: readonly string[], root: Root): Promise<string[]> {
  const online = ["snapshot", "timestamp"] as const;
  if (!online.some((role) => roles.includes(role))) return [];
  await keyring.open(...online);
  return online.filter((role) => keyring.retired(role, rootAuthority(root, role)).some(({ listed }) => listed));
}

function signedAgainNote(graph: DelegationGraph, role: string): string[] {
  const node = graph.get(role);
  if (!node) return [];
  const children = childrenOf(node.verified?.signed).map((edge) => edge.role);
  const content = `what role ${role} lists${children.length > 0 ? ` and delegates (${children.join(", ")})` : ""}`;
  return [`${content} is signed again; if its key was stolen, check that first with "tufseal list" and "tufseal plan"`];
}
