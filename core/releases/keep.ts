// `keep`: which of a project's releases make room for a new one.
import { repositoryNamedBy } from "../artifacts/images/target.ts";
import type { Snapshot } from "../metadata/documents.ts";
import { type Held, membershipsOf, promotionOf } from "../metadata/target-fields.ts";
import { overlap } from "../trust/listing.ts";
import { type Found, findTarget, ownerOf, reach, type Step } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";
import { customOf, Edits, type ReleaseEdit, withoutPublished } from "./edits.ts";
import { binsWith } from "./indexed-bins.ts";
import { contextOf, releaseRoles } from "./members.ts";
import { commonFolder, folderOf, namesRelease, startOf, upToRelease } from "./project.ts";
import { type Release, releasesIn } from "./release.ts";
import { grouped, isAboutFolder, removalsOfRelease } from "./removals.ts";
import { isNamedRelease, type Removal, removalsOf } from "./stored.ts";
import { compareNames, highestOf, lineOf, type Version, versionIn } from "./versions.ts";

/** A release that is being published with `keep`. */
export interface Keeping {
  release: string;
  keep: number;
  per: "major" | "minor" | undefined;
  /** Its targets under each prefix, without their provenance. */
  parts: readonly Part[];
}

interface Part {
  project: string;
  targets: readonly { name: string; step: Step }[];
}

export interface Pruning {
  /** Oldest first. */
  releases: string[];
  edits: Edits;
}

/** What one release has in the project. */
interface Prunable {
  name: string;
  position: number;
  isWhole: boolean;
  files: Found[];
  /** The records of the moving names that it has handed on. */
  moved: { role: string; removal: Removal }[];
  /** For each prefix, a role that signs there. */
  projects: Map<string, Step>;
}

export const NO_PRUNING: Pruning = { releases: [], edits: new Edits() };

/**
 * Takes away all but the project's newest releases. `held` gives what channels need, or undefined if that is not known.
 * It is asked only if there is something to prune.
 */
export async function pruningOf(
  graph: RoleGraph,
  snapshot: Snapshot,
  keeping: Keeping,
  held: () => Promise<Held[] | undefined>,
): Promise<Pruning> {
  const all = await projectReleases(graph, snapshot, keeping);
  // A late part of an old release must not prune the releases after it.
  if (all.slice(0, -1).some(({ name }) => name === keeping.release)) return NO_PRUNING;
  const kept = newestOf(all, keeping);
  if (all.every(({ name }) => kept.has(name))) return NO_PRUNING;
  const needed = await held();
  if (!needed) return NO_PRUNING;
  const byName = grouped(needed, ({ name }) => name);
  for (const { name, files, moved } of all) {
    const names = [...files.map((found) => found.name), ...moved.map(({ removal }) => removal.key)];
    if (byName.get(name)?.some(({ project }) => names.some((one) => one.startsWith(project)))) kept.add(name);
  }
  // A release that stays would be incomplete without the one that holds its moving name.
  const handedOn = new Set(
    all.flatMap(({ name, moved }) => (kept.has(name) ? moved : [])).map((one) => one.removal.key),
  );
  for (const { targets } of keeping.parts) for (const { name } of targets) handedOn.delete(name);
  for (const { name, files } of all.toReversed())
    for (const file of files) if (handedOn.delete(file.name)) kept.add(name);

  const pruned = all.filter(({ name }) => !kept.has(name));
  return { releases: pruned.map(({ name }) => name), edits: await editsFor(graph, pruned) };
}

/** A release's own edits after those of its pruning. A target that it shares with pruned releases stays, without them. */
export function withPruning(own: readonly ReleaseEdit[], { releases, edits }: Pruning): ReleaseEdit[] {
  const pruned = new Set(releases);
  const shared = new Set(edits.list.flatMap((one) => (one.kind === "put" || one.kind === "remove" ? one.name : [])));
  const adapted = own.flatMap((one): ReleaseEdit[] => {
    if (one.kind === "record" && one.removal.cause === "moved" && pruned.has(one.removal.release ?? "")) return [];
    if (one.kind !== "put" || !shared.has(one.name)) return [one];
    return [{ ...one, entry: withoutPublished(one.entry, pruned) ?? one.entry }];
  });
  return [...edits.list, ...adapted];
}

/** The names that stay by their number, or because they are the highest version of the project or of a line. */
function newestOf(all: readonly Prunable[], { release, keep, per }: Keeping): Set<string | undefined> {
  const listed = all.filter(({ name, files }) => files.length > 0 && name !== release);
  const names = [...listed.map(({ name }) => name), release];
  const incomplete = new Set(all.flatMap(({ name, isWhole }) => (isWhole ? [] : name)));
  const groupedBy = (keyOf: (version: Version) => string) =>
    grouped(names, (name) => {
      const version = versionIn(name);
      return version && keyOf(version);
    });
  const lines = per && groupedBy((version) => lineOf(version, per));
  const kept = new Set<string | undefined>([...(lines?.values() ?? [names])].flatMap((line) => line.slice(-keep)));
  for (const [key, line] of lines ?? groupedBy(({ prefix }) => prefix)) {
    if (key === undefined) continue;
    // The highest may be a pre-release or incomplete, and then consumers have another as their latest.
    kept.add(line.toSorted(compareNames).at(-1)).add(highestOf(line.filter((name) => !incomplete.has(name))));
  }
  return kept;
}

