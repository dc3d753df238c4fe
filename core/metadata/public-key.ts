import { constants, createPublicKey, type KeyObject, verify } from "node:crypto";
import { Point } from "@noble/ed25519";
import { TufsealError } from "../errors.ts";
import type { JsonObject } from "../json.ts";
import { canonical, sha256 } from "./canonical.ts";

/** A key as TUF metadata lists it. */
export interface PublicKey extends JsonObject {
  keytype: string;
  scheme: string;
  keyval: JsonObject & { public?: string };
}

/** The field of a key that holds its certificate chain, as PEM, leaf first. */
export const CERTIFICATE_FIELD = "x-tufseal-certificate";

export const MIN_RSA_BITS = 2048;
const ECDSA_SCHEMES = new Map([
  ["ecdsa-sha2-nistp256", { curve: "prime256v1", hash: "sha256" }],
  ["ecdsa-sha2-nistp384", { curve: "secp384r1", hash: "sha384" }],
  ["ecdsa-sha2-nistp521", { curve: "secp521r1", hash: "sha512" }],
]);
/** What stands before the point in a P-256 key's DER. */
const P256_PREFIX = "3059301306072a8648ce3d020106082a8648ce3d030107034200";
const RSA_SCHEME = /^(rsassa-pss|rsa-pkcs1v15)-(sha224|sha256|sha384|sha512)$/;

interface Verifier {
  fingerprint: string;
  verify(message: Uint8Array, signature: Uint8Array): boolean;
}

const verifiers = new Map<string, Verifier | undefined>();
const MOST_REMEMBERED = 1024;

/** The ID under which tufseal lists a key. */
export function keyId(key: PublicKey): string {
  return sha256(canonical(key));
}

/** Names the key itself, whatever its ID, encoding or certificate. Undefined for a key that can verify nothing. */
export function fingerprint(key: PublicKey): string | undefined {
  return verifierFor(key)?.fingerprint;
}

/** The key's type and scheme, if tufseal knows no such scheme. */
export function unsupportedKind(key: PublicKey | undefined): string | undefined {
  if (!key || fingerprint(key)) return undefined;
  const isKnown = key.scheme === "ed25519" || ECDSA_SCHEMES.has(key.scheme) || RSA_SCHEME.test(key.scheme);
  return isKnown && /^(ed25519|ecdsa|rsa)/.test(key.keytype) ? undefined : `${key.keytype} (${key.scheme})`;
}

export function verifySignature(key: PublicKey, message: Uint8Array, signature: Uint8Array): boolean {
  try {
    return verifierFor(key)?.verify(message, signature) ?? false;
  } catch {
    return false;
  }
}

/** Throws if the key is not well-formed. */
export function toKeyObject({ keytype, keyval }: PublicKey): KeyObject {
  const text = keyval.public ?? "";
  if (keytype !== "ed25519") {
    // The first go-tuf wrote P-256 keys as a bare point, and root chains such as Sigstore's start with those.
    if (/^04[0-9a-f]{128}$/.test(text)) {
      return createPublicKey({ key: Buffer.from(P256_PREFIX + text, "hex"), format: "der", type: "spki" });
    }
    if (!/^\s*-----BEGIN (RSA )?PUBLIC KEY-----/.test(text)) throw new TufsealError("key", "not a PEM public key");
    return createPublicKey(text);
  }
  // Node's verifier accepts a small-order key, for which anyone can forge a signature.
  if (Point.fromHex(text).isSmallOrder()) throw new TufsealError("key", "an Ed25519 key of small order");
  const x = Buffer.from(text, "hex").toString("base64url");
  return createPublicKey({ key: { kty: "OKP", crv: "Ed25519", x }, format: "jwk" });
}

function verifierFor(key: PublicKey): Verifier | undefined {
  const name = JSON.stringify([key.keytype, key.scheme, key.keyval.public]);
  if (!verifiers.has(name)) {
    if (verifiers.size >= MOST_REMEMBERED) verifiers.clear();
    verifiers.set(name, load(key));
  }
  return verifiers.get(name);
}

function load(listed: PublicKey): Verifier | undefined {
  try {
    const key = toKeyObject(listed);
    const check = schemeOf(listed, key);
    // A JWK is the same for every encoding of a key, compressed curve points included.
    const { n, x, y } = key.export({ format: "jwk" });
    return check && { fingerprint: sha256([key.asymmetricKeyType, n, x, y].join()), verify: check };
  } catch {
    return undefined;
  }
}

function schemeOf({ keytype, scheme }: PublicKey, key: KeyObject): Verifier["verify"] | undefined {
  if (keytype === "ed25519" && scheme === "ed25519") return (message, sig) => verify(null, message, key, sig);
  const ecdsa = ECDSA_SCHEMES.get(scheme);
  if (ecdsa && (keytype === "ecdsa" || keytype === scheme) && key.asymmetricKeyDetails?.namedCurve === ecdsa.curve) {
    return (message, sig) => verify(ecdsa.hash, message, key, sig);
  }
  const rsa = RSA_SCHEME.exec(scheme);
  if (!rsa || keytype !== "rsa" || key.asymmetricKeyType !== "rsa") return undefined;
  const { modulusLength = 0, publicExponent = 0n } = key.asymmetricKeyDetails ?? {};
  // With an exponent of 1, the padded hash is its own signature.
  if (modulusLength < MIN_RSA_BITS || publicExponent < 3n) return undefined;
  const padding = rsa[1] === "rsassa-pss" ? constants.RSA_PKCS1_PSS_PADDING : constants.RSA_PKCS1_PADDING;
  return (message, sig) => verify(rsa[2], message, { key, padding, saltLength: constants.RSA_PSS_SALTLEN_AUTO }, sig);
}
