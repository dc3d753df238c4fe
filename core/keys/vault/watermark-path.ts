import type { VaultSettings } from "../../schema/settings.ts";

/** The KV engine that holds the watermarks which no setting places elsewhere. */
export const WATERMARK_MOUNT = "secret";

/** A `vault:` key as `MOUNT/NAME`, which no other key in its namespace shares. */
export function transitName(ref: string, { mount = "transit" }: Pick<VaultSettings, "mount"> = {}): string {
  return `${mount.replace(/^\/+|\/+$/g, "")}/${ref.slice("vault:".length)}`;
}

/** The API's path of the watermark that belongs to a timestamp key. */
export function defaultWatermark(transitName: string): string {
  return `${WATERMARK_MOUNT}/data/tufseal/${transitName}`;
}

/** The API's path of the log's head: beside the watermark that a setting names, or else where this key's would be. */
export function logHeadPath(ref: string, vault: Pick<VaultSettings, "mount" | "watermark"> = {}): string {
  if (typeof vault.watermark !== "string") return defaultWatermark(transitName(ref, vault));
  const path = vault.watermark.replace(/^\/+|\/+$/g, "");
  return `${path.includes("/data/") ? path : path.replace("/", "/data/")}-history`;
}
