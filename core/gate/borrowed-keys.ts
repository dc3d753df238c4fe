import { TufsealError } from "../errors.ts";
import { edgesOf } from "../metadata/delegations.ts";
import { TOP_ROLES } from "../metadata/documents.ts";
import { extensionOf } from "../metadata/extension.ts";
import { fingerprint } from "../metadata/public-key.ts";
import { checkSignatures, fingerprintsOf, rootAuthority } from "../metadata/signatures.ts";
import type { Keyring } from "../state/keyring.ts";
import type { RequiredSigners } from "../state/required-signers.ts";
import type { Repository } from "../trust/repository.ts";

/**
 * A team can list anyone's public key for a role below its own, and clients do not check which role a file was signed
 * for. A job that signed that role would hand the team a file that passes for the key's real role. So a key of a
 * top-level role or of another team signs there only if the config says so, or if it signed the role's live version.
 * Gives, for each of the roles that fails this, why.
 */
export async function borrowedKeys(live: Repository, keyring: Keyring, roles: readonly RequiredSigners[]) {
  const found = new Map<string, string>();
  const nested = roles.filter(({ teams }) => teams?.length);
  if (nested.length === 0) return found;
  const edges = edgesOf(await live.load(live.top));
  const teamKeys = new Map(edges.map(({ role, authority }) => [role, fingerprintsOf(authority)]));
  const topKeys = TOP_ROLES.map((role) => fingerprintsOf(rootAuthority(live.root.signed, role)));
  const owned = new Set([...topKeys, ...teamKeys.values()].flatMap((prints) => [...prints]));

  for (const { role, owner, teams = [], requirements } of nested) {
    for (const [id, key] of requirements.flatMap(({ authority }) => [...authority.keys])) {
      const print = (key && fingerprint(key)) ?? "";
      // Signing could otherwise find a version that this check has not seen.
      if (owned.has(print) && !keyring.signerFor(key)) await keyring.reread();
      const ref = keyring.signerFor(key) && keyring.refOf(key);
      if (!ref || !owned.has(print) || keyring.isConfigured(ref, owner)) continue;
      if (teams.every((team) => teamKeys.get(team)?.has(print))) continue;
      const current = await live.listed(role);
      const signedBefore = checkSignatures(current, { keys: new Map([[id, key]]), threshold: 1 }).met;
      if (signedBefore && extensionOf(current.signed).role === role) continue;
      found.set(role, `it lists ${ref}, which is another role's key, and no config here gives it to role ${owner}`);
    }
  }
  return found;
}

export async function refuseBorrowed(live: Repository, keyring: Keyring, roles: readonly RequiredSigners[]) {
  for (const [role, why] of await borrowedKeys(live, keyring, roles)) {
    throw new TufsealError(
      "refused",
      `role ${role} was not signed: ${why}. If you meant another role, name it (--role)`,
    );
  }
}
