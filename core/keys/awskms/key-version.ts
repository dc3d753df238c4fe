import { createHash, createPublicKey } from "node:crypto";
import type { KeySpec } from "@aws-sdk/client-kms";
import { TufsealError } from "../../errors.ts";
import { checkedSigner } from "../checked-signer.ts";
import { publicKeyOf } from "../local/pem.ts";
import type { KeyVersion } from "../signer.ts";
import { type KmsClient, unlessKind } from "./client.ts";
import { onceVisible } from "./lag.ts";
import type { KmsName } from "./name.ts";

/** By tufseal's name for the type. */
export const KEY_SPECS: Record<string, KeySpec> = {
  "ecdsa-p256": "ECC_NIST_P256",
  "rsa-2048": "RSA_2048",
  "rsa-3072": "RSA_3072",
  "rsa-4096": "RSA_4096",
};

/** Each version is a KMS key of its own. */
export interface KmsVersion extends KeyVersion {
  arn: string;
}

/** `isNew` says that this run has just given the key its alias. */
export async function readVersion(
  client: KmsClient,
  name: KmsName,
  KeyId: string,
  version: number,
  isNew = false,
): Promise<KmsVersion> {
  const source = `awskms:${name.keyId}`;
  const reply = await client.call("GetPublicKey", name, (kms, how) => kms.getPublicKey({ KeyId }, how));
  const { KeyId: arn = KeyId, PublicKey: der, KeyUsage: usage } = reply;
  const spec = reply.KeySpec ?? reply.CustomerMasterKeySpec;
  if (!der || usage !== "SIGN_VERIFY" || !Object.values(KEY_SPECS).some((one) => one === spec)) {
    const fix = `use a SIGN_VERIFY key of ${Object.values(KEY_SPECS).join(", ")}`;
    throw new TufsealError("key", `${source} is ${spec} for ${usage}, so it cannot sign here: ${fix}`);
  }
  const object = createPublicKey({ key: Buffer.from(der), format: "der", type: "spki" });
  const key = publicKeyOf({ source, certificates: [] }, object);
  const SigningAlgorithm = key.keytype === "rsa" ? "RSASSA_PSS_SHA_256" : "ECDSA_SHA_256";
  const sign = async (message: Uint8Array) => {
    // By digest, as KMS takes only 4 KB.
    const Message = createHash("sha256").update(message).digest();
    const request = { Message, MessageType: "DIGEST", SigningAlgorithm } as const;
    const signBy = (KeyId: string) => client.call("Sign", name, (kms, how) => kms.sign({ ...request, KeyId }, how));
    const signOnce = async () => {
      // By ARN, as the alias may have moved since. A policy on kms:RequestAlias allows only the alias.
      const byArn = signBy(arn);
      const reply = name.alias
        ? ((await byArn.catch(unlessKind("AccessDeniedException"))) ?? (await signBy(KeyId)))
        : await byArn;
      if ((reply.KeyId ?? arn) === arn) return reply.Signature ?? new Uint8Array();
      if (!isNew) throw new TufsealError("key", `${source} was rotated while this job ran: run it again`);
    };
    return onceVisible(client.host, `the key ${arn}`, signOnce, { mayBeDenied: isNew });
  };
  return { version, key, signer: checkedSigner(source, key, sign, { anySalt: true }), arn };
}
