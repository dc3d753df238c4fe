import { createPrivateKey, createPublicKey, type KeyObject, X509Certificate } from "node:crypto";
import { hasCode, TufsealError } from "../../errors.ts";
import { toPublicKey } from "../../metadata/listed-key.ts";
import { CERTIFICATE_FIELD, type PublicKey, toKeyObject } from "../../metadata/public-key.ts";
import { pemOfJsonKey } from "./json-keys.ts";
import { toPem } from "./to-pem.ts";

interface Block {
  label: string;
  /** `DEK-Info` of OpenSSL's older encryption; `role` and `gun` in Notary's files. */
  headers: Map<string, string>;
  /** The block alone, as OpenSSL reads it. */
  pem: string;
}

/** What a PEM text holds: at most one key, as any of a private key, a public key and a certificate chain. */
export interface PemKey {
  /** Names the text in errors. */
  source: string;
  privateKey?: { pem: string; encrypted: boolean; notaryRole?: string };
  publicKey?: KeyObject;
  certificates: X509Certificate[];
}

const MOST_BLOCKS = 32;
const PRIVATE_LABEL = /^((RSA|EC|ENCRYPTED) )?PRIVATE KEY$/;
const PUBLIC_LABEL = /^(RSA )?PUBLIC KEY$/;

export function parsePem(content: string, source: string): PemKey {
  const text = pemOfJsonKey(content, source);
  if (/^\s*(-----BEGIN OPENSSH |ssh-|ecdsa-sha2-|-----BEGIN PGP )/.test(text)) {
    throw new TufsealError("key", `${source} is an OpenSSH or PGP key: give a PKCS#8 PEM key, or run "key generate"`);
  }
  const blocks = blocksOf(text, source);
  const [secret, ...moreSecret] = blocks.filter(({ label }) => PRIVATE_LABEL.test(label));
  const [open, ...moreOpen] = blocks.filter(({ label }) => PUBLIC_LABEL.test(label));
  const certificates = blocks.filter(({ label }) => label === "CERTIFICATE");
  if (moreSecret.length + moreOpen.length > 0) {
    throw new TufsealError("key", `${source} holds more than one key: keep each in a file of its own`);
  }
  if (!secret && !open && certificates.length === 0) {
    throw new TufsealError("key", `${source} holds no PEM private key, public key or certificate`);
  }
  return {
    source,
    privateKey: secret && {
      pem: secret.pem,
      encrypted: secret.label.startsWith("ENCRYPTED") || secret.headers.has("DEK-Info"),
      notaryRole: secret.headers.get("role"),
    },
    publicKey: open && decoded(source, "public key", () => createPublicKey(open.pem)),
    certificates: certificates.map(({ pem }) => decoded(source, "certificate", () => certificateIn(pem))),
  };
}

/** Also reads PEM that was indented, or flattened to one line by a secret store, with spaces or with `\n`. */
function blocksOf(text: string, source: string): Block[] {
  const parts = text
    .replace(/(\\r)?\\n/g, "\n")
    .split("-----BEGIN ")
    .slice(1);
  if (parts.length > MOST_BLOCKS) throw new TufsealError("limit", `${source} holds over ${MOST_BLOCKS} PEM blocks`);
  return parts.map((part) => {
    const label = /^[A-Z0-9 ]{1,40}(?=-----)/.exec(part)?.[0] ?? "";
    const end = part.indexOf(`-----END ${label}-----`);
    if (!label || end < 0) throw new TufsealError("key", `${source} is cut short: a PEM block has no END line`);
    const headers = new Map<string, string>();
    let base64 = "";
    for (const line of part.slice(label.length + "-----".length, end).split("\n")) {
      const colon = line.indexOf(":");
      if (colon < 0) base64 += line.replace(/\s/g, "");
      else headers.set(line.slice(0, colon).trim(), line.slice(colon + 1).trim());
    }
    const cipher = headers.get("DEK-Info");
    return { label, headers, pem: toPem(label, base64, cipher && `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher}\n\n`) };
  });
}

/** OpenSSL's own messages help nobody, so they are dropped. */
function decoded<T>(source: string, what: string, decode: () => T): T {
  try {
    return decode();
  } catch {
    throw new TufsealError("key", `the ${what} in ${source} is damaged: restore it from a copy`);
  }
}

/** OpenSSL reads a certificate's key and dates only when asked. */
function certificateIn(pem: string): X509Certificate {
  const certificate = new X509Certificate(pem);
  if (!certificate.publicKey || Number.isNaN(Date.parse(certificate.validTo))) throw new Error("damaged");
  return certificate;
}

/** The private key of a text in which it is not encrypted. */
export function plainPrivateKey({ source, privateKey }: PemKey): KeyObject | undefined {
  if (!privateKey || privateKey.encrypted) return undefined;
  return decoded(source, "private key", () => createPrivateKey(privateKey.pem));
}

/** The text's key as TUF lists it, with its certificates. `known` is that key, public or private, once it is known. */
export function publicKeyOf(text: PemKey, known = text.publicKey ?? leafOf(text.certificates)?.publicKey): PublicKey {
  const { source, publicKey, certificates } = text;
  if (!known) throw new TufsealError("key", `${source} holds no public key`);
  const key = known.type === "private" ? createPublicKey(known) : known;
  const leaf = certificates.find((certificate) => sameKey(certificate.publicKey, key));
  if ((publicKey && !sameKey(publicKey, key)) || (certificates.length > 0 && !leaf)) {
    throw new TufsealError("key", `the certificate or public key in ${source} belongs to another key`);
  }
  const chain = leaf && [leaf, ...certificates.filter((other) => other !== leaf)].join("");
  try {
    return toPublicKey(uncompressed(key), chain);
  } catch (error) {
    throw hasCode(error, "key") ? new TufsealError("key", `${source}: ${error.message}`) : error;
  }
}

function leafOf(chain: X509Certificate[]): X509Certificate | undefined {
  return chain.find((one) => !chain.some((other) => other !== one && other.checkIssued(one))) ?? chain[0];
}

function sameKey(a: KeyObject, b: KeyObject): boolean {
  return a.asymmetricKeyType === b.asymmetricKeyType && a.equals(b);
}

/** Go's clients read neither compressed points nor spelt-out curve parameters. */
function uncompressed(key: KeyObject): KeyObject {
  if (key.asymmetricKeyDetails?.namedCurve !== "prime256v1") return key;
  return createPublicKey({ key: key.export({ format: "jwk" }), format: "jwk" });
}

export function certificateOf(key: PublicKey): string | undefined {
  const chain = key[CERTIFICATE_FIELD];
  return typeof chain === "string" ? chain : undefined;
}

/** What a `.pub` file holds: the key's certificates, or else the bare key. */
export function publicPem(key: PublicKey): string {
  return certificateOf(key) ?? toKeyObject(key).export({ type: "spki", format: "pem" }).toString();
}
