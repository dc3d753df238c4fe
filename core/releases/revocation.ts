import { releasesAndDrafts } from "../metadata/target-fields.ts";
import { type Found, recordKeeperOf, type Step } from "../trust/lookup.ts";
import { Edits, withoutReleases } from "./edits.ts";
import { firstFolder, folderOf, namesRelease, projectFor, upToRelease } from "./project.ts";
import { releasesAmong } from "./release.ts";
import { grouped, mannerOf, removalsFor, subjectOf } from "./removals.ts";
import { isNamedRelease, type Removal } from "./stored.ts";

export type Why = Pick<Removal, "cause" | "release" | "at" | "reason">;

/** A record that a release was pruned, or that one of its names was replaced or has moved. */
export interface Remembered {
  step: Step;
  removal: Removal;
}

/** The edits that withdraw these entries, or their place in one release. */
export function revocationOf(
  found: readonly Found[],
  remembered: readonly Remembered[],
  why: Why,
  edits = new Edits(),
): Edits {
  const { release } = why;
  for (const target of found) {
    // A target that is also in another release stays for that one.
    edits.put(target.step, target.name, release ? withoutReleases(target.entry, new Set([release])) : undefined);
    for (const removal of removalsFor(target, why)) edits.record(target.step, removal);
  }
  if (!release) return edits;
  // A job that builds the release again may give its files other names, so the release's folder is recorded too.
  const folders = new Map<string, { step: Step; removal: Removal }>();
  const addFolder = (step: Step, project: string, name: string, order: number | undefined, manner = {}): void => {
    const key = folderOf({ project, name: release }) || firstFolder(name) || "/";
    const id = `${recordKeeperOf(step).role}\n${key}`;
    const earliest = Math.min(order ?? Infinity, folders.get(id)?.removal.order ?? Infinity);
    folders.set(id, {
      step,
      removal: {
        ...folders.get(id)?.removal,
        ...manner,
        ...why,
        key,
        project,
        order: earliest < Infinity ? earliest : undefined,
      },
    });
  };
  for (const { project, files, draftFiles } of isNamedRelease(release) ? releasesAmong(found, release) : []) {
    for (const { name, entry, step } of [...files, ...draftFiles])
      addFolder(
        step,
        project,
        name,
        releasesAndDrafts(entry).find((one) => one.name === release)?.order,
        mannerOf(entry),
      );
  }
  for (const { step, removal } of remembered) {
    const { key, cause, sha256, project, order } = removal;
    if (cause === "moved") edits.forget(step, removal);
    if (sha256) edits.record(step, { ...why, key, sha256, project, order });
    if (isNamedRelease(release)) addFolder(step, projectOfRecord(removal), subjectOf(removal), order);
  }
  for (const { step, removal } of folders.values()) edits.record(step, removal);
  return edits;
}

/** The edits that withdraw these entries from every release that `goes`, each release as if it were revoked by itself. */
export function revocationOfEach(
  found: readonly Found[],
  remembered: readonly Remembered[],
  why: Pick<Why, "at" | "reason">,
  goes = (_release: string) => true,
): Edits {
  const namesOf = ({ entry }: Found): string[] => [...new Set(releasesAndDrafts(entry).map(({ name }) => name))];
  const members = grouped(
    found.flatMap((target) => namesOf(target).map((release) => ({ release, target }))),
    ({ release }) => release,
  );
  const records = grouped(remembered, ({ removal }) => removal.release ?? "");
  const releases = new Set([...members.keys(), ...records.keys()].filter(goes));
  const loose = found.filter((target) => namesOf(target).length === 0);
  const edits = revocationOf(loose, [], { ...why, cause: "target" });
  for (const release of releases) {
    const targets = members.get(release)?.map(({ target }) => target) ?? [];
    revocationOf(targets, records.get(release) ?? [], { ...why, cause: "release", release }, edits);
  }
  // Each release has left a shared target to the others.
  for (const { step, name, entry } of found) edits.put(step, name, withoutReleases(entry, releases));
  return edits;
}

/** The project that a record of a pruned, replaced or moved release is about. */
export function projectOfRecord({ key, cause, project, release = "" }: Removal): string {
  if (cause === "pruned" && namesRelease(key)) return key;
  return upToRelease(project ?? projectFor(release, [key === "/" ? "" : key]));
}
