import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Document } from "../../metadata/documents.ts";

export function checkSize(role: string, { bytes }: Document): void {
  const most = role === "root" ? LIMITS.writtenRootBytes : LIMITS.metadataBytes;
  if (bytes.length <= most) return;
  const cure = role === "root" ? "list fewer keys" : role === "snapshot" ? "use fewer bins" : "spread it over bins";
  throw new TufsealError("limit", `role ${role} would be ${bytes.length} bytes, over the limit of ${most}: ${cure}`);
}
