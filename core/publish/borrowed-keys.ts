import { edgesOf } from "../metadata/delegations.ts";
import { TOP_ROLES } from "../metadata/documents.ts";
import { fingerprint } from "../metadata/public-key.ts";
import { fingerprintsOf, rootAuthority } from "../metadata/signatures.ts";
import { chainOf } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import type { Keyring } from "./keyring.ts";
import type { Survey } from "./survey.ts";

/**
 * A team can list anyone's public key for a role below its own, and clients do not check which role a file was signed
 * for. A job that signed that role unattended would hand the team a file that passes for the key's real role.
 * Gives the key at hand, if any, that a role has from root's roles or from another team, against the config.
 */
export function borrowedKeyFinder(base: Repository, graph: Survey, keyring: Keyring) {
  const top = graph.get("targets")?.document?.signed;
  const teams = new Map((top ? edgesOf(top) : []).map(({ role, authority }) => [role, fingerprintsOf(authority)]));
  const topKeys = TOP_ROLES.map((role) => fingerprintsOf(rootAuthority(base.root.signed, role)));
  const owned = new Set([...topKeys, ...teams.values()].flatMap((prints) => [...prints]));

  return (role: string, owner: string): string | undefined => {
    for (const step of graph.get(role)?.steps ?? []) {
      const [, team = "", below] = chainOf(step);
      for (const key of below ? step.edge.authority.keys.values() : []) {
        const print = (key && fingerprint(key)) ?? "";
        const ref = keyring.signerFor(key) && keyring.refOf(key);
        if (ref && owned.has(print) && !teams.get(team)?.has(print) && !keyring.isConfigured(ref, owner)) return ref;
      }
    }
    return undefined;
  };
}
