import { hasCode, TufsealError } from "../errors.ts";
import { keyTypeOf } from "../keys/key-type.ts";
import type { Signer } from "../keys/signer.ts";
import { fingerprint, type PublicKey } from "../metadata/public-key.ts";
import type { Session } from "../session.ts";

/** Every version costs a signature on every manifest, and cosign reads at most 100 of a manifest's. */
const VERSIONS_THAT_SIGN = 3;

/** What the `cosign_key` setting gives this job. */
export interface CosignKeys {
  /** Every version of every key. A signature that one of them verifies is ours. */
  known: PublicKey[];
  /** Those that must have signed. Older versions do too, so that a rotation does not stop those who trust them. */
  wanted: PublicKey[];
  /** Those of them that can sign here, newest first. */
  signers: Signer[];
  /** Why a key could not be read. Its signatures then cannot be told from another signer's. */
  absent?: string;
}

/** Throws for a key of a type that cosign cannot verify. One that is held elsewhere is only `absent`. */
export async function openCosignKeys(session: Session): Promise<CosignKeys> {
  const provider = await session.keys();
  const keys: CosignKeys = { known: [], wanted: [], signers: [] };
  for (const ref of new Set(session.settings.cosign_key)) {
    const versions = await provider.versions(ref).catch((error: unknown) => {
      if (!hasCode(error, "vault", "key")) throw error;
      return { reason: error.message };
    });
    if ("reason" in versions) {
      keys.absent ??= `cosign_key cannot be read: ${versions.reason}`;
      continue;
    }
    for (const { key } of versions) requireCosignType(key, `cosign_key ${ref}`);
    const listed = new Set(keys.known.map(fingerprint));
    const fresh = versions.filter(({ key }) => !listed.has(fingerprint(key)));
    keys.known.push(...fresh.map(({ key }) => key));
    const active = activeVersions(fresh, ({ signer }) => signer !== undefined);
    keys.wanted.push(...active.map(({ key }) => key));
    keys.signers.push(...active.flatMap(({ signer }) => signer ?? []));
  }
  return keys;
}

/** Of one key's versions, newest first, those that sign images. Of a public key, that is the newest. */
function activeVersions<T>(versions: readonly T[], canSign: (version: T) => boolean): T[] {
  return versions.filter((version, at) => at === 0 || canSign(version)).slice(0, VERSIONS_THAT_SIGN);
}

export function isCosignType(key: PublicKey): boolean {
  return key.scheme === "ecdsa-sha2-nistp256" || key.scheme === "ed25519";
}

export function requireCosignType(key: PublicKey, what: string): void {
  if (isCosignType(key)) return;
  const problem = `${what} is an ${keyTypeOf(key)} key, whose signatures cosign cannot verify`;
  throw new TufsealError("key", `${problem}: set cosign_key to an ecdsa-p256 or ed25519 key`);
}

/** Why this job cannot sign images, if it cannot. */
export function whyNoSigner({ wanted, signers, absent }: CosignKeys): string | undefined {
  return (
    absent ??
    (signers.length < wanted.length
      ? "cosign_key has no private key here: name a key that this job can sign with"
      : undefined)
  );
}
