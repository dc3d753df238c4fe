// Keys and signing for the simulator. Nothing here comes from core/, so the two cannot share a mistake.
import { constants, createHash, createPublicKey, generateKeyPairSync, type KeyObject, sign } from "node:crypto";

export type Fields = Record<string, unknown>;

export interface TestKey {
  id: string;
  listed: { keytype: string; scheme: string; keyval: { public: string } } & Fields;
  sign(message: Buffer): Buffer;
}

export const hashOf = (data: Uint8Array | string, algorithm = "sha256") =>
  createHash(algorithm).update(data).digest("hex");

export function canonicalText(value: unknown): string {
  if (typeof value === "string") return `"${value.replace(/["\\]/g, "\\$&")}"`;
  if (typeof value !== "object" || value === null) return String(value);
  if (Array.isArray(value)) return `[${value.map(canonicalText)}]`;
  const members = Object.entries(value).filter(([, member]) => member !== undefined);
  members.sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  return `{${members.map(([name, member]) => `${canonicalText(name)}:${canonicalText(member)}`)}}`;
}

export function signedFile(signed: unknown, keys: TestKey[]): Buffer {
  const message = Buffer.from(canonicalText(signed));
  const signatures = keys.map((key) => ({ keyid: key.id, sig: key.sign(message).toString("hex") }));
  return Buffer.from(JSON.stringify({ signatures, signed }));
}

/** `scheme` is as TUF spells it. `bits` applies to RSA. */
export function newKey(scheme = "ed25519", bits = 2048): TestKey {
  if (scheme === "ed25519") return keyFrom(generateKeyPairSync("ed25519").privateKey, scheme);
  if (scheme.startsWith("rsa")) return keyFrom(generateKeyPairSync("rsa", { modulusLength: bits }).privateKey, scheme);
  return keyFrom(generateKeyPairSync("ec", { namedCurve: `P-${scheme.slice(-3)}` }).privateKey, scheme);
}

export function keyFrom(key: KeyObject, scheme: string): TestKey {
  const spki = createPublicKey(key).export({ type: "spki", format: "der" });
  const pem = createPublicKey(key).export({ type: "spki", format: "pem" }).toString();
  const keytype = scheme === "ed25519" ? scheme : scheme.startsWith("rsa") ? "rsa" : "ecdsa";
  const listed = { keytype, scheme, keyval: { public: keytype === "ed25519" ? spki.toString("hex", 12) : pem } };
  const hash = keytype === "ed25519" ? null : `sha${scheme.slice(-3).replace("521", "512")}`;
  const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
  const options = { key, ...(scheme.startsWith("rsassa-pss") ? pss : {}) };
  return { id: hashOf(canonicalText(listed)), listed, sign: (message) => sign(hash, message, options) };
}

/** The same key, listed with other fields and under the ID that follows from them. */
export function relisted(key: TestKey, fields: Fields): TestKey {
  const listed = { ...key.listed, ...fields };
  return { ...key, listed, id: hashOf(canonicalText(listed)) };
}
