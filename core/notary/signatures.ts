import { createPublicKey, type KeyObject } from "node:crypto";
import { TufsealError } from "../errors.ts";
import type { JsonObject } from "../json.ts";
import type { Signer } from "../keys/signer.ts";
import { canonical, sha256 } from "../metadata/canonical.ts";
import { toPublicKey } from "../metadata/listed-key.ts";
import type { PublicKey } from "../metadata/public-key.ts";
import { type Authority, checkSignatures } from "../metadata/signatures.ts";
import type { SignatureCheck } from "../results.ts";
import { parseCertificates } from "../trust/certificates.ts";
import type { NotaryDocument, NotaryKey } from "./documents.ts";

const SCHEMES = new Map([
  ["ecdsa", "ecdsa-sha2-nistp256"],
  ["eddsa", "ed25519"],
  ["rsapss", "rsassa-pss-sha256"],
  ["rsapkcs1v15", "rsa-pkcs1v15-sha256"],
]);
const SCALAR_BYTES = 32;

/** A role's keys in the engine's form, under Notary's IDs. A key that is not the one its ID names verifies nothing. */
export function notaryAuthority(
  role: { keyids: string[]; threshold: number },
  keys: Map<string, NotaryKey>,
): Authority {
  const usable = (id: string, key: NotaryKey | undefined) => (key && idOf(key) === id ? toEngineKey(key) : undefined);
  return { keys: new Map(role.keyids.map((id) => [id, usable(id, keys.get(id))])), threshold: role.threshold };
}

/** Rewrites the signatures as TUF has them, and lets the engine count. */
export function checkNotarySignatures(
  document: Pick<NotaryDocument, "message" | "signatures">,
  { keys, threshold }: Authority,
): SignatureCheck {
  const methods = new Map(document.signatures.map(({ keyid, method }) => [keyid, method]));
  // In Notary the signature names the scheme, where in TUF the key does.
  const withScheme = [...keys].map(([id, key]) => {
    return [id, key && { ...key, scheme: SCHEMES.get(methods.get(id) ?? "") ?? key.scheme }] as const;
  });
  const signatures = document.signatures.flatMap(({ keyid, method, sig }) => {
    return SCHEMES.has(method) ? { keyid, sig: (method === "ecdsa" ? toDer(sig) : sig).toString("hex") } : [];
  });
  return checkSignatures({ message: document.message, signatures }, { keys: new Map(withScheme), threshold });
}

export async function notarySignature(keyid: string, signer: Signer, message: Buffer): Promise<JsonObject> {
  const [method] = [...SCHEMES].find(([, scheme]) => scheme === signer.key.scheme) ?? [];
  if (!method) throw new TufsealError("key", `Notary does not accept ${signer.key.scheme} signatures`);
  const signature = Buffer.from(await signer.sign(message));
  return { keyid, method, sig: (method === "ecdsa" ? fromDer(signature) : signature).toString("base64") };
}

function idOf({ keytype, keyval }: NotaryKey): string {
  return sha256(canonical({ keytype, keyval: { private: null, public: keyval.public.toString("base64") } }));
}

function toEngineKey({ keytype, keyval }: NotaryKey): PublicKey | undefined {
  try {
    const certificate = keytype.endsWith("-x509") ? keyval.public.toString() : undefined;
    const key = toPublicKey(keyObjectOf(keytype, keyval.public), certificate);
    return key.keytype === keytype.replace(/-x509$/, "") ? key : undefined;
  } catch {
    return undefined;
  }
}

function keyObjectOf(keytype: string, bytes: Buffer): KeyObject {
  if (keytype.endsWith("-x509")) {
    // Read as the pins read it. OpenSSL takes more forms, and could find another certificate than the one they check.
    const [leaf] = parseCertificates(bytes.toString());
    if (!leaf) throw new TufsealError("key", "not a PEM certificate");
    return leaf.publicKey;
  }
  if (keytype !== "ed25519") return createPublicKey({ key: bytes, format: "der", type: "spki" });
  return createPublicKey({ key: { kty: "OKP", crv: "Ed25519", x: bytes.toString("base64url") }, format: "jwk" });
}

/** r‖s as `SEQUENCE { INTEGER r, INTEGER s }`. On P-256 every length fits in one byte. */
function toDer(raw: Buffer): Buffer {
  if (raw.length !== 2 * SCALAR_BYTES) return Buffer.alloc(0);
  const integers = [raw.subarray(0, SCALAR_BYTES), raw.subarray(SCALAR_BYTES)].flatMap((scalar) => {
    const digits = [0, ...scalar];
    while (digits[0] === 0 && (digits[1] ?? 0x80) < 0x80) digits.shift();
    return [0x02, digits.length, ...digits];
  });
  return Buffer.from([0x30, integers.length, ...integers]);
}

function fromDer(der: Buffer): Buffer {
  const afterR = 4 + (der[3] ?? 0);
  const padded = (integer: Buffer) => Buffer.concat([Buffer.alloc(SCALAR_BYTES), integer]).subarray(-SCALAR_BYTES);
  return Buffer.concat([padded(der.subarray(4, afterR)), padded(der.subarray(afterR + 2))]);
}
