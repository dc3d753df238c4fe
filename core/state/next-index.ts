import { mapLimited } from "../concurrency.ts";
import { sameJson } from "../metadata/canonical.ts";
import type { Edge } from "../metadata/delegations.ts";
import type { Root, TargetEntry, Targets } from "../metadata/documents.ts";
import {
  binsIn,
  DIGEST_DIGITS,
  EMPTY_INDEX,
  type IndexRecord,
  releaseIndexOf,
  withIndex,
} from "../metadata/release-index.ts";
import {
  draftsOf,
  membershipsOf,
  promotionOf,
  releasesAndDrafts,
  type SignedMembership,
  withTargetFields,
} from "../metadata/target-fields.ts";
import { commonFolder } from "../releases/project.ts";
import { publishedIn, releaseNamesOf } from "../releases/release.ts";
import { grouped, isAboutFolder, removalsOfRelease } from "../releases/removals.ts";
import { releaseDigest } from "../releases/signed-versions.ts";
import { isNamedRelease, type Removal, removalsOf } from "../releases/stored.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { isRoleFault, type RoleOverlay } from "./role-overlay.ts";

/**
 * A role's next version with its index brought up to date, given the next versions of the bins that change with it.
 * Only the bins of the releases that changed are read.
 */
export async function reindexed(
  overlay: RoleOverlay,
  role: string,
  body: Targets,
  next: ReadonlyMap<string, Root | Targets>,
): Promise<Targets> {
  const bins = binsIn(body);
  if (bins.length === 0) return withIndex(body, undefined);
  const previous = (await overlay.latest(role))?.signed;
  const old =
    previous?._type === "targets" && binsIn(previous).length === bins.length ? releaseIndexOf(previous) : EMPTY_INDEX;
  const versions = bins.map(({ role }) => next.get(role)?.version ?? overlay.versionOf(role));

  const published = (bin: Edge): Promise<Targets | undefined> =>
    overlay.versionOf(bin.role) === 0
      ? Promise.resolve(undefined)
      : overlay.load(bin).catch((error: unknown) => {
          if (isRoleFault(error)) return undefined;
          throw error;
        });
  const contents = new Map<number, Targets>();
  const read = async (at: number): Promise<void> => {
    const bin = bins[at];
    if (!bin || contents.has(at)) return;
    const content = next.get(bin.role) ?? (await published(bin));
    // No record describes a bin that does not verify, or that delegates further, so readers go on opening it.
    if (content?._type === "targets" && !content.delegations) contents.set(at, content);
    else versions[at] = 0;
  };

  const affected = new Set<string>();
  const unknown = new Set<number>();
  const changed = [...bins.keys()].filter((at) => versions[at] !== old.versions[at]);
  await mapLimited(changed, DEFAULT_PARALLEL, async (at) => {
    const bin = bins[at] as Edge;
    await read(at);
    const known = old.versions[at] === overlay.versionOf(bin.role) ? await published(bin) : undefined;
    if (!known) unknown.add(at);
    for (const release of recordsChanged(known, contents.get(at))) affected.add(release);
    const [before, after] = [known?.targets, contents.get(at)?.targets ?? {}];
    for (const [side, other] of [
      [after, before ?? {}],
      [before ?? {}, after],
    ] as const) {
      for (const [name, entry] of Object.entries(side))
        if (entry !== other[name] && !sameJson(entry, other[name]))
          for (const release of releasesChanged(entry, other[name])) affected.add(release);
    }
  });
  if (unknown.size > 0)
    for (const [name, record] of old.records) if (record.bins.some((at) => unknown.has(at))) affected.add(name);
  await mapLimited(
    [...new Set([...affected].flatMap((name) => old.records.get(name)?.bins ?? []))],
    DEFAULT_PARALLEL,
    read,
  );

  const records = new Map([...old.records].filter(([name]) => !affected.has(name)));
  const members = membersIn(contents, affected);
  for (const name of affected) {
    // A release that has lost every file may get a late part, and must then be known to be incomplete.
    const isLoss = (one: Removal): boolean => isIndexed(one) && one.cause !== "release";
    const hasLost = (): boolean => [...contents.values()].some((bin) => removalsOfRelease(bin, name).some(isLoss));
    if (members.has(name) || (isNamedRelease(name) && hasLost()))
      records.set(name, recordOf(name, members.get(name) ?? [], contents));
  }
  return withIndex(body, { versions, records });
}

