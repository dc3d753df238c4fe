import type { JsonObject } from "../json.ts";
import type { Root } from "./documents.ts";
import { EXTENSION, withExtension } from "./extension.ts";
import { asObject, asText } from "./lenient.ts";
import type { PublicKey } from "./public-key.ts";

/** What a root says of the repository's log. It is no role, since python-tuf refuses a root with a fifth one. */
export interface LogListing extends JsonObject {
  /** The log's name. It stays while the log is off, so that the log can go on later. */
  origin: string;
  /** Absent while the log is off. */
  key?: PublicKey;
}

export function logListingOf(root: Root | undefined): LogListing | undefined {
  const { origin, key } = asObject(asObject(root?.[EXTENSION]).history);
  if (typeof origin !== "string" || !/^[!-*,-~]{1,200}$/.test(origin)) return undefined;
  const { keytype, keyval } = asObject(key);
  const isUsable = keytype === "ed25519" && /^[0-9a-f]{64}$/.test(asText(asObject(keyval).public) ?? "");
  return { origin, key: isUsable ? (key as PublicKey) : undefined };
}

export function withLogListing(root: Root, history: LogListing | undefined): Root {
  return withExtension(root, { history });
}
