// Sigstore's bundle, version 0.3: an in-toto statement in a DSSE envelope, signed with a bare key.
import { createHash } from "node:crypto";
import { looseJson } from "../artifacts/images/manifest.ts";
import { isObject, type JsonObject } from "../json.ts";
import type { Signer } from "../keys/signer.ts";
import { type PublicKey, toKeyObject, verifySignature } from "../metadata/public-key.ts";

export const BUNDLE_TYPE = "application/vnd.dev.sigstore.bundle.v0.3+json";
const PAYLOAD_TYPE = "application/vnd.in-toto+json";

export interface Subject {
  name?: string;
  sha256: string;
}

/** What a statement says of its subjects. */
export interface Claim {
  predicateType: string;
  predicate: JsonObject;
}

export function statementOf(subjects: readonly Subject[], { predicateType, predicate }: Claim): Buffer {
  const subject = subjects.map(({ name, sha256 }) => ({ name, digest: { sha256 } }));
  return Buffer.from(JSON.stringify({ _type: "https://in-toto.io/Statement/v1", subject, predicateType, predicate }));
}

export async function signBundle(statement: Buffer, signer: Signer): Promise<Buffer> {
  const der = toKeyObject(signer.key).export({ type: "spki", format: "der" });
  const sig = Buffer.from(await signer.sign(signedBytes(statement))).toString("base64");
  const bundle = {
    mediaType: BUNDLE_TYPE,
    verificationMaterial: { publicKey: { hint: createHash("sha256").update(der).digest("base64") } },
    dsseEnvelope: { payload: statement.toString("base64"), payloadType: PAYLOAD_TYPE, signatures: [{ sig }] },
  };
  return Buffer.from(`${JSON.stringify(bundle)}\n`);
}

/** Undefined for anything that is not a bundle. */
export function readBundle(bytes: Buffer): { statement: Buffer; isSignedBy(key: PublicKey): boolean } | undefined {
  const envelope = looseJson(bytes)?.dsseEnvelope;
  if (!isObject(envelope) || envelope.payloadType !== PAYLOAD_TYPE) return undefined;
  const { payload, signatures } = envelope;
  const sig = Array.isArray(signatures) && isObject(signatures[0]) ? signatures[0].sig : undefined;
  if (typeof payload !== "string" || typeof sig !== "string") return undefined;
  const statement = Buffer.from(payload, "base64");
  return { statement, isSignedBy: (key) => verifySignature(key, signedBytes(statement), Buffer.from(sig, "base64")) };
}

/** DSSE's pre-authentication encoding. */
function signedBytes(statement: Buffer): Buffer {
  return Buffer.concat([Buffer.from(`DSSEv1 ${PAYLOAD_TYPE.length} ${PAYLOAD_TYPE} ${statement.length} `), statement]);
}
