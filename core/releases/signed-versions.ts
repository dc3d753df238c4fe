// The versions of releases that watchers see: one for each signing.
import { canonical, sha256 } from "../metadata/canonical.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import { membershipsOf, promotionOf } from "../metadata/target-fields.ts";
import type { ReleaseInfo } from "../results.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { Contender } from "./latest.ts";
import { byPosition, type Release, type Signing, whyIncomplete } from "./release.ts";
import { grouped } from "./removals.ts";

export interface SignedVersion extends ReleaseInfo, Contender {
  /** What it is a version of: one release for each project that has signed under this name so far. */
  parts: Release[];
  targets(): Found[];
}

/** Oldest first. A release's versions stand together, at its position. */
export function versionsOf(releases: readonly Release[]): SignedVersion[] {
  const versions: { version: SignedVersion; order: number }[] = [];
  // A release that has handed on all its names is not listed, and a draft's part must not change that.
  const listed = releases.filter(({ files }) => files.length > 0);
  for (const called of grouped(listed, ({ name }) => name).values()) {
    const signings = called
      .flatMap((release) => release.signings.map((signing) => ({ release, signing })))
      .sort((a, b) => byPosition(a.signing, b.signing));
    const parts = new Set<Release>();
    const sofar: Signing[] = [];
    const names = new Set<string>();
    for (const together of grouped(signings, ({ signing }) => `${signing.at} ${signing.order}`).values()) {
      const before = names.size;
      for (const { release, signing } of together) {
        parts.add(release);
        sofar.push(signing);
        for (const { name } of [...signing.files, ...signing.moved]) names.add(name);
      }
      if (names.size === before) continue;
      const last = [...parts].reduce((a, b) => (b.position > a.position ? b : a));
      versions.push({ version: versionOf(last, [...parts], sofar), order: last.order });
    }
  }
  const byName = (a: string, b: string): number => (a < b ? -1 : Number(a > b));
  return versions
    .sort((a, b) => a.version.at - b.version.at || a.order - b.order || byName(a.version.release, b.version.release))
    .map(({ version }) => version);
}

/** Nothing is gathered or hashed until asked for: most versions never are. */
function versionOf({ name, position }: Release, parts: Release[], growing: readonly Signing[]): SignedVersion {
  const { length } = growing;
  const signings = (): Signing[] => growing.slice(0, length);
  const targets = (): Found[] => [...new Set(signings().flatMap(({ files }) => files))];
  let digest: string | undefined;
  return {
    release: name,
    at: position,
    signedAt: growing.at(-1)?.signed,
    projects: parts.flatMap((part) => (part.position === position ? part.project : [])),
    incomplete: whyIncomplete({ lost: parts.flatMap(({ lost }) => lost) }),
    parts,
    targets,
    get signedBy() {
      return [...new Set(targets().map(({ step }) => ownerOf(step)))].sort();
    },
    get digest() {
      digest ??= releaseDigest([...targets(), ...signings().flatMap(({ moved }) => moved)]);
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
