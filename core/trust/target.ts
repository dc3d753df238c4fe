import { isObject, type Json, type JsonObject } from "../json.ts";
import { toJsonText } from "../metadata/canonical.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import {
  draftsOf,
  isExecutable,
  isStored,
  membershipsOf,
  promotionOf,
  TARGET_FIELD,
} from "../metadata/target-fields.ts";
import type { Target } from "../results.ts";
import { type Found, ownerOf } from "./lookup.ts";

export function toTarget({ name, entry, step }: Found): Target {
  // Another tool's bins keep their own names.
  return targetOf(name, entry, step.role.startsWith(`${ownerOf(step)}-`) ? ownerOf(step) : step.role);
}

/** A role's entry as results show it. */
export function targetOf(name: string, entry: TargetEntry, role: string): Target {
  const { [TARGET_FIELD]: _, ...custom } = isObject(entry.custom) ? entry.custom : {};
  const drafts = draftsOf(entry).map((draft) => draft.name);
  const promotion = promotionOf(entry);
  return {
    name,
    length: entry.length,
    hashes: entry.hashes,
    role,
    releases: membershipsOf(entry).map((membership) => membership.name),
    ...(drafts.length > 0 && { drafts }),
    ...(promotion && !promotion.installer && { promotedFrom: promotion.from }),
    stored: isStored(entry),
    ...(isExecutable(entry) && { executable: true }),
    ...(Object.keys(custom).length > 0 && { custom: withoutBigIntegers(custom) as JsonObject }),
  };
}

/** `JSON.stringify` refuses them, so they are given as text. */
function withoutBigIntegers(value: Json | undefined): Json | undefined {
  if (typeof value === "bigint") return toJsonText(value);
  if (Array.isArray(value)) return value.map((item) => withoutBigIntegers(item) ?? null);
  return isObject(value)
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withoutBigIntegers(item)]))
    : value;
}
