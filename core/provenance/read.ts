import { looseJson } from "../artifacts/images/manifest.ts";
import { isObject, type Json } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { releasesAndDrafts } from "../metadata/target-fields.ts";
import { readTarget } from "../trust/download.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { type Claim, readBundle } from "./bundle.ts";
import { SLSA_PROVENANCE } from "./target.ts";

export interface Provenance extends Claim {
  /** The SHA-256 of each subject. */
  subjects: Set<Json | undefined>;
}

/** Undefined for anything else. The bundle's own signature is for cosign: here the repository vouches for the bytes. */
function parseProvenance(bytes: Buffer): Provenance | undefined {
  const { subject, predicateType, predicate } = looseJson(readBundle(bytes)?.statement ?? "") ?? {};
  if (predicateType !== SLSA_PROVENANCE || !isObject(predicate) || !Array.isArray(subject)) return undefined;
  const digests = subject.filter(isObject).map(({ digest }) => (isObject(digest) ? digest.sha256 : undefined));
  return { predicateType, predicate, subjects: new Set(digests.filter(Boolean)) };
}

/** The git repository that was built, if the provenance names one. */
export function sourceOf({ predicate: { buildDefinition: definition } }: Claim): string | undefined {
  const dependencies = isObject(definition) ? definition.resolvedDependencies : undefined;
  const uri = Array.isArray(dependencies) && isObject(dependencies[0]) ? dependencies[0].uri : undefined;
  return typeof uri === "string" ? uri.replace(/^git\+/, "").replace(/@refs\/.*$/s, "") : undefined;
}

/** Downloads each provenance target once. */
export class ProvenanceReader {
  private readonly read = new Map<string, Promise<Provenance | undefined>>();

  constructor(private readonly repository: Repository) {}

  /** What the target's own role says of these very bytes, in a release that the target is in. */
  async covering(target: Found, candidates: readonly Found[]): Promise<Provenance[]> {
    const releases = new Set(releasesAndDrafts(target.entry).map(({ name }) => name));
    const covering: Provenance[] = [];
    for (const candidate of candidates) {
      if (ownerOf(candidate.step) !== ownerOf(target.step)) continue;
      if (!releasesAndDrafts(candidate.entry).some(({ name }) => releases.has(name))) continue;
      const provenance = await this.load(candidate);
      const isItself = candidate.name === target.name;
      if (provenance && (isItself || provenance.subjects.has(target.entry.hashes.sha256))) covering.push(provenance);
    }
    return covering;
  }

  private load(target: Found): Promise<Provenance | undefined> {
    const loading =
      this.read.get(target.name) ?? readTarget(this.repository, target, LIMITS.manifestBytes).then(parseProvenance);
    this.read.set(target.name, loading);
    return loading;
  }
}
