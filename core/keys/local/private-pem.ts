import { createCipheriv, type KeyObject, pbkdf2, randomBytes } from "node:crypto";
import { promisify } from "node:util";
import type { PublicKey } from "../../metadata/public-key.ts";
import { certificateOf, publicPem } from "./pem.ts";
import { toPem } from "./to-pem.ts";

export interface KeyPair {
  key: PublicKey;
  privateKey: KeyObject;
}

/** Node's own export stops at 2,048 rounds, which hardly slows down someone who guesses at a stolen file. */
const PBKDF2_ROUNDS = 600_000;

const OIDS = {
  pbes2: "1.2.840.113549.1.5.13",
  pbkdf2: "1.2.840.113549.1.5.12",
  hmacWithSha256: "1.2.840.113549.2.9",
  aes256Cbc: "2.16.840.1.101.3.4.1.42",
};

/** A key file's text: PKCS#8, then the key's certificates. */
export async function privatePem({ key, privateKey }: KeyPair, passphrase: string | undefined): Promise<string> {
  if (passphrase === undefined)
    return `${privateKey.export({ type: "pkcs8", format: "pem" })}${certificateOf(key) ?? ""}`;
  const encrypted = await encryptedPkcs8(privateKey, passphrase);
  // The public half rides along, so that the key can be matched to a role without its passphrase.
  return `${toPem("ENCRYPTED PRIVATE KEY", encrypted.toString("base64"))}${publicPem(key)}`;
}

/** PBES2 (RFC 8018), as `openssl pkcs8 -topk8 -iter` writes it. */
async function encryptedPkcs8(privateKey: KeyObject, passphrase: string): Promise<Buffer> {
  const { algorithm, encode, integer, nothing, octets, sequence } = await import("../der.ts");
  const [salt, iv] = [randomBytes(16), randomBytes(16)];
  const secret = await promisify(pbkdf2)(passphrase, salt, PBKDF2_ROUNDS, 32, "sha256");
  const cipher = createCipheriv("aes-256-cbc", secret, iv);
  const data = Buffer.concat([cipher.update(privateKey.export({ type: "pkcs8", format: "der" })), cipher.final()]);
  const derivation = sequence(octets(salt), integer(PBKDF2_ROUNDS), algorithm(OIDS.hmacWithSha256, nothing()));
  const scheme = sequence(algorithm(OIDS.pbkdf2, derivation), algorithm(OIDS.aes256Cbc, octets(iv)));
  return encode(sequence(algorithm(OIDS.pbes2, scheme), octets(data)));
}
