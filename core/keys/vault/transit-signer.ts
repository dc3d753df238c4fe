import { createHash } from "node:crypto";
import * as z from "zod/mini";
import { TufsealError } from "../../errors.ts";
import { type PublicKey, verifySignature } from "../../metadata/public-key.ts";
import type { Signer } from "../signer.ts";
import type { VaultClient } from "./client.ts";
import { type Place, pathOf } from "./commands.ts";
import { isTooLarge } from "./reply.ts";

/** In base64 this fills Vault's default `max_request_size`, past which a server may hang up without saying why. */
const MOST_ED25519_BYTES = 24 * 1024 * 1024 - 1024;

/** Signs with one version, since Vault would otherwise take the latest, which the role may not list. */
export function transitSigner(vault: VaultClient, place: Place, version: number, key: PublicKey): Signer {
  const path = pathOf("sign", place);
  async function sign(message: Uint8Array): Promise<Uint8Array> {
    if (key.keytype === "ed25519" && message.length > MOST_ED25519_BYTES) throw tooLarge(message, path);
    const reply = await vault.send("sign", place, { ...signingInput(key, message), key_version: version });
    if (key.keytype === "ed25519" && isTooLarge(reply)) throw tooLarge(message, path);
    if (reply.says(/less than the minimum encryption/)) {
      const cause = `Vault's min_encryption_version has disabled version ${version} of the key at ${path}`;
      throw new TufsealError("key", `${cause}: run "tufseal rotate" for the role that lists it`);
    }
    const text = reply.data(z.object({ signature: z.string() })).signature;
    const signature = Buffer.from(text.replace(/^vault:v\d+:/, ""), "base64");
    if (verifySignature(key, message, signature)) return signature;
    const fix = "check that the key was not replaced, and that the address is your Vault's";
    throw new TufsealError(
      "vault",
      `the signature from ${path} was not made by version ${version} of that key: ${fix}`,
    );
  }
  return { key, sign };
}

function signingInput({ keytype }: PublicKey, message: Uint8Array): object {
  if (keytype === "ed25519") return { input: Buffer.from(message).toString("base64") };
  const digest = { input: createHash("sha256").update(message).digest("base64"), prehashed: true };
  // Vault's default salt is the longest; TUF's is as long as the hash.
  const scheme =
    keytype === "rsa" ? { signature_algorithm: "pss", salt_length: "hash" } : { marshaling_algorithm: "asn1" };
  return { ...digest, hash_algorithm: "sha2-256", ...scheme };
}

function tooLarge(message: Uint8Array, path: string): TufsealError {
  const cure = 'give the role an ecdsa-p256 key, which sends only a digest, or spread it over "bins"';
  const cause = `${message.length} bytes of metadata are more than Vault takes at ${path}`;
  return new TufsealError("limit", `${cause}, as an Ed25519 key must be sent the whole text: ${cure}`);
}
