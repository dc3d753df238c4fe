// How roles store what they remember of releases. No other code knows the shapes that earlier releases of tufseal wrote.
import { dictionary, isObject, type Json, type JsonObject } from "../json.ts";
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { asMemberships, EXTENSION, withExtension } from "../metadata/extension.ts";
import { asCount, asList, asObject, asText, asTexts } from "../metadata/lenient.ts";
import { type DraftMembership, promotionOf } from "../metadata/target-fields.ts";
import { prefixFolder, projectFor } from "./project.ts";

/** A role's record that a target or a release is no longer listed. */
export interface Removal extends JsonObject {
  /** A target's name; or a folder, which ends in a slash, with `/` for every name. For `pruned`, the project. */
  key: string;
  /**
   * `target` and `release` say what `revoke` named. `replaced` is other content under the same name. `moved` is the
   * same for a name that is meant to move, and lasts only as long as the release. `pruned` is the work of `keep`.
   */
  cause: "target" | "release" | "replaced" | "moved" | "pruned";
  /** The first digits of the removed bytes' hash. Absent in a record about a folder. */
  sha256?: string;
  /** The same, for a target that another tool listed without SHA-256. */
  sha512?: string;
  release?: string;
  project?: string;
  /** The `order` that the target had in the release. */
  order?: number;
  at?: string;
  reason?: string;
  /** The first digits of the SHA-256 of each reason that was corrected. */
  former_reasons?: string[];
  /** For `moved`: the target as the release signed it. */
  entry?: TargetEntry;
  /** For a promoted copy, and its channel: the names had no version in them. */
  stripped?: true;
  /** For a channel's installer: where it downloaded from. */
  installer?: string;
}

const WITHDRAWN: readonly unknown[] = ["target", "release", "replaced"];
const known = new WeakMap<Targets, readonly Removal[]>();

/** A release with no name is called by the time, which differs in each run of its job. */
export function isNamedRelease(name: string): boolean {
  return !/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/.test(name);
}

export function removalsOf(body: Targets): readonly Removal[] {
  const removals = known.get(body) ?? readRemovals(asObject(body[EXTENSION]));
  known.set(body, removals);
  return removals;
}

/** The body with exactly these records. */
export function withRemovals(body: Targets, removals: readonly Removal[]): Targets {
  const withCause = (...causes: unknown[]) => removals.filter(({ cause }) => causes.includes(cause));
  return withExtension(body, {
    withdrawn: byKey(withCause(...WITHDRAWN), ({ key, ...record }) => record),
    moved: byKey(withCause("moved"), ({ key, ...record }) => record),
    // Only the names, since this list grows with every release.
    retired: byKey(withCause("pruned"), ({ release = "" }) => release),
    revoked: undefined,
    replaced: undefined,
  });
}

/** For a role's next version. */
export function inCurrentShape(body: Targets): Targets {
  const { revoked, replaced } = asObject(body[EXTENSION]);
  return revoked || replaced ? withRemovals(body, removalsOf(body)) : body;
}

/** The records as a pending change's digest covers them. Changes that are stored already fix this form. */
export function removalsForDigest(body: Targets): JsonObject {
  const covered = removalsOf(body).filter(({ key, cause, release = "" }) => {
    return cause !== "pruned" && (key !== "/" || isNamedRelease(release));
  });
  return byKey(covered, ({ key, order, ...record }) => record) ?? {};
}

/** The project that a target was signed for. Undefined if that was not recorded. */
export function recordedProject(entry: TargetEntry, membership: DraftMembership, name: string): string | undefined {
  const { project, prefix } = membership;
  const ofDraft = prefix === undefined ? undefined : projectFor(membership.name, [name], prefixFolder(prefix));
  return promotionOf(entry)?.to ?? project ?? ofDraft;
}

function readRemovals(own: JsonObject): Removal[] {
  const records = (field: Json | undefined) =>
    Object.entries(asObject(field)).flatMap(([key, list]) => asList(list, (record) => ({ ...record, key })) ?? []);
  const withdrawn = records(own.withdrawn).filter((one) => isRemoval(one, WITHDRAWN));
  const moved = records(own.moved).filter((one) => isRemoval(one, ["moved"]));
  const pruned = Object.entries(asObject(own.retired)).flatMap(([key, names]) =>
    asTexts(names).map((release): Removal => ({ key, cause: "pruned", release })),
  );
  return [...withOlderLists(withdrawn, own), ...moved.filter(({ entry }) => isEntry(entry)), ...pruned];
}

/** `revoked` and `replaced` listed the last hundred of each. They give a record its order, or stand in for a record. */
function withOlderLists(withdrawn: Removal[], own: JsonObject): Removal[] {
  const add = (removal: Removal, isSame: (one: Removal) => boolean): void => {
    const same = withdrawn.filter(isSame);
    if (same.length === 0) withdrawn.push(removal);
    for (const one of same) one.order ??= removal.order;
  };
  for (const note of asList(own.revoked, (one) => one) ?? []) {
    const [target, release, order] = [asText(note.target), asText(note.release), asCount(note.order)];
    if (target) add({ key: target, cause: "target" }, ({ key, cause }) => key === target && cause === "target");
    if (release)
      add({ key: "/", cause: "release", release, order }, (one) => one.release === release && one.cause !== "replaced");
  }
  for (const { name: release, order } of asMemberships(own.replaced))
    add({ key: "/", cause: "replaced", release, order }, (one) => one.release === release && one.cause === "replaced");
  return withdrawn;
}

function isRemoval(value: JsonObject, causes: readonly unknown[]): value is Removal {
  const { cause, sha256, sha512, release, project, order, at, reason } = value;
  const hasTexts = [sha256, sha512, release, project, at, reason].every(
    (one) => one === undefined || typeof one === "string",
  );
  return causes.includes(cause) && hasTexts && (order === undefined || typeof order === "number");
}

function isEntry(value: Json | undefined): boolean {
  return isObject(value) && typeof value.length === "number" && typeof asObject(value.hashes).sha256 === "string";
}

function byKey(removals: readonly Removal[], stored: (removal: Removal) => Json): JsonObject | undefined {
  const lists = dictionary<Json[]>();
  for (const removal of removals) {
    const list = lists[removal.key] ?? [];
    list.push(stored(removal));
    lists[removal.key] = list;
  }
  return removals.length > 0 ? lists : undefined;
}
