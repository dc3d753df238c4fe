import { repositoryNamedBy } from "../artifacts/images/target.ts";
import { sameJson } from "../metadata/canonical.ts";
import { promotionOf } from "../metadata/target-fields.ts";
import { sbomSubjectOf } from "../provenance/sbom.ts";
import type { RegistryWork } from "../session.ts";
import type { Signed } from "../trust/download.ts";
import { chainOf, type Found, ownerOf } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { allReleased, bearsOnRegistry, type ImageTarget, imageOf, type ReleasedImage, releasedAs } from "./released.ts";
import type { SigningScope } from "./scope.ts";

/** What one state of the repository wants of one image repository, as far as this job is concerned. */
export interface Plan {
  name: string;
  /** All of them if the plan `sweeps`. */
  released: ReleasedImage[];
  statements: Found[];
  /** The digests that this job has published, or was given. They are read and signed, whatever is known of them. */
  named: Set<string>;
  /** Further digests that must have their signatures, as long as the registry has them. */
  surveyed: Set<string>;
  /** Those of them that must not be signed, because not every role that releases here vouches for them. */
  disputed: Set<string>;
  /** What this job has taken out of the repository. */
  withdrawn: ImageTarget[];
  /** The digests of which it has taken an SBOM out. */
  staleSboms: Set<string>;
  /** Any signature of ours on what is not released must go. */
  sweeps: boolean;
  /** A removal may have been cut short, so every manifest that is not released is looked at. */
  doubtsRemovals: boolean;
}

/** `signed` is what this job has signed so far, which another may have revoked meanwhile. */
export async function planFor(repository: Repository, scope: SigningScope, work: RegistryWork, signed: ImageTarget[]) {
  const { role, sweepFor } = work;
  const changed = work.changed.filter(({ name, entry }) => bearsOnRegistry(name, entry));
  const touched = changed.flatMap((one) => imageOf(one) ?? []).filter((image) => scope.includes(image.repository));
  const named = await releasedAs(repository, scope, [...changed.map(({ name }) => name), ...work.given]);
  const since = await releasedAs(
    repository,
    scope,
    signed.map(({ name }) => name),
  );
  const current = new Set([...named.images, ...since.images].map(({ name, sha256 }) => `${name} ${sha256}`));
  const withdrawn = [...touched, ...signed].filter(({ name, sha256 }) => !current.has(`${name} ${sha256}`));
  const staleSboms = new Set(changed.flatMap((one) => staleSbom(one, named.statements) ?? []));
  const sweep = work.sweep.flatMap((name) => repositoryNamedBy(name) ?? []);

  // Only a job that may have to remove something reads every role.
  const readsAll = withdrawn.length + staleSboms.size + sweep.length > 0 || sweepFor || role;
  const all = readsAll ? await allReleased(repository, scope) : undefined;
  const { images, statements, unreadable } = all ?? named;
  const surveyed = images.filter(({ step }) => role && chainOf(step).includes(role));
  const isEverywhere = role === "targets" || sweepFor === "all";
  const revoked = (all?.removed ?? []).filter(
    ({ release }) => isEverywhere || (typeof sweepFor === "object" && release === sweepFor.release),
  );
  const searched = [...withdrawn, ...revoked, ...(isEverywhere ? images : surveyed)].map((one) => one.repository);
  const swept = new Set([...searched, ...sweep, ...(isEverywhere ? scope.repositories : [])]);
  const asked = [...named.images, ...images.filter(({ sha256 }) => staleSboms.has(sha256))];

  const names = [...new Set([...asked.map((image) => image.repository), ...swept])].filter((one) =>
    scope.includes(one),
  );
  const plans = names.map((name): Plan => {
    const here = <T extends ImageTarget>(some: T[]) => some.filter((image) => image.repository === name);
    const digests = (some: ImageTarget[]) => new Set(here(some).map(({ sha256 }) => sha256));
    return {
      name,
      released: here(images),
      statements,
      named: digests(asked),
      surveyed: digests(surveyed),
      disputed: digests(role && !scope.namesRoles(name) ? disputedAmong(here(images)) : []),
      withdrawn: here(withdrawn),
      staleSboms,
      sweeps: swept.has(name) && unreadable.length === 0,
      doubtsRemovals: sweep.includes(name) || sweepFor !== undefined,
    };
  });
  const isBlind = unreadable.length > 0 && (withdrawn.length === 0 || work.emptiesLostRole) && swept.size > 0;
  const problems = isBlind ? [`stale signatures cannot be looked for while a role is broken: ${unreadable[0]}`] : [];
  return { plans, problems };
}

/** The image whose SBOM this was, if it is gone or was corrected. One that gave its name up to the next image's holds. */
function staleSbom({ name, entry }: Signed, statements: readonly Found[]): string | undefined {
  const subject = sbomSubjectOf(entry);
  const now = subject && statements.find((one) => one.name === name)?.entry;
  return !now || (sbomSubjectOf(now) === subject && !sameJson(now.hashes, entry.hashes)) ? subject : undefined;
}

/** Any team can release any image's name under its own prefix. A job that signs for all must not take its word. */
function disputedAmong(images: ReleasedImage[]): ReleasedImage[] {
  // A channel's role only repeats what another has released.
  const originals = images.filter(({ entry }) => !promotionOf(entry));
  const claims = originals.length > 0 ? originals : images;
  const owners = new Map<string, Set<string>>();
  for (const { sha256, step } of claims)
    owners.set(sha256, (owners.get(sha256) ?? new Set<string>()).add(ownerOf(step)));
  const { size } = new Set(claims.map(({ step }) => ownerOf(step)));
  return images.filter(({ sha256 }) => owners.get(sha256)?.size !== size);
}
