import { generateKeyPair, type KeyObject } from "node:crypto";
import { promisify } from "node:util";
import { type PublicKey, toKeyObject } from "../metadata/public-key.ts";

const generate = promisify(generateKeyPair);

/** One of `KEY_TYPES`, or `rsa-<bits>` for an RSA key of another size. */
export function keyTypeOf(key: PublicKey): string {
  if (key.keytype === "rsa") return `rsa-${toKeyObject(key).asymmetricKeyDetails?.modulusLength}`;
  return key.keytype === "ed25519" ? "ed25519" : "ecdsa-p256";
}

export async function generatePrivateKey(type: string): Promise<KeyObject> {
  if (type === "ed25519") return (await generate("ed25519")).privateKey;
  if (type === "ecdsa-p256") return (await generate("ec", { namedCurve: "prime256v1" })).privateKey;
  return (await generate("rsa", { modulusLength: Number(type.slice("rsa-".length)) })).privateKey;
}
