import { TufsealError } from "../errors.ts";
import { isTopRole, type Root, type Targets } from "../metadata/documents.ts";
import { fingerprint, keyId, type PublicKey } from "../metadata/public-key.ts";
import { type Authority, fingerprintsOf, rootAuthority } from "../metadata/signatures.ts";
import { binsOf, type DelegationGraph } from "../state/graph.ts";
import type { Keyring } from "../state/keyring.ts";
import { withAuthorities, withBinAuthority, withRootAuthorities } from "./bodies.ts";

/** New keys, by the fingerprint of the key that each replaces. */
export type Replacements = Map<string, PublicKey>;

/** Takes a version that is newer than the listed one where there is one, as after a rotation in Vault or a killed job. */
export async function newKeys(
  keyring: Keyring,
  role: string,
  refs: readonly string[],
  authority: Authority,
): Promise<Replacements> {
  const retired = keyring.retired(role, authority);
  const listed = fingerprintsOf(authority);
  const replacements: Replacements = new Map();
  for (const ref of refs) {
    const versions = await keyring.provider.versions(ref);
    if ("absent" in versions) throw new TufsealError("key", `${ref} cannot be rotated: ${versions.reason}`);
    const unlisted = versions.slice(0, 1).find(({ key }) => !listed.has(fingerprint(key) ?? ""));
    const newest = unlisted ?? (await keyring.provider.rotate(ref));
    keyring.add(ref, newest.key, newest.signer);
    for (const one of retired) if (one.ref === ref && one.listed) replacements.set(one.listed, newest.key);
    for (const { key } of versions) if (key !== newest.key) replacements.set(fingerprint(key) ?? "", newest.key);
  }
  return replacements;
}

/** The delegators with the new keys, and the role and its bins to be signed with them. */
export function rekeyed(
  root: Root,
  graph: DelegationGraph,
  role: string,
  replacements: Replacements,
): Map<string, Root | Targets> {
  const replaced = ({ keys, threshold }: Authority): Authority | undefined => {
    if (![...fingerprintsOf({ keys, threshold })].some((print) => replacements.has(print))) return undefined;
    const entries = [...keys].map(([id, key]): [string, PublicKey | undefined] => {
      const next = key && replacements.get(fingerprint(key) ?? "");
      return next ? [keyId(next), next] : [id, key];
    });
    return { keys: new Map(entries), threshold };
  };
  const bodies = new Map<string, Root | Targets>();
  const bodyOf = (name: string): Targets => graph.get(name)?.verified?.signed as Targets;
  let authority: Authority | undefined;
  if (isTopRole(role)) {
    authority = replaced(rootAuthority(root, role));
    if (authority) bodies.set("root", withRootAuthorities(root, { [role]: authority }));
  }
  for (const { parent, edge } of graph.get(role)?.steps ?? []) {
    const next = replaced(edge.authority);
    if (!parent || !next) continue;
    bodies.set(
      parent.role,
      withAuthorities(bodyOf(parent.role), (entry) => (entry?.name === role ? next : undefined)),
    );
    authority = next;
  }
  if (!authority || !graph.has(role)) return bodies;
  const bins = binsOf(graph, role);
  // Another tool's bins may have keys of their own.
  const binAuthority = bins[0] && replaced(bins[0].steps[0].edge.authority);
  bodies.set(role, binAuthority ? withBinAuthority(bodyOf(role), binAuthority) : bodyOf(role));
  for (const { steps } of binAuthority ? bins : []) bodies.set(steps[0].role, bodyOf(steps[0].role));
  return bodies;
}
