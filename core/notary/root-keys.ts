import type { X509Certificate } from "node:crypto";
import { CERTIFICATE_FIELD, type PublicKey } from "../metadata/public-key.ts";
import { describeCheck } from "../metadata/signatures.ts";
import { parseCertificates } from "../trust/certificates.ts";
import type { NotaryDocument } from "./documents.ts";
import { checkNotarySignatures, notaryAuthority } from "./signatures.ts";

/** Notary allows for a signer's clock being this far ahead. */
const LEEWAY_MS = 86_400_000;

/** Why a root key does not count, if it does not. `id` has been checked against the key. */
export type KeyObjection = (root: { id: string; key: PublicKey; chain: X509Certificate[] }) => string | undefined;

/**
 * Why `root` lacks the signatures that `signer` (itself, or a root before it) demands. Only keys whose certificates
 * name the collection count, and with `now`, only while those are valid.
 */
export function rootObjection(
  root: NotaryDocument<"root">,
  signer: NotaryDocument<"root">,
  gun: string,
  now?: Date,
  pinned?: { objection: KeyObjection; threshold: number },
): string | undefined {
  const { keys, threshold } = notaryAuthority(signer.body.roles.root, signer.body.keys);
  const counted = new Map<string, PublicKey>();
  let reasons = "";
  for (const [id, key] of keys) {
    const chain = parseCertificates(String(key?.[CERTIFICATE_FIELD] ?? ""));
    const why = key
      ? (certificateObjection(chain[0], gun, now) ?? pinned?.objection({ id, key, chain }))
      : "it is not the key that its ID names, or is not ECDSA P-256 or RSA";
    if (key && !why) counted.set(id, key);
    else reasons += `; key ${id} does not count: ${why}`;
  }
  const check = checkNotarySignatures(root, { keys: counted, threshold: Math.max(threshold, pinned?.threshold ?? 1) });
  return check.met ? undefined : `it has ${describeCheck(check)}${reasons}`;
}

function certificateObjection(leaf: X509Certificate | undefined, gun: string, now?: Date): string | undefined {
  if (!leaf || leaf.ca) return "it has no end-entity certificate";
  const name = String(leaf.toLegacyObject().subject?.CN ?? "");
  const covers = name.endsWith("*") ? gun.startsWith(name.replace(/\*+$/, "")) : name === gun;
  if (!covers) return `its certificate is for ${JSON.stringify(name)}, not ${gun}`;
  if (!now) return undefined;
  if (Date.parse(leaf.validTo) < now.getTime()) return `its certificate expired on ${leaf.validTo}`;
  return Date.parse(leaf.validFrom) > now.getTime() + LEEWAY_MS
    ? `its certificate starts on ${leaf.validFrom}`
    : undefined;
}
