// Which manifests of one image repository have to be read: those that the record does not vouch for.
import { randomInt } from "node:crypto";
import { mapLimited } from "../concurrency.ts";
import { sha256 as hash } from "../metadata/canonical.ts";
import { fingerprint } from "../metadata/public-key.ts";
import type { Comparison } from "./compare.ts";
import type { CosignKeys } from "./keys.ts";
import type { Checked } from "./record.ts";
import type { ReleasedImage } from "./released.ts";

/** The list of tags does not show a tag that was overwritten, so each run looks at this many of those that it passes over. */
const SPOT_CHECKS = 6;

/** A released digest with its targets, or with none, a manifest that is not released. */
export interface Subject {
  sha256: string;
  targets: ReleasedImage[];
}

const digestOf = (value: unknown) => hash(JSON.stringify(value)).slice(0, 16);

export class Survey {
  private readonly keys: string[];

  constructor(
    private readonly comparison: Comparison,
    keys: CosignKeys,
    private readonly record: Map<string, Checked>,
    private readonly parallel: number,
  ) {
    this.keys = keys.wanted.map((key) => digestOf(fingerprint(key)));
  }

  /** The released digests that this job answers for. */
  images(): Subject[] {
    const { released, named, surveyed } = this.comparison.plan;
    const byDigest = new Map<string, ReleasedImage[]>();
    for (const image of released) byDigest.set(image.sha256, [...(byDigest.get(image.sha256) ?? []), image]);
    return [...new Set([...named, ...surveyed])].map((sha256) => ({ sha256, targets: byDigest.get(sha256) ?? [] }));
  }

  /** The manifests that are not released, and may have signatures. `withdrawn` are those that this job took out. */
  async leftovers(deep: boolean): Promise<{ subjects: Subject[]; withdrawn: Set<string> }> {
    const { comparison, record, parallel } = this;
    const { plan } = comparison;
    if (!plan.sweeps && plan.withdrawn.length === 0) return { subjects: [], withdrawn: new Set() };
    const withPlatforms = async (images: typeof plan.withdrawn) => {
      const digests = await mapLimited(images, parallel, async (image) => {
        const known = deep ? undefined : record.get(image.sha256)?.platforms;
        return [image.sha256, ...(known ?? (await comparison.platformsOf(image)))];
      });
      return new Set(digests.flat());
    };
    const [kept, withdrawn] = [await withPlatforms(plan.released), await withPlatforms(plan.withdrawn)];
    for (const sha256 of kept) if (!record.get(sha256)?.platforms) record.delete(sha256);
    const suspects = new Set([...withdrawn, ...(plan.sweeps ? [...comparison.signedDigests(), ...record.keys()] : [])]);
    const subjects = [...suspects].filter((sha256) => !kept.has(sha256)).map((sha256) => ({ sha256, targets: [] }));
    return { subjects, withdrawn };
  }

  /** Whether the record says that it was right, and neither the repository nor the list of tags has changed for it since. */
  isVouchedFor(subject: Subject): boolean {
    const known = this.record.get(subject.sha256);
    if (!known || !this.keys.every((key) => known.keys.includes(key))) return false;
    return known.wanted === this.wantedOf(subject, known.platforms ?? []);
  }

  /** Of some of the subjects, or of all, those whose signatures no longer have the digests that the record holds. */
  async changedAmong(subjects: readonly Subject[], all: boolean): Promise<Subject[]> {
    const pool = [...subjects];
    const count = all ? pool.length : Math.min(SPOT_CHECKS, pool.length);
    const sample = Array.from({ length: count }, () => pool.splice(randomInt(pool.length), 1)).flat();
    const changed = await mapLimited(sample, this.parallel, async (subject) => {
      const { platforms = [], seen } = this.record.get(subject.sha256) ?? {};
      return (await this.entryFor(subject, platforms)).seen === seen ? [] : subject;
    });
    return changed.flat();
  }

  /** Made before the signatures are read, so that a write in between shows as a change the next time. */
  async entryFor(subject: Subject, platforms: string[]): Promise<Checked> {
    const seen = digestOf(await this.comparison.signatureDigests(subject.sha256, platforms));
    const wanted = this.wantedOf(subject, platforms);
    return { keys: this.keys, wanted, seen, ...(subject.targets.length > 0 && { platforms }) };
  }

  private wantedOf({ sha256, targets }: Subject, platforms: readonly string[]): string {
    const { comparison } = this;
    const statements = new Set(comparison.statementsNear(targets).map(({ entry }) => entry.hashes.sha256));
    // An image that the registry had cleared away shows by its tag when it is pushed again.
    const isPushed = targets.some(({ name }) => comparison.tags.has(name.slice(name.lastIndexOf("@") + 1)));
    const listed = comparison.listedTags([sha256, ...platforms]);
    return digestOf([targets.length > 0, [...statements].sort(), isPushed, listed]);
  }
}
