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
