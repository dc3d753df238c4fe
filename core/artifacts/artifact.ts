import type { JsonObject } from "../metadata/json.ts";
import type { Upload } from "../stores/store.ts";

export type Content = Upload["content"];

/** Something to be signed: a file, or an image's manifest. */
export interface Artifact {
  name: string;
  content: Content;
  /** The hash that the content must have, where it is known beforehand. */
  sha256?: string;
  custom?: JsonObject;
}

export function sizeOf(content: Content): number {
  return "file" in content ? content.size : content.bytes.length;
}
