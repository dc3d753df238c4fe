import { TufsealError } from "../../errors.ts";
import { DOWNLOADS, indexRank, nameOfDownload } from "../../metadata/download-names.ts";
import type { Settings } from "../../schema/settings.ts";
import type { StorePath } from "../store.ts";

/** Metadata under its version, an artifact under its hash, or a part of the log. */
const NEVER_CHANGES = /^metadata\/\d+\.[^/]+$|^targets\/(.+\/)?[0-9a-f]{64}\.[^/]+$|^history\/(\d+\/)?(tile|changes)\//;
const CHECKPOINT = /^history\/(\d+\/)?checkpoint$/;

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

const TEXT = "text/plain; charset=utf-8";
const TEXT_NAMES = /(^|\/)(InRelease|Release|Packages|Sources|README|LICENSE|\w+SUMS)$/;

/** A page becomes a download only with consent. XML has no type here, since a browser would run a script in it. */
const DOWNLOAD_TYPES = new Map([
  ...TYPES,
  ...["txt", "md", "sh", "ps1", "asc", "pem", "sha256", "sha512"].map((ending) => [ending, TEXT] as const),
  ["html", "text/html; charset=utf-8"],
  ["htm", "text/html; charset=utf-8"],
  ["xhtml", "application/xhtml+xml"],
  ["svg", "image/svg+xml"],
  ["css", "text/css"],
  ["js", "text/javascript"],
  ["mjs", "text/javascript"],
  ["png", "image/png"],
  ["jpg", "image/jpeg"],
  ["jpeg", "image/jpeg"],
  ["gif", "image/gif"],
  ["ico", "image/vnd.microsoft.icon"],
  ["pdf", "application/pdf"],
  ["yaml", "application/yaml"],
  ["yml", "application/yaml"],
  ["whl", "application/zip"],
  ["dmg", "application/x-apple-diskimage"],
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
  if (path.startsWith(DOWNLOADS)) return { ...encryption, ...downloadHeaders(nameOfDownload(path)) };
  return {
    ...encryption,
    ContentType: CHECKPOINT.test(path)
      ? "text/plain; charset=utf-8"
      : (TYPES.get(endingOf(path)) ?? "application/octet-stream"),
    CacheControl: NEVER_CHANGES.test(path) ? "max-age=31536000, immutable" : "no-store",
  };
}

/** A cache must ask for an index each time: an old one would name files that are gone, or that have other hashes. */
function downloadHeaders(name: string) {
  return {
    ContentType: TEXT_NAMES.test(name) ? TEXT : (DOWNLOAD_TYPES.get(endingOf(name)) ?? "application/octet-stream"),
    CacheControl: indexRank(name) > 0 ? "no-cache" : "max-age=60",
  };
}

function endingOf(path: string): string {
  return path.slice(path.lastIndexOf(".") + 1).toLowerCase();
}
