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

export function headersFor(path: StorePath) {
  return {
    ContentType: TYPES.get(path.slice(path.lastIndexOf(".") + 1).toLowerCase()) ?? "application/octet-stream",
    CacheControl: NEVER_CHANGES.test(path) ? "max-age=31536000, immutable" : "no-store",
  };
}
