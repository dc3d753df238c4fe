import type { DelegationLayout, Layout } from "../config/layout.ts";
import { TufsealError } from "../errors.ts";
import { type Edge, edgesOf } from "../metadata/delegations.ts";
import type { Targets } from "../metadata/documents.ts";
import { fingerprint } from "../metadata/public-key.ts";
import { fingerprintsOf } from "../metadata/signatures.ts";
import type { Keyring } from "../state/keyring.ts";

export function childrenOf(body: Targets | undefined): Edge[] {
  return body ? edgesOf(body).filter(({ bin }) => !bin) : [];
}

/** A thief who delegated to a key of his own would keep it when the role is signed with a new one. */
export async function refuseDrift(layout: Layout | undefined, keyring: Keyring, role: string, body?: Targets) {
  for (const edge of layout ? childrenOf(body) : []) {
    const wanted = layout?.delegations.find(({ name, parents }) => name === edge.role && parents.includes(role));
    const how = wanted ? await excessOf(edge, wanted, keyring) : ", and the config does not";
    if (!how) continue;
    const advice = `add what you trust to the config, and remove the rest with "tufseal apply --witness ${role}"`;
    throw new TufsealError("refused", `role ${role} delegates to ${edge.role}${how}: ${advice}`);
  }
}

/** How a delegation grants more than the config does. */
async function excessOf({ authority, paths = [] }: Edge, wanted: DelegationLayout, keyring: Keyring) {
  if (authority.threshold < wanted.threshold) return " with a lower threshold than the config's";
  const allowed = new Set(wanted.paths);
  if (paths.some((path) => !allowed.has(path))) return " with other paths than the config's";
  const strangers = fingerprintsOf(authority);
  let unreadable = "";
  for (const ref of wanted.keys) {
    const versions = await keyring.provider.versions(ref);
    if ("absent" in versions) unreadable = ` (${versions.reason})`;
    else for (const { key } of versions) strangers.delete(fingerprint(key) ?? "");
  }
  return strangers.size > 0 ? ` with a key that is not one of the config's${unreadable}` : undefined;
}
