import { TufsealError } from "../../errors.ts";
import type { Settings } from "../../schema/settings.ts";
import type { StorePath } from "../store.ts";

/** Metadata under its version, or an artifact under its hash. */
const NEVER_CHANGES = /^metadata\/\d+\.[^/]+$|^targets\/(.+\/)?[0-9a-f]{64}\.[^/]+$/;

/** No type that a browser runs: a release must not become a page of the bucket's site. */
const TYPES = new Map([
  ["json", "application/json"],
  ["txt", "text/plain"],
  ["gz", "application/gzip"],
  ["tgz", "application/gzip"],
  ["bz2", "application/x-bzip2"],
  ["xz", "application/x-xz"],
  ["zst", "application/zstd"],
  ["tar", "application/x-tar"],
  ["zip", "application/zip"],
  ["jar", "application/java-archive"],
  ["apk", "application/vnd.android.package-archive"],
  ["deb", "application/vnd.debian.binary-package"],
  ["rpm", "application/x-rpm"],
  ["wasm", "application/wasm"],
]);

export type Encryption = ReturnType<typeof encryptionOf>;

export function encryptionOf({ s3 = {} }: Settings) {
  const { sse_kms_key_id: SSEKMSKeyId, server_side_encryption: asked } = s3;
  if (SSEKMSKeyId && asked === "AES256")
    throw new TufsealError("usage", "`s3.sse_kms_key_id` needs `s3.server_side_encryption` to be aws:kms, or unset");
  return { ServerSideEncryption: asked ?? (SSEKMSKeyId ? ("aws:kms" as const) : undefined), SSEKMSKeyId };
}

/** For each request that starts an object. S3 refuses the encryption headers on a part. */
export function headersFor(path: StorePath, encryption: Encryption) {
  return {
    ...encryption,
    ContentType: TYPES.get(path.slice(path.lastIndexOf(".") + 1).toLowerCase()) ?? "application/octet-stream",
    CacheControl: NEVER_CHANGES.test(path) ? "max-age=31536000, immutable" : "no-store",
  };
}
