import { type Manifest, platformsOf, readManifest } from "../artifacts/images/manifest.ts";
import type { RemoteRepository } from "../artifacts/images/remote.ts";
import { hasCode } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { isStored, releasesAndDrafts } from "../metadata/target-fields.ts";
import type { Claim } from "../provenance/bundle.ts";
import { ProvenanceReader } from "../provenance/read.ts";
import { parseSbom, sbomSubjectOf } from "../provenance/sbom.ts";
import { isProvenanceName } from "../provenance/target.ts";
import { readTarget } from "../trust/download.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import type { CosignKeys } from "./keys.ts";
import type { Plan } from "./plan.ts";
import { compareBundles, fallbackTagOf } from "./referrers.ts";
import type { ImageTarget, ReleasedImage } from "./released.ts";
import type { Repair } from "./repair.ts";
import { compareSignatureTag, signatureTagOf } from "./signature-tag.ts";

const SIGNATURE_TAG = /^sha256-([0-9a-f]{64})(?:\.sig)?$/;

/** One image repository as it is now, beside one state of the TUF repository. Writes nothing. */
export class Comparison {
  private readonly manifests = new Map<string, Promise<Manifest | undefined>>();
  private readonly provenance: ProvenanceReader;
  private readonly byRelease = new Map<string, Found[]>();

  constructor(
    private readonly repository: Repository,
    private readonly remote: RemoteRepository,
    private readonly keys: CosignKeys,
    readonly plan: Plan,
    readonly tags: ReadonlySet<string>,
  ) {
    this.provenance = new ProvenanceReader(repository);
    for (const found of plan.statements)
      for (const key of releaseKeysOf(found)) this.byRelease.set(key, [...(this.byRelease.get(key) ?? []), found]);
  }

  /** The digests that have a tag for signatures. */
  signedDigests(): string[] {
    return [...this.tags].flatMap((tag) => SIGNATURE_TAG.exec(tag)?.[1] ?? []);
  }

  /** Which of their tags for signatures exist. */
  listedTags(digests: readonly string[]): boolean[] {
    return digests
      .flatMap((digest) => [signatureTagOf(digest), fallbackTagOf(digest)])
      .map((tag) => this.tags.has(tag));
  }

  /** The digests that the signatures of a manifest and its platforms have. It costs no pull. */
  async signatureDigests(sha256: string, platforms: readonly string[]): Promise<unknown[]> {
    const { remote, tags } = this;
    const digests: unknown[] = [];
    for (const tag of [...[sha256, ...platforms].map(signatureTagOf), fallbackTagOf(sha256)])
      digests.push(tags.has(tag) && (await remote.digestOf(tag)));
    const served = tags.has(fallbackTagOf(sha256)) ? [] : await remote.referrers(sha256);
    return [...digests, ...(served ?? []).map(({ digest }) => digest).sort()];
  }

  /** Podman checks the manifest that it pulls, so these are signed too. An image that is nowhere has none. */
  async platformsOf(image: ImageTarget): Promise<string[]> {
    const manifest = await this.manifestOf(image);
    return (manifest && (await platformsOf(manifest, (digest) => this.fetch(digest)).catch(unlessNotFound))) ?? [];
  }

  /** The provenance and SBOMs that may speak of an image: its own role's, in a release that it is in. */
  statementsNear(tags: readonly ReleasedImage[]): Found[] {
    return [...new Set(tags.flatMap(releaseKeysOf).flatMap((key) => this.byRelease.get(key) ?? []))];
  }

  /** What a released digest lacks. The tags come first, since they are how a later run finds what a killed one left. */
  async missing(tags: readonly [ReleasedImage, ...ReleasedImage[]], platforms: readonly string[]): Promise<Repair[]> {
    const { remote, keys } = this;
    const [{ sha256 }] = tags;
    const manifest = await this.manifestOf(tags[0]);
    if (!manifest) return [];
    const repairs: Repair[] = [];
    for (const digest of [sha256, ...platforms])
      repairs.push(...(await compareSignatureTag(remote, keys, digest, true)));
    const attested = { manifest, claims: await this.claimsOf(tags), dropsSboms: this.plan.staleSboms.has(sha256) };
    return [...repairs, ...(await compareBundles(remote, keys, sha256, attested))];
  }

  /** Our signatures on a manifest that is not released. The tag goes last, for the same reason. */
  async stale(sha256: string): Promise<Repair[]> {
    const { remote, keys } = this;
    const bundles = await compareBundles(remote, keys, sha256, undefined);
    return [...bundles, ...(await compareSignatureTag(remote, keys, sha256, false))];
  }

  private async claimsOf(tags: readonly ReleasedImage[]): Promise<Claim[]> {
    const near = this.statementsNear(tags);
    const provenance = near.filter(({ name }) => isProvenanceName(name));
    const claims: (Claim | undefined)[] = [];
    for (const image of tags) claims.push(...(await this.provenance.covering(image, provenance)));
    for (const sbom of near.filter(({ entry }) => sbomSubjectOf(entry) === tags[0]?.sha256))
      claims.push(parseSbom(await readTarget(this.repository, sbom, LIMITS.sbomBytes)));
    return [...new Map(claims.flatMap((one) => (one ? [[JSON.stringify(one.predicate), one]] : []))).values()];
  }

  /** From the store, which costs no pull. Undefined if neither it nor the registry has the manifest. */
  private manifestOf(image: ImageTarget): Promise<Manifest | undefined> {
    const read = async () => {
      const stored = isStored(image.entry) && readTarget(this.repository, image, LIMITS.manifestBytes);
      const bytes = stored && (await stored.catch(unlessNotFound));
      return bytes ? readManifest(bytes, image.name, image.sha256) : this.fetch(image.sha256).catch(unlessNotFound);
    };
    const manifest = this.manifests.get(image.sha256) ?? read();
    this.manifests.set(image.sha256, manifest);
    return manifest;
  }

  private async fetch(sha256: string): Promise<Manifest> {
    const image = `${this.remote.name}@sha256:${sha256}`;
    return readManifest(await this.remote.requireManifest(`sha256:${sha256}`, image), image, sha256);
  }
}

function releaseKeysOf({ entry, step }: Found): string[] {
  return releasesAndDrafts(entry).map(({ name }) => `${ownerOf(step)} ${name}`);
}

function unlessNotFound(error: unknown): undefined {
  if (hasCode(error, "not-found")) return undefined;
  throw error;
}
