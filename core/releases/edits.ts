import { dictionary, isObject, type JsonObject } from "../json.ts";
import { sameJson } from "../metadata/canonical.ts";
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { draftsOf, isExecutable, membershipsOf, TARGET_FIELD, withTargetFields } from "../metadata/target-fields.ts";
import { recordKeeperOf, type Step } from "../trust/lookup.ts";
import { changedRemovals, isAboutFolder } from "./removals.ts";
import { inCurrentShape, type Removal } from "./stored.ts";

/** What happens to one target. `Entry` is a target as the repository's dialect lists it. */
export type TargetEdit<Entry = TargetEntry> =
  { kind: "put"; role: string; name: string; entry: Entry } | { kind: "remove"; role: string; name: string };

export type ReleaseEdit = TargetEdit | { kind: "record" | "forget"; role: string; removal: Removal };

/** Edits, and the roles that they are made in. */
export class Edits {
  readonly list: ReleaseEdit[] = [];
  readonly steps: Step[] = [];

  /** Removes the target if there is no entry. */
  put(step: Step, name: string, entry: TargetEntry | undefined): void {
    const { role } = step;
    this.steps.push(step);
    this.list.push(entry ? { kind: "put", role, name, entry } : { kind: "remove", role, name });
  }

  record(step: Step, removal: Removal): void {
    const keeper = isAboutFolder(removal) ? recordKeeperOf(step) : step;
    this.steps.push(keeper);
    this.list.push({ kind: "record", role: keeper.role, removal });
  }

  forget(step: Step, removal: Removal): void {
    this.steps.push(step);
    this.list.push({ kind: "forget", role: step.role, removal });
  }
}

/** A role after the edits. Of two edits to one name, the later counts. */
export function edited(body: Targets, edits: readonly ReleaseEdit[]): Targets {
  const ofKind = (kind: string) => edits.flatMap((one) => ("removal" in one && one.kind === kind ? [one.removal] : []));
  const [added, dropped] = [ofKind("record"), ofKind("forget")];
  const next = added.length + dropped.length > 0 ? changedRemovals(body, added, dropped) : inCurrentShape(body);
  const ofTargets = edits.filter((one) => one.kind === "put" || one.kind === "remove");
  return { ...next, targets: editedTargets(body.targets, ofTargets) };
}

export function editedTargets<Entry>(targets: Record<string, Entry>, edits: readonly TargetEdit<Entry>[]) {
  if (edits.length === 0) return targets;
  const changed = dictionary(targets);
  for (const edit of edits) {
    if (edit.kind === "put") changed[edit.name] = edit.entry;
    else delete changed[edit.name];
  }
  return changed;
}

/** The entry without its place in these releases and their drafts. Undefined if it is in no other. */
export function withoutReleases(entry: TargetEntry, names: ReadonlySet<string>): TargetEntry | undefined {
  const drafts = draftsOf(entry).filter(({ name }) => !names.has(name));
  return withoutPublished(entry, names, drafts);
}

/** The same for `keep`, which never takes a draft's file. */
export function withoutPublished(entry: TargetEntry, names: ReadonlySet<string>, drafts = draftsOf(entry)) {
  const releases = membershipsOf(entry).filter(({ name }) => !names.has(name));
  return releases.length + drafts.length > 0 ? withTargetFields(entry, { releases, drafts }) : undefined;
}

/** A target's custom fields, without tufseal's own. */
export function customOf({ custom }: TargetEntry): JsonObject {
  const { [TARGET_FIELD]: _, ...fields } = isObject(custom) ? custom : {};
  return fields;
}

/** The first part of their content in which two entries differ. */
export function contentDifference(a: TargetEntry, b: TargetEntry): "bytes" | "mode" | "fields" | undefined {
  const shared = Object.keys(a.hashes).filter((algorithm) => algorithm in b.hashes);
  if (a.length !== b.length || shared.length === 0 || shared.some((one) => a.hashes[one] !== b.hashes[one]))
    return "bytes";
  if (isExecutable(a) !== isExecutable(b)) return "mode";
  return sameJson(customOf(a), customOf(b)) ? undefined : "fields";
}