/** A file that every release ships gains a release each day, and the others are as they were. */
function releasesChanged(entry: TargetEntry, other: TargetEntry | undefined): string[] {
  const rest = (one: TargetEntry): TargetEntry => withTargetFields(one, { releases: [], drafts: [] });
  if (!other || !sameJson(rest(entry), rest(other))) return releaseNamesOf(entry);
  const placesIn = (one: TargetEntry, release: string) =>
    [membershipsOf(one), draftsOf(one)].map((list) => list.filter(({ name }) => name === release));
  return releaseNamesOf(entry).filter(
    (name) => releasesAndDrafts(entry).length === 0 || !sameJson(placesIn(entry, name), placesIn(other, name)),
  );
}

/** The records that the index leads to. One without a project is older than that rule, and indexes in use leave it out. */
function isIndexed(removal: Removal): boolean {
  return removal.project !== undefined && !isAboutFolder(removal);
}

/** The releases that have a record in only one of a bin's two versions. */
function recordsChanged(...versions: (Targets | undefined)[]): string[] {
  const counts = grouped(
    versions.flatMap((body) => (body ? removalsOf(body).filter(isIndexed) : [])),
    ({ key, cause, release, sha256 }) => [key, cause, release, sha256].join("\n"),
  );
  return [...counts.values()].flatMap((same) => (same.length % 2 ? (same[0]?.release ?? []) : []));
}

interface Member {
  name: string;
  entry: TargetEntry;
  bin: number;
}

function membersIn(contents: ReadonlyMap<number, Targets>, releases: ReadonlySet<string>) {
  const members = new Map<string, Member[]>();
  for (const [bin, { targets }] of releases.size > 0 ? contents : []) {
    for (const [name, entry] of Object.entries(targets)) {
      for (const release of releaseNamesOf(entry).filter((one) => releases.has(one))) {
        const list = members.get(release) ?? [];
        list.push({ name, entry, bin });
        members.set(release, list);
      }
    }
  }
  return members;
}

function recordOf(release: string, members: readonly Member[], contents: ReadonlyMap<number, Targets>): IndexRecord {
  const placesOf = ({ entry }: Member) => publishedIn(entry).filter(({ name }) => name === release);
  const places = members.flatMap(placesOf);
  const last = places.reduce<SignedMembership | undefined>((a, b) => (!a || b.order > a.order ? b : a), undefined);
  const removals = [...contents].flatMap(([bin, body]) =>
    removalsOfRelease(body, release).flatMap((removal) => (isIndexed(removal) ? { bin, removal } : [])),
  );
  const moved = removals.flatMap(({ removal: { key, entry } }) => (entry ? { name: key, entry } : []));
  const names = [...members, ...moved].map(({ name }) => name);
  const hasCopies = members.some(({ entry }) => promotionOf(entry));
  const isOneProject = !hasCopies && places.every(({ project }) => project !== undefined && project === last?.project);
  const orders = [...places, ...removals.flatMap(({ removal }) => (removal.project === last?.project ? removal : []))];
  const first = orders.reduce((least, { order = least }) => Math.min(least, order), Infinity);
  const signed = Math.floor(Date.parse(last?.signed ?? "") / 1000);
  return {
    order: last && Math.ceil(isOneProject ? first : last.order),
    signed: signed > 0 ? signed : undefined,
    digest: releaseDigest([...members.filter((one) => placesOf(one).length > 0), ...moved]).slice(0, DIGEST_DIGITS),
    bins: [...new Set([...members, ...removals].map(({ bin }) => bin))].sort((a, b) => a - b),
    hasCopies,
    folder: commonFolder(names.length > 0 ? names : removals.map(({ removal }) => removal.key)),
  };
}
