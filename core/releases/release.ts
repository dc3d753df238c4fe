// A release as one value, derived from verified roles. Nothing here reads a store.
import { quoteName, quoteNames, someOf } from "../artifacts/names.ts";
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { draftsOf, membershipsOf, promotionOf, type SignedMembership } from "../metadata/target-fields.ts";
import { overlap } from "../trust/listing.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { Positions } from "./order.ts";
import { firstFolder, folderOf, namesRelease, projectFor, upToRelease } from "./project.ts";
import { grouped, isAboutFolder, ownRoles, removalsOfRelease, subjectOf, wordsFor } from "./removals.ts";
import { revocationsDefied } from "./restoring.ts";
import { type Removal, recordedProject, removalsOf } from "./stored.ts";

/** Names the targets that another tool published, which together are one version. */
export const UNNAMED_RELEASE = "current";

/** What one run of `sign`, `publish` or `promote` put into a release. */
export interface Signing {
  order: number;
  /** The snapshot version at which it was published. */
  at: number;
  signed?: string;
  /** The project with the folders below the release's own, if the prefix had any. */
  prefix: string;
  files: Found[];
  /** Its moving names that it has handed on, with the content that it gave them. */
  moved: Found[];
}

export interface Release {
  project: string;
  /** False where the project had to be worked out from the names. */
  isRecorded: boolean;
  name: string;
  /** The earliest position that it has had. Infinite while it is only a draft. */
  position: number;
  /** The `order` with which it took that position. */
  order: number;
  /** Oldest first. */
  signings: Signing[];
  files: Found[];
  draftFiles: Found[];
  /** What keeps it from being whole: a record for each name that it has lost, or that it should have lost. */
  lost: Removal[];
}

/** The verified roles that a listing comes from. */
export interface Context {
  roles: ReadonlyMap<string, Targets>;
  positions: Positions;
  /** Whether a name is in the scope. */
  matches(name: string): boolean;
}

interface Member {
  found: Found;
  membership: SignedMembership;
  isDraft: boolean;
  project: string | undefined;
}

/** The published releases that hold a target. */
export function publishedIn(entry: TargetEntry): SignedMembership[] {
  const memberships = membershipsOf(entry);
  return memberships.length > 0 || draftsOf(entry).length > 0 ? memberships : [{ name: UNNAMED_RELEASE, order: 0 }];
}

/** The same by name, with its drafts. */
export function releaseNamesOf(entry: TargetEntry): string[] {
  return [...new Set([...publishedIn(entry), ...draftsOf(entry)].map(({ name }) => name))];
}

/** The releases and drafts that these targets are in, in the order of their publication. */
export function releasesIn(listing: readonly Found[], context: Context, isAsked = (_: string) => true): Release[] {
  const members: Member[] = [];
  for (const found of listing) {
    const add = (membership: SignedMembership, isDraft: boolean): void => {
      if (!isAsked(membership.name)) return;
      members.push({ found, membership, isDraft, project: recordedProject(found.entry, membership, found.name) });
    };
    for (const membership of publishedIn(found.entry)) add(membership, false);
    for (const membership of draftsOf(found.entry)) add(membership, true);
  }
  const records = recordsByRelease(context);
  return [...grouped(members, ({ membership }) => membership.name)]
    .flatMap(([name, own]) => releasesCalled(name, own, records(name), context))
    .sort((a, b) => (a.position === b.position ? a.order - b.order : a.position - b.position));
}

/** Pending changes that are published together share a snapshot, and keep the order in which they were signed. */
export function byPosition(a: Pick<Signing, "at" | "order">, b: Pick<Signing, "at" | "order">): number {
  return a.at - b.at || a.order - b.order;
}

type Recorded = { removal: Removal; body: Targets };

function recordsByRelease({ roles }: Context): (release: string) => Recorded[] {
  const bodies = [...roles.values()].filter((body) => removalsOf(body).length > 0);
  return (release) => bodies.flatMap((body) => removalsOfRelease(body, release).map((removal) => ({ removal, body })));
}

/** One for each project that uses the name. */
function releasesCalled(name: string, members: Member[], records: Recorded[], context: Context): Release[] {
  const together = grouped(members, ({ found, membership, project }) => {
    return `${ownerOf(found.step)}\n${membership.order}\n${project}`;
  });
  const parts = [...together.values()].map((part) => {
    const names = part.map(({ found }) => found.name);
    return { part, prefix: part[0]?.project ?? projectFor(name, names) };
  });
  const releases = [...grouped(parts, ({ prefix }) => upToRelease(prefix))].map(([project, own]): Release => {
    const all = own.flatMap(({ part }) => part);
    const signings = own.flatMap(({ part, prefix }) => signingOf(part, prefix, context.positions));
    const release: Release = {
      project,
      isRecorded: all.every((member) => member.project !== undefined),
      name,
      position: signings.reduce((least, { at }) => Math.min(least, at), Infinity),
      order: signings.toSorted(byPosition)[0]?.order ?? 0,
      signings,
      files: signings.flatMap(({ files }) => files),
      draftFiles: all.flatMap(({ found, isDraft }) => (isDraft ? [found] : [])),
      lost: [],
    };
    if (records.length > 0) applyRemovals(release, records, context);
    release.signings.sort(byPosition);
    return release;
  });
  // A part that arrives late does not move the release, whichever prefix it has.
  const earliest = releases.map((one) => Math.min(...partsOf(one, releases).map(({ position }) => position)));
  return releases.map((one, at) => (one.files.length > 0 ? { ...one, position: earliest[at] as number } : one));
}

function signingOf(part: Member[], prefix: string, positions: Positions): Signing[] {
  const published = part.filter(({ isDraft }) => !isDraft);
  if (!published[0]) return [];
  const { found, membership } = published[0];
  const { order, signed } = membership;
  const files = published.map((member) => member.found);
  return [{ order, at: positions(ownerOf(found.step), membership), signed, prefix, files, moved: [] }];
}

