import { createPublicKey, type KeyObject } from "node:crypto";
import { TufsealError } from "../errors.ts";
import { CERTIFICATE_FIELD, fingerprint, MIN_RSA_BITS, type PublicKey } from "./public-key.ts";

/** The TUF form of a public key. Refuses types that not every client verifies, and weak keys. */
export function toPublicKey(key: KeyObject, certificate?: string): PublicKey {
  const listed = describe(key.type === "private" ? createPublicKey(key) : key);
  if (!fingerprint(listed)) {
    throw new TufsealError(
      "key",
      `this key is too weak to sign with: RSA needs ${MIN_RSA_BITS} bits, Ed25519 full order`,
    );
  }
  return certificate ? { ...listed, [CERTIFICATE_FIELD]: certificate } : listed;
}

function describe(key: KeyObject): PublicKey {
  if (key.asymmetricKeyType === "ed25519") {
    const hex = Buffer.from(key.export({ format: "jwk" }).x ?? "", "base64url").toString("hex");
    return { keytype: "ed25519", scheme: "ed25519", keyval: { public: hex } };
  }
  const keyval = { public: key.export({ type: "spki", format: "pem" }).toString() };
  if (key.asymmetricKeyType === "rsa") return { keytype: "rsa", scheme: "rsassa-pss-sha256", keyval };
  const curve = key.asymmetricKeyDetails?.namedCurve;
  if (curve === "prime256v1") return { keytype: "ecdsa", scheme: "ecdsa-sha2-nistp256", keyval };
  throw new TufsealError("key", `${curve ?? key.asymmetricKeyType} keys cannot sign: use ECDSA P-256, Ed25519 or RSA`);
}