async function editsFor(graph: RoleGraph, releases: readonly Prunable[]): Promise<Edits> {
  const edits = new Edits();
  const names = new Set(releases.map(({ name }) => name));
  const targets = new Map(releases.flatMap(({ files }) => files.map((found) => [found.name, found] as const)));
  for (const { name, entry, step } of targets.values()) edits.put(step, name, withoutPublished(entry, names));
  for (const { name, moved, projects } of releases) {
    for (const { role, removal } of moved) {
      const step = await reach(graph, role, removal.key);
      if (step) edits.forget(step, removal);
    }
    for (const [key, step] of isNamedRelease(name) ? projects : [])
      edits.record(step, { key, cause: "pruned", release: name });
  }
  return edits;
}

/** The releases that the same roles have signed under the same prefixes, oldest first. */
async function projectReleases(graph: RoleGraph, snapshot: Snapshot, keeping: Keeping): Promise<Prunable[]> {
  const byName = new Map<string, Prunable>();
  const add = (name: string, project: string, step: Step): Prunable => {
    const known = byName.get(name) ?? { name, position: 0, isWhole: true, files: [], moved: [], projects: new Map() };
    if (!known.projects.has(project)) known.projects.set(project, step);
    byName.set(name, known);
    return known;
  };
  for (const part of keeping.parts) {
    const { project, targets } = part;
    const { releases, roles, positions } = await readPart(graph, snapshot, part);
    for (const release of releases) {
      const files = filesIn(release, part);
      if (!files[0]) continue;
      const known = add(release.name, project, files[0].step);
      known.position = Math.min(known.position || Infinity, release.position);
      known.isWhole &&= release.lost.length === 0;
      known.files = known.files.concat(files);
    }
    const listed = new Set(releases.map(({ name }) => name));
    for (const [role, body] of roles) {
      // The release that is being published keeps its position although it has lost every file.
      for (const { cause, order, project: own } of removalsOfRelease(body, keeping.release)) {
        if (listed.has(keeping.release) || cause === "moved" || order === undefined || !targets[0]) continue;
        if (own === undefined || upToRelease(own) !== upToRelease(project)) continue;
        const known = add(keeping.release, project, targets[0].step);
        const position = positions(ownerOf(targets[0].step), { name: keeping.release, order });
        known.position = Math.min(known.position || Infinity, position);
        known.isWhole = false;
      }
      for (const removal of removalsOf(body)) {
        const { cause, key, release: name = "" } = removal;
        if (cause !== "moved" || !targets[0] || !key.startsWith(folderOf({ project, name }))) continue;
        // A release may have nothing left but such records.
        if (byName.has(name) || (!listed.has(name) && removal.project === project))
          add(name, project, targets[0].step).moved.push({ role, removal });
      }
    }
  }
  return [...byName.values()].sort((a, b) => a.position - b.position);
}

async function readPart(graph: RoleGraph, snapshot: Snapshot, { project, targets }: Part) {
  const start = startOf(project);
  const owners = new Set(targets.map(({ step }) => ownerOf(step)));
  const bins = binsWith(graph, ({ folder }) => overlap(folder, start));
  // A role below an owner is another team's, and is not read.
  const roles = await releaseRoles(graph, { roles: [...owners] }, bins, false);
  const listing: Found[] = [];
  for (const [role, { targets: entries }] of roles) {
    for (const [name, entry] of Object.entries(entries)) {
      if (!name.startsWith(start) || promotionOf(entry) || membershipsOf(entry).length === 0) continue;
      const found = await findTarget(graph, name);
      if (found?.step.role === role) listing.push(found);
    }
  }
  const context = contextOf(snapshot, roles, {});
  return { releases: releasesIn(listing, context), ...context };
}

/** The release's files, as far as it is of the part's project. */
function filesIn(release: Release, { project, targets }: Part): Found[] {
  const folder = folderOf({ project, name: release.name });
  const files = release.files.filter(({ name }) => name.startsWith(folder));
  if (namesRelease(project)) return files;
  if (release.isRecorded ? release.project !== project : namesRelease(release.project)) return [];
  // Under one fixed prefix, each image's repository is a project. So is each folder, where no prefix was recorded.
  const homesOf = (names: readonly string[]): (string | undefined)[] => {
    const plain = names.filter((name) => !repositoryNamedBy(name));
    const home = release.isRecorded ? project : commonFolder(plain);
    return names.map((name) => repositoryNamedBy(name) ?? home);
  };
  const own = new Set(homesOf(targets.map(({ name }) => name)));
  const signed = [
    ...files.flatMap(({ name, entry }) => (customOf(entry).provenance ? [] : name)),
    ...release.signings.flatMap(({ moved }) => moved.map(({ name }) => name)),
    ...release.lost.flatMap((one) => (isAboutFolder(one) ? [] : one.key)),
  ];
  return homesOf(signed).some((home) => own.has(home)) ? files : [];
}
