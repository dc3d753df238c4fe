import type { JsonObject } from "../json.ts";
import type { TargetEntry } from "./documents.ts";
import type { Membership } from "./extension.ts";
import type { Value } from "./lenient.ts";
import { asCount, asList, asObject, asText } from "./lenient.ts";

/** tufseal's key in a target's `custom` field. */
export const TARGET_FIELD = "tufseal";

/** A target's place in a release. */
export interface SignedMembership extends Membership {
  /** When it was signed. */
  signed?: string;
}

/** A target's place in a release that is not published yet, and what its job asked `publish` to retire. */
export interface DraftMembership extends SignedMembership {
  keep?: number;
  prefix?: string;
}

/** Where a promoted copy comes from. A copy of a copy names the first. */
export interface Promotion extends JsonObject {
  from: string;
  role: string;
  /** The channel's prefix. */
  to: string;
}

interface TargetFields {
  releases?: SignedMembership[];
  drafts?: DraftMembership[];
  promoted?: Promotion;
  stored?: false;
  executable?: true;
}

function fieldsOf({ custom }: TargetEntry): JsonObject {
  return asObject(asObject(custom)[TARGET_FIELD]);
}

function readMemberships(value: Value): DraftMembership[] {
  const all = asList(value, ({ name, order, signed, keep, prefix }) => {
    const membership: DraftMembership = { name: asText(name) ?? "", order: asCount(order) ?? 0 };
    if (typeof signed === "string") membership.signed = signed;
    if (asCount(keep)) membership.keep = asCount(keep);
    if (typeof prefix === "string") membership.prefix = prefix;
    return membership;
  });
  return all?.filter(({ name }) => name !== "") ?? [];
}

export function membershipsOf(entry: TargetEntry): SignedMembership[] {
  return readMemberships(fieldsOf(entry).releases);
}

export function draftsOf(entry: TargetEntry): DraftMembership[] {
  return readMemberships(fieldsOf(entry).drafts);
}

/** The releases that hold a target, published or not. */
export function releasesAndDrafts(entry: TargetEntry): SignedMembership[] {
  return [...membershipsOf(entry), ...draftsOf(entry)];
}

export function isOnlyInDrafts(entry: TargetEntry): boolean {
  return draftsOf(entry).length > 0 && membershipsOf(entry).length === 0;
}

export function promotionOf(entry: TargetEntry): Promotion | undefined {
  const { from, role, to } = asObject(fieldsOf(entry).promoted);
  return typeof from === "string" ? { from, role: asText(role) ?? "", to: asText(to) ?? "" } : undefined;
}

/** False for a target that was signed without being uploaded. */
export function isStored(entry: TargetEntry): boolean {
  return fieldsOf(entry).stored !== false;
}

/** The only part of a file's mode that is signed. */
export function isExecutable(entry: TargetEntry): boolean {
  return fieldsOf(entry).executable === true;
}

/** The entry with these fields set, or removed where undefined or empty. */
export function withTargetFields(entry: TargetEntry, fields: TargetFields): TargetEntry {
  const kept = { ...fieldsOf(entry) };
  for (const [name, value] of Object.entries(fields)) {
    if (value !== undefined && !(Array.isArray(value) && value.length === 0)) kept[name] = value;
    else if (name in kept) delete kept[name];
  }
  return { ...entry, custom: { ...asObject(entry.custom), [TARGET_FIELD]: kept } };
}

/** The entry without its place in a release or draft. Undefined if that was its last. */
export function withoutRelease(entry: TargetEntry, release: string): TargetEntry | undefined {
  const isOther = ({ name }: Membership): boolean => name !== release;
  const [releases, drafts] = [membershipsOf(entry).filter(isOther), draftsOf(entry).filter(isOther)];
  return releases.length + drafts.length > 0 ? withTargetFields(entry, { releases, drafts }) : undefined;
}
