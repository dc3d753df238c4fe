// A revocation remembers a short hash of each reason that it has had.
import { sha256 } from "../metadata/canonical.ts";
import { asTexts } from "../metadata/lenient.ts";
import type { Removal } from "./stored.ts";

const markOf = (reason: string): string => sha256(reason).slice(0, 16);

export function hadReason({ former_reasons }: Removal, reason: string): boolean {
  return asTexts(former_reasons).includes(markOf(reason));
}

export function withReason(removal: Removal, reason: string): Removal {
  const former = [...asTexts(removal.former_reasons), ...(removal.reason ? [markOf(removal.reason)] : [])];
  return { ...removal, reason, ...(former.length > 0 && { former_reasons: former }) };
}

/** Whether `corrected` is the same revocation as `record`, with a later reason. */
export function corrects(corrected: Removal, record: Removal): boolean {
  const isSame = (["key", "cause", "release", "at"] as const).every((field) => corrected[field] === record[field]);
  return isSame && (record.reason ? hadReason(corrected, record.reason) : !!corrected.reason);
}