function applyRemovals(release: Release, records: Recorded[], { roles, positions, matches }: Context): void {
  const { name, signings, files, draftFiles } = release;
  const { step, entry } = (files[0] ?? draftFiles[0]) as Found;
  const own = records.filter(({ removal }) => isAbout(removal, release));
  const held = new Set([...files, ...draftFiles].map((found) => found.name));
  // A release that was restored under other names has lost nothing.
  const staysRevoked = own.some(({ removal }) => removal.cause === "release" && isAboutFolder(removal));
  for (const { removal, body } of own) {
    const { key, cause, order } = removal;
    const at = order === undefined ? Infinity : positions(ownerOf(step), { name, order });
    // A channel takes a new position with each promotion.
    const isEarlier = order !== undefined && byPosition({ at, order }, { ...release, at: release.position }) < 0;
    if (isEarlier && files.length > 0 && !promotionOf(entry)) Object.assign(release, { position: at, order });
    if (isAboutFolder(removal)) {
      // The oldest records of a replacement name no target.
      if (cause === "replaced" && signings.length > 0 && signings.every((one) => one.order === order))
        release.lost.push(removal);
      continue;
    }
    // A channel's installers are no files of the release that it holds.
    if (held.has(key) || !matches(key) || removal.installer) continue;
    if (removal.entry && order !== undefined) {
      const prefix = removal.project ?? release.project;
      if (!signings.some((one) => one.order === order)) signings.push({ order, at, prefix, files: [], moved: [] });
      signings.find((one) => one.order === order)?.moved.push({ name: key, entry: removal.entry, step });
    }
    const holder = body.targets[key];
    const isHandedOn = cause === "moved" && !!holder && membershipsOf(holder).length > 0;
    if (!isHandedOn && (cause !== "release" || staysRevoked)) release.lost.push(removal);
  }
  for (const found of files) {
    const bodies = ownRoles(found.step).flatMap(({ role }) => roles.get(role) ?? []);
    const defied = revocationsDefied(bodies, found.name, found.entry).find((one) => one.release === name);
    if (defied) release.lost.push({ ...defied, key: found.name });
  }
}

/** Whether a record with the release's name is about this project's. */
function isAbout(removal: Removal, release: Release): boolean {
  const { project, order, key } = removal;
  if (release.signings.some((one) => one.order === order)) return true;
  if (project !== undefined && upToRelease(project) === release.project) return true;
  if (project !== undefined && release.isRecorded) return false;
  if (key === "/") return false;
  const folder = folderOf(release);
  // What a release has left may lie deeper than its project.
  const mayBeDeeper = order === undefined && !release.isRecorded && !namesRelease(release.project);
  return subjectOf(removal).startsWith(mayBeDeeper ? firstFolder(folder) : folder);
}

/** Those of the releases of one name that are one to their users: signed together, or one within the other's folder. */
function partsOf(release: Release, all: readonly Release[]): Release[] {
  const homes = (one: Release): string[] => {
    const folder = one.isRecorded || namesRelease(one.project) ? folderOf(one) : firstFolder(one.project);
    const names = [...one.files, ...one.draftFiles].map(({ name }) => name);
    return folder ? [folder] : [...new Set(names.map((name) => firstFolder(name) || "/"))];
  };
  const orders = ({ name, signings, draftFiles }: Release): (number | undefined)[] => [
    ...signings.map(({ order }) => order),
    ...draftFiles.map(({ entry }) => draftsOf(entry).find((one) => one.name === name)?.order),
  ];
  return all.filter(
    (other) =>
      other === release ||
      (!isChannel(other) &&
        !isChannel(release) &&
        (homes(other).some((home) => homes(release).some((own) => overlap(home, own))) ||
          orders(other).some((order) => orders(release).includes(order)))),
  );
}

export function isChannel({ files: [first] }: Release): boolean {
  return !!first && !!promotionOf(first.entry);
}

/** Why a release is not whole, to follow its name. Undefined if it is. */
export function whyIncomplete({ lost }: Pick<Release, "lost">): string | undefined {
  const [first] = lost;
  if (!first) return undefined;
  const names = new Set(lost.flatMap((one) => (one.cause === first.cause && !isAboutFolder(one) ? [one.key] : [])));
  const words =
    names.size > 1
      ? `${quoteNames([...names])}, each of which`
      : `${names.size ? quoteName(first.key) : "a file"}, which`;
  return `is incomplete: it has lost ${words} ${wordsFor(first)}`;
}

/** The releases of one name among these targets, without regard to what the roles remember. */
export function releasesAmong(targets: readonly Found[], name: string): Release[] {
  const context: Context = { roles: new Map(), positions: (_, { order }) => order, matches: () => true };
  return releasesIn(targets, context, (one) => one === name);
}

/** Says so if separate projects have used a release's name for these targets, as two do with `v1.0.0`. */
export function ambiguityOf(name: string, members: readonly Found[]): string | undefined {
  const all = releasesAmong(members, name);
  if (all.length < 2 || all.some((one) => partsOf(one, all).length === all.length)) return undefined;
  const places = all.map((one) => {
    const roles = new Set([...one.files, ...one.draftFiles].map(({ step }) => ownerOf(step)));
    return `${quoteName(folderOf(one) || "*")} (role ${[...roles].join(", ")})`;
  });
  return separateProjects(name, places);
}

export function separateProjects(release: string, places: string[]): string {
  const advice = "Say which with paths (--path) or role (--role); the path ** means all of them";
  return `release ${quoteName(release)} was signed separately under ${someOf(places.sort(), 50)}. ${advice}`;
}
