import { randomBytes } from "node:crypto";
import { TufsealError } from "../errors.ts";
import type { Root } from "../metadata/documents.ts";
import { logListingOf, withLogListing } from "../metadata/log-listing.ts";
import { fingerprint, type PublicKey } from "../metadata/public-key.ts";
import type { ConfigKeys } from "./wanted-keys.ts";

/** The root with the log that the config wants. Its key stays at the version that the root lists, until `rotate`. */
export function withConfiguredLog(root: Root, ref: string | undefined, keys: ConfigKeys): Root {
  const listed = logListingOf(root);
  if (!ref) return listed?.key ? withLogListing(root, { origin: listed.origin }) : root;
  const versions = keys.get(ref) ?? [];
  if (versions.some(({ key }) => listed?.key && fingerprint(key) === fingerprint(listed.key))) return root;
  return withHistoryKey(root, ref, versions[0]?.key);
}

export function withHistoryKey(root: Root, ref: string, key: PublicKey | undefined): Root {
  if (key?.keytype !== "ed25519") {
    const fix = `name a new one, and make it with "tufseal key generate REF --key-type ed25519"`;
    throw new TufsealError("config", `the history key ${ref} is not an Ed25519 key, which checkpoints need: ${fix}`);
  }
  const origin = logListingOf(root)?.origin ?? `tufseal/${randomBytes(16).toString("hex")}`;
  return withLogListing(root, { origin, key: { keytype: key.keytype, scheme: key.scheme, keyval: key.keyval } });
}
