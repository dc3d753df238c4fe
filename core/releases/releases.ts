import { canonical, sha256 } from "../metadata/canonical.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import type { Membership } from "../metadata/extension.ts";
import { draftsOf, membershipsOf, promotionOf, type SignedMembership } from "../metadata/target-fields.ts";
import type { ReleaseInfo, ReleaseVersion } from "../results.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { Past } from "./gone.ts";

/** Names the targets that another tool published, which together are one version. */
export const UNNAMED_RELEASE = "current";

export interface Release extends ReleaseInfo {
  /** The snapshot version at which it took its place. */
  at: number;
  targets(): Found[];
}

/** How releases are ordered and narrowed by their names. Without one, they are in the order of their publication. */
export interface NameOrder {
  includes(release: string): boolean;
  compare(a: string, b: string): number;
}

/** The published releases that hold a target. */
export function placesOf(entry: TargetEntry): SignedMembership[] {
  const memberships = membershipsOf(entry);
  return memberships.length > 0 || draftsOf(entry).length > 0 ? memberships : [{ name: UNNAMED_RELEASE, order: 0 }];
}

/** The same by name, with its drafts. */
export function releaseNamesOf(entry: TargetEntry): string[] {
  return [...new Set([...placesOf(entry), ...draftsOf(entry)].map(({ name }) => name))];
}

export function placeKey(role: string, { name, order }: Membership): string {
  return `${role}\n${order} ${name}`;
}

/** Oldest first. `placed` has the places of the releases that waited. */
export function groupReleases(listing: readonly Found[], placed: ReadonlyMap<string, number>): Release[] {
  const signings = new Map<string, { name: string; order: number; at: number; signed?: string; targets: Found[] }>();
  for (const found of listing) {
    for (const { name, order, signed } of placesOf(found.entry)) {
      const at = placed.get(placeKey(ownerOf(found.step), { name, order })) ?? order;
      const key = `${at} ${order} ${name}`;
      const signing = signings.get(key) ?? { name, order, at, signed, targets: [] };
      signing.targets.push(found);
      signings.set(key, signing);
    }
  }
  const members = new Map<string, Set<Found>>();
  return [...signings.values()]
    .sort((a, b) => a.at - b.at || a.order - b.order || (a.name < b.name ? -1 : 1))
    .flatMap(({ name, at, signed, targets }) => {
      const all = members.get(name) ?? new Set();
      const before = all.size;
      for (const target of targets) all.add(target);
      members.set(name, all);
      return all.size > before ? versionOf(name, at, signed, all) : [];
    });
}

/** A release with the members that it has so far. Nothing is copied or hashed until asked for: most versions never are. */
function versionOf(release: string, at: number, signed: string | undefined, members: Set<Found>): Release {
  const { size } = members;
  const targets = (): Found[] => [...members].slice(0, size);
  let digest: string | undefined;
  return {
    release,
    at,
    signedAt: signed,
    targets,
    get signedBy() {
      return [...new Set(targets().map(({ step }) => ownerOf(step)))].sort();
    },
    get digest() {
      digest ??= releaseDigest(targets());
      return digest;
    },
  };
}

/**
 * Covers names, lengths and hashes only, so that renewing metadata or moving targets makes no new version. A promoted
 * copy adds its place, so that a roll-back is a version that watchers have not seen.
 */
export function releaseDigest(targets: { name: string; entry: TargetEntry }[]): string {
  const lines = targets.map(({ name, entry }) => {
    const places = promotionOf(entry) ? membershipsOf(entry).map(({ order }) => Math.ceil(order)) : [];
    return canonical([name, entry.length, entry.hashes, ...places]);
  });
  return sha256(lines.sort().join("\n"));
}

/** The given version and those after it. If it is gone: those after its place, or else the latest alone. */
export function releasesSince(
  { releases, revoked, replaced, retired }: Past & { releases: Release[] },
  given: Partial<ReleaseVersion>,
  order?: NameOrder,
): Release[] {
  const matches = (one: Release): boolean =>
    (given.release ?? one.release) === one.release && (given.digest === undefined || given.digest === one.digest);
  // A name and a digest fit one version at most, and a watcher's is usually the newest.
  const exact = given.release && given.digest ? releases.findLastIndex(matches) : releases.findIndex(matches);
  if (exact >= 0) return releases.slice(exact);
  const changed = releases.find(({ release }) => release === given.release);
  const name = given.release ?? "";
  const place = changed?.at ?? revoked.get(name) ?? replaced.get(name) ?? (retired.has(name) ? 0 : Infinity);
  const later = releases.filter(({ release, at }) =>
    order && release !== name ? order.includes(name) && order.compare(release, name) > 0 : at > place,
  );
  return later.length ? later : releases.slice(-1);
}
