import type { JsonObject } from "../json.ts";
import type { TargetEntry } from "./documents.ts";
import type { Membership } from "./extension.ts";
import type { Value } from "./lenient.ts";
import { asCount, asList, asObject, asText, asTexts } from "./lenient.ts";

/** tufseal's key in a target's `custom` field. */
export const TARGET_FIELD = "tufseal";

/** A target's place in a release. */
export interface SignedMembership extends Membership {
  /** When it was signed. */
  signed?: string;
  /** The prefix that it was signed under, with `{release}` where that has the release's name. */
  project?: string;
}

/** A target's place in a release that is not published yet, and what its job asked `publish` to retire. */
export interface DraftMembership extends SignedMembership {
  keep?: number;
  keep_per?: "major" | "minor";
  /** Stands in for `project` in drafts that have none. */
  prefix?: string;
  /** Its `order` is one that the release had before, and stays when it is published. */
  restored?: true;
}

/** The release that a channel holds or held. */
export interface Held extends JsonObject {
  /** The folder that the channel's prefix stands for. */
  project: string;
  name: string;
  /** The patterns that chose its files. */
  paths?: string[];
}

/** Where a promoted copy comes from. A copy of a copy names the first. */
export interface Promotion extends JsonObject {
  from: string;
  role: string;
  /** The channel's prefix. */
  to: string;
  paths?: string[];
  /** What the channel held before. */
  previous?: Held;
  /** The folder that the channel's prefix stands for, where the copy's name does not tell. */
  project?: string;
  /** The channel's names have no version in them. */
  stripped?: true;
  /** For a script that tufseal wrote, which has no original: where it downloads from, and how many copies it came with. */
  installer?: { url: string; copies: number };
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
  const all = asList(value, ({ name, order, signed, project, keep, keep_per, prefix, restored }) => {
    const membership: DraftMembership = { name: asText(name) ?? "", order: asCount(order) ?? 0 };
    if (typeof signed === "string") membership.signed = signed;
    if (typeof project === "string") membership.project = project;
    if (keep_per === "major" || keep_per === "minor") membership.keep_per = keep_per;
    if (restored === true) membership.restored = true;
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
  const { from, role, to, paths, previous, project: folder, stripped, installer } = asObject(fieldsOf(entry).promoted);
  if (typeof from !== "string") return undefined;
  const asPaths = (value: Value): string[] | undefined => (value ? asTexts(value) : undefined);
  const { project, name, paths: earlier } = asObject(previous);
  const held = typeof name === "string" ? { project: asText(project) ?? "", name, paths: asPaths(earlier) } : undefined;
  const { url, copies } = asObject(installer);
  return {
    ...{ from, role: asText(role) ?? "", to: asText(to) ?? "", paths: asPaths(paths), previous: held },
    ...(typeof folder === "string" && { project: folder }),
    ...(stripped === true && { stripped }),
    ...(typeof url === "string" && { installer: { url, copies: asCount(copies) ?? 0 } }),
  };
}

export function isInstaller(entry: TargetEntry): boolean {
  return promotionOf(entry)?.installer !== undefined;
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
