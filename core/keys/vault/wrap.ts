import { createCipheriv, type KeyObject, publicEncrypt, randomBytes } from "node:crypto";

/** RFC 5649's fixed initial value. */
const KEY_WRAP_IV = Buffer.from("a65959a6", "hex");

/** Transit's import format: a one-time AES key under RSA-OAEP, then the private key wrapped with that AES key. */
export function wrapKey(privateKey: KeyObject, wrappingKey: string): string {
  const oneTime = randomBytes(32);
  const cipher = createCipheriv("id-aes256-wrap-pad", oneTime, KEY_WRAP_IV);
  return Buffer.concat([
    publicEncrypt({ key: wrappingKey, oaepHash: "sha256" }, oneTime),
    cipher.update(privateKey.export({ type: "pkcs8", format: "der" })),
    cipher.final(),
  ]).toString("base64");
}
