import type { JsonObject } from "../json.ts";

/** A small file that has been read already is both. */
export type Content = { file: string; size: number } | { bytes: Uint8Array };

/** Something to be signed: a file, or an image's manifest. */
export interface Artifact {
  name: string;
  content: Content;
  /** The hash that the content must have, where it is known beforehand. */
  sha256?: string;
  /** Undefined where the file system cannot tell. */
  executable?: boolean;
  custom?: JsonObject;
  /** Made by tufseal and hosted nowhere else, so it is uploaded even where the files are not. */
  alwaysStored?: true;
}

export function sizeOf(content: Content): number {
  return "file" in content ? content.size : content.bytes.length;
}

export interface Digest {
  sha256: string;
  length: number;
}
