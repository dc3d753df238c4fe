// How one artifact joins a release, given what its name holds and what the roles remember of that name.
import type { Artifact, Digest } from "../artifacts/artifact.ts";
import { repositoryNamedBy } from "../artifacts/images/target.ts";
import { pathMatcher } from "../artifacts/patterns.ts";
import { sameJson } from "../metadata/canonical.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import {
  type DraftMembership,
  draftsOf,
  isExecutable,
  isStored,
  membershipsOf,
  promotionOf,
  releasesAndDrafts,
  type SignedMembership,
  withTargetFields,
} from "../metadata/target-fields.ts";
import type { Found, Step } from "../trust/lookup.ts";
import { customOf } from "./edits.ts";
import { removalsFor } from "./removals.ts";
import type { Remembered } from "./revocation.ts";
import type { Removal } from "./stored.ts";

export interface Arrival {
  artifact: Artifact;
  /** The role that is to list it. */
  step: Step;
  /** What clients get under its name now. */
  published?: Found;
  /** That role's own entry, if it has these very bytes. */
  same?: TargetEntry;
  /** The records about its name. */
  records: Remembered[];
}

/** Tests a target's name. A pattern may also fit its base name, its part below the prefix, or an image's tag. */
export function movingMatcher(patterns: readonly string[], folder: string): (name: string) => boolean {
  if (patterns.length === 0) return () => false;
  const anywhere = patterns.map((one) => one.replace(/\/+$/, "")).map((one) => (one.includes("/") ? one : `**/${one}`));
  const matches = pathMatcher(anywhere.flatMap((one) => [one, `${one}/`]));
  const inFull = pathMatcher(anywhere);
  return (name) => {
    const repository = repositoryNamedBy(name);
    const tag = name.slice(name.lastIndexOf("@") + 1);
    if (repository && (inFull(tag) || inFull(`${repository}:${tag}`))) return true;
    return inFull(name) || matches(name.slice(folder.length));
  };
}

/** The release that an earlier run of a job without a release name made of the same bytes. */
export function earlierRun(arrivals: readonly Arrival[], digestOf: (artifact: Artifact) => Digest): string | undefined {
  let common: string[] | undefined;
  for (const { artifact, same, records } of arrivals) {
    const isOfThese = ({ sha256 }: Removal): boolean => !!sha256 && digestOf(artifact).sha256.startsWith(sha256);
    const releases = [
      ...records.flatMap(({ removal }) => (isOfThese(removal) && removal.release) || []),
      ...(same ? membershipsOf(same).map(({ name }) => name) : []),
    ];
    common = (common ?? releases).filter((name) => releases.includes(name));
    if (common.length === 0) break;
  }
  return common?.at(-1);
}

/** The record that the release has handed this name on. */
export function handedOn({ records }: Arrival, release: string): Remembered | undefined {
  return records.find(({ removal }) => removal.cause === "moved" && removal.release === release);
}

/** Whether a release after the one of the record holds the name. */
export function isHeldByLater({ published }: Arrival, { order = 0 }: Removal): boolean {
  return !!published && membershipsOf(published.entry).some((one) => one.order > order);
}

/**
 * The entry that the artifact can share with the releases that have it. Another release joins only with the same mode
 * and fields. A job that runs again may have lost a field, and another tool's target keeps its own.
 */
export function sharedEntry({ artifact, same }: Arrival, release: string | undefined): TargetEntry | undefined {
  if (!same || artifact.executable === !isExecutable(same)) return undefined;
  const [given, signed] = [artifact.custom ?? {}, customOf(same)];
  const isShared = keepsFields(same, release)
    ? Object.entries(given).every(([key, value]) => sameJson(signed[key], value))
    : sameJson(given, signed);
  return isShared ? same : undefined;
}

function keepsFields(entry: TargetEntry, release: string | undefined): boolean {
  const holders = releasesAndDrafts(entry);
  return release === undefined || holders.length === 0 || holders.some(({ name }) => name === release);
}

/** The artifact's entry where it shares none, in no release yet. */
export function ownEntry({ artifact, same }: Arrival, { sha256, length }: Digest, release: string | undefined) {
  const kept = same && keepsFields(same, release) ? customOf(same) : undefined;
  const custom = (artifact.custom || kept) && { ...kept, ...artifact.custom };
  const entry: TargetEntry = { length, hashes: same?.hashes ?? { sha256 }, ...(custom && { custom }) };
  const isProgram = artifact.executable ?? (!!same && isExecutable(same));
  const fields = { executable: isProgram || undefined, stored: same && isStored(same) ? undefined : (false as const) };
  return withTargetFields(entry, fields);
}

/** The entry as a member of the release, and no longer of its draft. */
export function joined(entry: TargetEntry, membership: SignedMembership): TargetEntry {
  const releases = membershipsOf(entry);
  if (releases.some(({ name }) => name === membership.name)) return entry;
  const drafts = draftsOf(entry).filter(({ name }) => name !== membership.name);
  return withTargetFields(entry, { releases: [...releases, membership], drafts });
}

export function drafted(entry: TargetEntry, membership: DraftMembership): TargetEntry {
  if (releasesAndDrafts(entry).some(({ name }) => name === membership.name)) return entry;
  return withTargetFields(entry, { drafts: [...draftsOf(entry), membership] });
}

/** The records for the releases that lose a target to other content. With `moves`, the published ones hand it on. */
export function displacedBy(published: Found, release: string | undefined, moves: boolean): Removal[] {
  // A channel may go back to bytes that it had before.
  if (promotionOf(published.entry)) return [];
  const records = removalsFor(published, { cause: "replaced" });
  if (!moves) return records;
  const holders = new Set(membershipsOf(published.entry).map(({ name }) => name));
  const entry = withTargetFields(published.entry, { releases: [], drafts: [] });
  return records.flatMap((one): Removal[] => {
    if (one.release === undefined || one.release === release) return [];
    return [holders.has(one.release) ? { ...one, cause: "moved", entry } : one];
  });
}
