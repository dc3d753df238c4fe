import { randomBytes } from "node:crypto";
import { type PublicKey, toKeyObject } from "../metadata/public-key.ts";
import * as der from "./der.ts";
import { toPem } from "./local/to-pem.ts";
import type { Signer } from "./signer.ts";

const OIDS = {
  commonName: "2.5.4.3",
  keyUsage: "2.5.29.15",
  basicConstraints: "2.5.29.19",
  extendedKeyUsage: "2.5.29.37",
  codeSigning: "1.3.6.1.5.5.7.3.3",
  ecdsaWithSha256: "1.2.840.10045.4.3.2",
  ed25519: "1.3.101.112",
  rsassaPss: "1.2.840.113549.1.1.10",
  mgf1: "1.2.840.113549.1.1.8",
  sha256: "2.16.840.1.101.3.4.2.1",
};

const VERSION_3 = 2;
const DIGITAL_SIGNATURE = { bits: Uint8Array.of(0x80), unused: 7 };

export interface CertificateTerms {
  commonName: string;
  notBefore: Date;
  notAfter: Date;
}

/** A code-signing certificate, as PEM. It needs only a signature, so the key may be in Vault. */
export async function selfSignedCertificate(signer: Signer, terms: CertificateTerms): Promise<string> {
  const name = der.sequence(der.set(der.sequence(der.oid(OIDS.commonName), der.text(terms.commonName))));
  const body = der.sequence(
    der.tagged(0, der.integer(VERSION_3)),
    der.integer(BigInt(`0x1${randomBytes(15).toString("hex")}`)),
    signatureAlgorithm(signer.key),
    name,
    der.sequence(der.time(terms.notBefore), der.time(terms.notAfter)),
    name,
    subjectPublicKey(signer.key),
    der.tagged(3, codeSigningExtensions()),
  );
  return signed("CERTIFICATE", body, signer);
}

/** A certificate and a request for one end alike: the body, the algorithm and the signature. */
export async function signed(label: string, body: der.Value, signer: Signer): Promise<string> {
  const signature = der.bits(await signer.sign(der.encode(body)));
  return toPem(label, der.encode(der.sequence(body, signatureAlgorithm(signer.key), signature)).toString("base64"));
}

export function subjectPublicKey(key: PublicKey): der.Value {
  return der.decode(toKeyObject(key).export({ type: "spki", format: "der" }));
}

export function codeSigningExtensions(): der.Value {
  return der.sequence(
    extension(OIDS.keyUsage, der.bits(DIGITAL_SIGNATURE.bits, DIGITAL_SIGNATURE.unused), { critical: true }),
    extension(OIDS.extendedKeyUsage, der.sequence(der.oid(OIDS.codeSigning)), { critical: false }),
    extension(OIDS.basicConstraints, der.sequence(), { critical: true }),
  );
}

function extension(id: string, value: der.Value, { critical }: { critical: boolean }): der.Value {
  return der.sequence(der.oid(id), ...(critical ? [der.truth()] : []), der.octets(der.encode(value)));
}

/** The scheme that a `Signer` uses for this key. */
function signatureAlgorithm({ keytype }: PublicKey): der.Value {
  if (keytype === "ed25519") return der.algorithm(OIDS.ed25519);
  if (keytype !== "rsa") return der.algorithm(OIDS.ecdsaWithSha256);
  const hash = der.algorithm(OIDS.sha256, der.nothing());
  const mask = der.algorithm(OIDS.mgf1, hash);
  const parameters = der.sequence(der.tagged(0, hash), der.tagged(1, mask), der.tagged(2, der.integer(32)));
  return der.algorithm(OIDS.rsassaPss, parameters);
}
