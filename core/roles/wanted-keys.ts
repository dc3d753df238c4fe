import { mapLimited } from "../concurrency.ts";
import type { Layout, RoleLayout } from "../config/layout.ts";
import { keysOfRole } from "../config/layout.ts";
import { TufsealError } from "../errors.ts";
import { retiredKeys } from "../keys/retired.ts";
import type { KeyVersion } from "../keys/signer.ts";
import { CERTIFICATE_FIELD, fingerprint, keyId, type PublicKey } from "../metadata/public-key.ts";
import { type Authority, fingerprintsOf } from "../metadata/signatures.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Keyring } from "../state/keyring.ts";

export type ConfigKeys = ReadonlyMap<string, readonly KeyVersion[]>;

export function keyRefsOf({ roles, delegations, historyKey }: Layout): string[] {
  return [...new Set([...Object.values(roles), ...delegations].flatMap(keysOfRole).concat(historyKey ?? []))];
}

/** Every key that the config names. Only their public halves are needed. */
export function readConfigKeys(layout: Layout, keyring: Keyring): Promise<ConfigKeys> {
  return readKeys(keyRefsOf(layout), keyring);
}

export async function readKeys(refs: readonly string[], keyring: Keyring): Promise<ConfigKeys> {
  const entries = await mapLimited(refs, DEFAULT_PARALLEL, async (ref) => {
    const versions = await keyring.provider.versions(ref);
    if ("absent" in versions) {
      const offline = ref.startsWith("file:") ? ". If it is held offline, commit its .pub at that place" : "";
      const code = versions.absent === "denied" ? "vault" : "key";
      throw new TufsealError(code, `the config names a key that cannot be read: ${versions.reason}${offline}`);
    }
    for (const { key } of versions) keyring.add(ref, key, undefined);
    return [ref, versions] as const;
  });
  return new Map(entries);
}

/** The authority that the config wants for a role. A key stays at the version that the role lists, until `rotate`. */
export function wantedAuthority(
  name: string,
  { keys: refs, threshold }: RoleLayout,
  configKeys: ConfigKeys,
  live: readonly Authority[],
  note: (text: string) => void,
): Authority {
  const listed = new Map<string | undefined, [id: string, key: PublicKey]>();
  for (const [id, key] of live.flatMap(({ keys }) => [...keys])) if (key) listed.set(fingerprint(key), [id, key]);
  for (const { reason } of live[0] ? retiredKeys(name, live[0], configKeys, refs) : []) note(reason);
  const keys = refs.map((ref): [string, PublicKey] => {
    const versions = configKeys.get(ref) ?? [];
    const [newest] = versions as [KeyVersion];
    const { key, version } = versions.find((one) => listed.has(fingerprint(one.key))) ?? newest;
    if (version !== newest.version) {
      note(
        `${ref} has a newer version ${newest.version}; role ${name} lists version ${version} until "tufseal rotate ${name}"`,
      );
    }
    const known = listed.get(fingerprint(key));
    const renewed = key[CERTIFICATE_FIELD] !== undefined && key[CERTIFICATE_FIELD] !== known?.[1][CERTIFICATE_FIELD];
    return known && !renewed ? known : [keyId(key), key];
  });
  const authority = { keys: new Map(keys), threshold };
  const distinct = fingerprintsOf(authority).size;
  if (distinct < refs.length) {
    const problem =
      distinct < threshold ? `so no set of keys could ever meet its threshold of ${threshold}` : "which counts once";
    throw new TufsealError("config", `role ${name} names one key twice, ${problem}: give it distinct keys`);
  }
  return authority;
}
