import { createHash, getFips, type Hash } from "node:crypto";
import { PutObjectCommand, type PutObjectCommandInput } from "@aws-sdk/client-s3";
import type { StorePath } from "../store.ts";
import { type Encryption, headersFor } from "./headers.ts";

export type Condition = Pick<PutObjectCommandInput, "IfMatch" | "IfNoneMatch">;

/** For `Content-MD5`, which a bucket with Object Lock wants on every write. Node in FIPS mode has no MD5. */
export function startMd5(): Hash | undefined {
  return getFips() ? undefined : createHash("md5");
}

export function putCommand(
  object: { Bucket: string; Key: string },
  path: StorePath,
  Body: Uint8Array,
  condition: Condition,
  encryption: Encryption,
) {
  const ContentMD5 = startMd5()?.update(Body).digest("base64");
  return new PutObjectCommand({ ...object, ...headersFor(path, encryption), ...condition, Body, ContentMD5 });
}
