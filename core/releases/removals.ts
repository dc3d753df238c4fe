// What was revoked, replaced or pruned. The records are there so that an old job that runs again cannot put it back.
import { quoteName } from "../artifacts/names.ts";
import { canonical } from "../metadata/canonical.ts";
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { draftsOf, promotionOf, releasesAndDrafts } from "../metadata/target-fields.ts";
import type { Revocation } from "../results.ts";
import { type Found, recordKeeperOf, type Step } from "../trust/lookup.ts";
import { folderOf, projectFor } from "./project.ts";
import { type Removal, recordedProject, removalsOf, withRemovals } from "./stored.ts";

/** Why a release or a target is not there. */
export interface Gone {
  cause: "revoked" | "retired";
  /** Follows the name of what is gone. */
  words: string;
  removal: Removal;
}

type Grouped = Map<string | undefined, Removal[]>;
const indexes = new WeakMap<Targets, { byKey: Grouped; byRelease: Grouped }>();

function indexOf(body: Targets) {
  let index = indexes.get(body);
  if (!index) {
    const all = removalsOf(body);
    const named = all.filter(({ cause }) => cause !== "pruned");
    index = { byKey: grouped(named, ({ key }) => key), byRelease: grouped(all, ({ release }) => release) };
    indexes.set(body, index);
  }
  return index;
}

export function grouped<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export function isRevocation({ cause }: Removal): boolean {
  return cause === "target" || cause === "release";
}

export function isAboutFolder({ key, cause }: Removal): boolean {
  return cause === "pruned" || key.endsWith("/");
}

/** The target's name that a record is about, or the folder, which is empty for every name. */
export function subjectOf({ key, cause, release = "" }: Removal): string {
  return cause === "pruned" ? folderOf({ project: key, name: release }) : key === "/" ? "" : key;
}

export function removalsOfName(body: Targets, name: string): readonly Removal[] {
  return indexOf(body).byKey.get(name) ?? [];
}

export function removalsOfRelease(body: Targets, release: string): readonly Removal[] {
  return indexOf(body).byRelease.get(release) ?? [];
}

/** The records about the name itself, and those about these releases in a folder above it. */
export function removalsAbout(body: Targets, name: string, releases: readonly string[]): Removal[] {
  const above = releases
    .flatMap((release) => removalsOfRelease(body, release))
    .filter((one) => isAboutFolder(one) && name.startsWith(subjectOf(one)));
  return [...above, ...removalsOfName(body, name)];
}

/** The body with records added and dropped. Adding one that it has changes nothing. */
export function changedRemovals(body: Targets, added: readonly Removal[], dropped: readonly Removal[] = []): Targets {
  const all = new Map(removalsOf(body).map((one) => [canonical(one), one]));
  for (const one of dropped) all.delete(canonical(one));
  for (const one of added) all.set(canonical(one), one);
  return withRemovals(body, [...all.values()]);
}

export function shortHash({ hashes }: TargetEntry): string | undefined {
  return hashes.sha256?.slice(0, 16);
}

/** Whether the record is about the bytes that have these hashes. */
export function isOfBytes({ sha256, sha512 }: Removal, hashes: Partial<TargetEntry["hashes"]>): boolean {
  return !!(sha256 ? hashes.sha256?.startsWith(sha256) : sha512 && hashes.sha512?.startsWith(sha512));
}

/** How a copy was promoted, which its channel must still know once it has lost the copy. */
export function mannerOf(entry: TargetEntry): Pick<Removal, "stripped" | "installer"> {
  const { stripped, installer } = promotionOf(entry) ?? {};
  return { ...(stripped && { stripped }), ...(installer && { installer: installer.url }) };
}

/** The records for a target that goes: one for each release that it leaves, or one if it is in none. */
export function removalsFor({ name, entry }: Found, why: Pick<Removal, "cause" | "release" | "at" | "reason">) {
  const base: Removal = { ...why, key: name, sha256: shortHash(entry), ...mannerOf(entry) };
  if (!base.sha256) base.sha512 = entry.hashes.sha512?.slice(0, 16);
  const left = releasesAndDrafts(entry).filter((one) => one.name === (why.release ?? one.name));
  const records = left.map((one): Removal => {
    const project = recordedProject(entry, one, name) ?? projectFor(one.name, [name]);
    // A draft has no position yet, unless it has taken one back.
    const isNewDraft = draftsOf(entry).some((draft) => draft.name === one.name && !draft.restored);
    return { ...base, release: one.name, project, order: isNewDraft ? undefined : one.order };
  });
  return records.length > 0 ? records : [base];
}

/** The role that lists a target, and the one above it that keeps its records about folders. */
export function ownRoles(step: Step): Step[] {
  return [...new Set([step, recordKeeperOf(step)])];
}

export function whyGone(bodies: Iterable<Targets>, release: string): Gone | undefined {
  const records = [...bodies].flatMap((body) => removalsOfRelease(body, release));
  const whole = records.findLast(({ cause }) => cause === "release");
  const removal = whole ?? records.findLast(isRevocation) ?? records.find(({ cause }) => cause === "pruned");
  return removal && { cause: isRevocation(removal) ? "revoked" : "retired", words: wordsFor(removal), removal };
}

/** The newest revocation of a name that these roles cover and do not list. */
export function whyTargetGone(bodies: readonly Targets[], name: string): Removal | undefined {
  const last = bodies.flatMap((body) => removalsOfName(body, name).findLast(isRevocation) ?? []);
  return last.sort((a, b) => Date.parse(a.at ?? "0") - Date.parse(b.at ?? "0")).at(-1);
}

/** What happened, to follow the name of a target or a release. */
export function wordsFor({ cause, at, reason }: Removal): string {
  if (cause === "pruned") return "was pruned to make room for newer releases";
  if (cause === "replaced") return "was replaced";
  if (cause === "moved") return "moved to a release that is gone";
  return `was revoked${at ? ` at ${at}` : ""}${reason ? ` (${quoteName(reason)})` : ""}`;
}

/** A revocation as results and errors give it. */
export function noticeOf({ cause, key, release, at, reason }: Removal): Revocation {
  return {
    ...(release && { release }),
    ...(cause === "target" && { target: key }),
    ...(at && { at }),
    ...(reason && { reason }),
  };
}
