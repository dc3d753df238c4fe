import { dirname, join, relative, sep } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { expandPaths } from "../artifacts/patterns.ts";
import type { Layout } from "../config/layout.ts";
import { TufsealError } from "../errors.ts";
import { publicPem } from "../keys/local/pem.ts";
import { fingerprint } from "../metadata/public-key.ts";
import type { Keyring } from "../state/keyring.ts";
import type { DelegationEntry } from "./import-config.ts";
import type { ImportedRole } from "./import-roles.ts";

export interface Additions {
  entries: DelegationEntry[];
  /** The public keys that the entries name and that no file holds yet: PEM by path. */
  publicKeys: Map<string, string>;
  /** The roles that get the importer's key. */
  adopted: string[];
}

export interface Destination {
  configFile: string;
  layout: Layout;
  keyring: Keyring;
  /** The importer's key. */
  signWith: string;
}

/** The config's entries for the roles that it does not have from an earlier import. */
export function additionsFor(roles: ImportedRole[], destination: Destination, note: (text: string) => void): Additions {
  const { configFile, layout, keyring, signWith } = destination;
  const folder = dirname(configFile);
  const written = (ref: string) =>
    ref.replace(/^file:(.*)/s, (_, path) => `file:${relative(folder, path).replaceAll(sep, "/")}`);
  const additions: Additions = { entries: [], publicKeys: new Map(), adopted: [] };
  for (const { name, keys, threshold, paths } of roles) {
    const present = layout.delegations.find((role) => role.name === name);
    if (present && !isDeepStrictEqual(present.paths.toSorted(), expandPaths(paths).sort())) {
      throw new TufsealError("refused", `the config has a role ${name} with other paths: choose another name (--name)`);
    }
    if (present) {
      note(`role ${name} is in the config already, and keeps the keys that it has there`);
      continue;
    }
    const refs = keys.map((key) => {
      // A reference stands for its newest version, so only a key at hand is worth naming by one.
      const known = keyring.signerFor(key) && keyring.refOf(key);
      const file = join(folder, "keys", "notary", `${fingerprint(key)?.slice(0, 16)}.pub`);
      if (!known) additions.publicKeys.set(file, publicPem(key));
      return known || `file:${file}`;
    });
    const atHand = keys.filter((key) => keyring.signerFor(key)).length;
    if (atHand < threshold && threshold > 1) {
      const advice = 'bring them in ("tufseal key import", then --key), or leave the role out (--role)';
      throw new TufsealError(
        "key",
        `role ${name} takes ${threshold} of its keys, and ${atHand} are at hand: ${advice}`,
      );
    }
    if (atHand === 0) additions.adopted.push(name);
    const all = [...refs, ...(atHand === 0 ? [signWith] : [])].map(written);
    // As in Notary, a tag that this role does not list is looked for in the next.
    additions.entries.push({ name, keys: all, ...(threshold > 1 && { threshold, terminating: false }), paths });
  }
  if (additions.adopted.length > 0) {
    note(`no Notary key of ${additions.adopted.join(", ")} is at hand, so ${written(signWith)} is added, and signs`);
  }
  return additions;
}
