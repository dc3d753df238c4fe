import { expandChoices } from "../artifacts/patterns.ts";
import { mapLimited } from "../concurrency.ts";
import type { Edge } from "../metadata/delegations.ts";
import { formatTime, type TargetEntry, type Targets } from "../metadata/documents.ts";
import { binsIn, type IndexRecord, releaseIndexOf } from "../metadata/release-index.ts";
import { draftsOf } from "../metadata/target-fields.ts";
import type { ReleaseInfo, ReleaseVersion } from "../results.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { listTargets, overlap, type Scope, startsOf, unmatchedPaths } from "../trust/listing.ts";
import type { Repository } from "../trust/repository.ts";
import { binsWith } from "./indexed-bins.ts";
import { contextOf, copiesWithin, membersOf, releaseRoles } from "./members.ts";
import { positionsIn, waitedUntil } from "./order.ts";
import { publishedIn, releasesIn } from "./release.ts";
import { type Gone, removalsOfRelease, whyGone } from "./removals.ts";
import { type NameOrder, releasesSince, type SignedVersion, versionsOf } from "./signed-versions.ts";
import { compareNames, readRange } from "./versions.ts";

/** A release that some role in the scope may have, before its bins are read. */
interface Candidate {
  /** It has no later place than this. */
  upTo: number;
  records: { role: string; record: IndexRecord; bins: Edge[] }[];
  /** The roles that have been read hold some of it. */
  isSeen: boolean;
}

/** With a range, the releases are the versions in it. */
export async function openCatalog(repository: Repository, scope: Scope, semver?: string): Promise<Catalog> {
  const order = semver === undefined ? undefined : { includes: await readRange(semver), compare: compareNames };
  return Catalog.open(repository, scope, order);
}

/** The releases in a scope. It reads only the bins that a question needs, where a role's index says which. */
export class Catalog {
  /** The releases whose bins are still to be read. */
  private readonly unread = new Map<string, Candidate>();
  /** For each release that waited, the latest position that it took. */
  private readonly waited = new Map<string, number>();

  private constructor(
    private readonly repository: Repository,
    private readonly scope: Scope,
    private readonly order: NameOrder | undefined,
    private readonly roles: Map<string, Targets>,
  ) {}

  static async open(repository: Repository, scope: Scope, order?: NameOrder): Promise<Catalog> {
    const roles = await releaseRoles(
      repository,
      scope,
      binsWith(repository, () => false),
    );
    const catalog = new Catalog(repository, scope, order, roles);
    catalog.findCandidates();
    return catalog;
  }

  /** Oldest first. A release that a later `sign` added to has one version for each. */
  async all(): Promise<SignedVersion[]> {
    await this.read([...this.unread.keys()].filter((name) => this.order?.includes(name) ?? true));
    return this.versions();
  }

  async named(release: string): Promise<SignedVersion[]> {
    await this.read([release]);
    return this.versions((name) => name === release);
  }

  async last(count: number): Promise<SignedVersion[]> {
    for (let batch = count; ; batch *= 4) {
      const last = (await this.versions()).slice(-count);
      const rivals = this.unreadFrom(last.length === count ? last[0] : undefined);
      if (rivals.length === 0) return last;
      await this.read(rivals.slice(-batch));
    }
  }

  /** The given version and those after it. If it is gone: those after its place, or else the latest alone. */
  async since(given: Partial<ReleaseVersion>): Promise<ReleaseInfo[]> {
    const unchanged = this.unchanged(given);
    if (unchanged) return [unchanged];
    const name = given.release ?? this.recordedAs(given.digest);
    const isExact = (one: SignedVersion): boolean => (given.digest ?? one.digest) === one.digest;
    const versions = name === undefined ? [] : await this.named(name);
    const from = versions.find(isExact) ?? (given.release === undefined ? undefined : versions[0]);
    if (from) await this.read(this.unreadFrom(from));
    // The notes on releases that are gone may be in any bin.
    else await this.readAll();
    return releasesSince(await this.versions(), given, this.formerPosition(given.release ?? ""), this.order);
  }

  /** Why a release is not there, or not whole, if the roles say so. */
  async whyGone(release: string): Promise<Gone | undefined> {
    return whyGone(this.roles.values(), release) ?? whyGone((await this.readAll()).values(), release);
  }

  async isDraft(release: string): Promise<boolean> {
    const members = await membersOf(this.repository, this.scope, release);
    return members.some(({ entry }) => draftsOf(entry).some(({ name }) => name === release));
  }

  /** Says which of the scope's patterns match nothing. */
  async unmatchedPaths(): Promise<string[]> {
    const folders = [...this.unread.values()].flatMap(({ records }) => records.map(({ record }) => record.folder));
    const paths = this.scope.paths?.filter(
      (path) => !startsOf([path]).some((start) => folders.some((folder) => overlap(start, folder))),
    );
    const scope = { ...this.scope, paths };
    return paths?.length
      ? unmatchedPaths(this.repository, scope, await listTargets(this.repository, scope, this.roles))
      : [];
  }

  private findCandidates(): void {
    const starts = startsOf(this.scope.paths);
    for (const [role, body] of this.roles) {
      const { records } = releaseIndexOf(body);
      const all = records.size > 0 ? binsIn(body) : [];
      for (const [name, record] of records) {
        if (record.order === undefined || !starts.some((start) => overlap(start, record.folder))) continue;
        const candidate = this.unread.get(name) ?? { upTo: 0, records: [], isSeen: false };
        candidate.upTo = Math.max(candidate.upTo, record.order);
        candidate.records.push({ role, record, bins: record.bins.flatMap((at) => all[at] ?? []) });
        this.unread.set(name, candidate);
      }
    }
    const raise = (name: string, place: number): Candidate | undefined => {
      const candidate = this.unread.get(name);
      if (candidate) candidate.upTo = Math.max(candidate.upTo, place);
      return candidate;
    };
    for (const [role, body] of this.unread.size > 0 ? this.roles : []) {
      for (const [name, at] of waitedUntil(this.repository.snapshot.signed, role, body)) {
        this.waited.set(name, Math.max(at, this.waited.get(name) ?? 0));
        raise(name, at);
      }
    }
    for (const { targets } of this.unread.size > 0 ? this.roles.values() : []) {
      for (const { name, order } of Object.values(targets).flatMap(publishedIn)) {
        const candidate = raise(name, order);
        if (candidate) candidate.isSeen = true;
      }
    }
  }

  /** The given version, if an index shows that it is whole and still the latest. Then no bin is read. */
  private unchanged({ release, digest }: Partial<ReleaseVersion>): ReleaseInfo | undefined {
    const candidate = this.unread.get(release ?? "");
    const [only, ...others] = candidate?.records ?? [];
    if (!release || !digest || !candidate || !only || others.length > 0 || candidate.isSeen) return undefined;
    const { role, record, bins } = only;
    const isDescribed = bins.every((bin) => !this.roles.has(bin.role));
    if (
      !isDescribed ||
      !digest.startsWith(record.digest) ||
      !this.takesIn(record) ||
      this.order?.includes(release) === false
    )
      return undefined;
    const own = { release, at: record.order ?? 0 };
    const hasRival = [...this.roles.values()].some(({ targets }) =>
      Object.values(targets)
        .flatMap(publishedIn)
        .some(({ name, order }) => !this.precedes(name, Math.max(order, this.waited.get(name) ?? 0), own)),
    );
    if (hasRival || this.unreadFrom(own).length > 1) return undefined;
    return {
      release,
      digest,
      signedBy: [role],
      ...(record.signed && { signedAt: formatTime(new Date(record.signed * 1000)) }),
    };
  }

  /** Whether every target below the record's folder counts in the scope. */
  private takesIn({ folder, hasCopies }: IndexRecord): boolean {
    const { paths = [] } = this.scope;
    const folders = paths.flatMap(expandChoices).filter((path) => /^[^*?[]*?((^|\/)\*\*|\/)$/.test(path));
    return (
      !hasCopies &&
      (paths.length === 0 || startsOf(folders).some((start) => folders.length > 0 && folder.startsWith(start)))
    );
  }

  /** Where a release stood that is gone. One that was pruned stood before all that are left. */
  private formerPosition(name: string): number | undefined {
    const records = [...this.roles.values()].flatMap((body) => removalsOfRelease(body, name));
    const order = records.reduce((least, one) => Math.min(least, one.order ?? Infinity), Infinity);
    if (order === Infinity) return records.some(({ cause }) => cause === "pruned") ? 0 : undefined;
    const positions = positionsIn(this.repository.snapshot.signed, this.roles);
    return Math.max(...[...this.roles.keys()].map((role) => positions(role, { name, order })));
  }

  /** Whether a release with no later place than this comes before the other, or does not count. */
  private precedes(name: string, upTo: number, other: Pick<SignedVersion, "release" | "at">): boolean {
    return this.order ? !this.order.includes(name) || this.order.compare(name, other.release) < 0 : upTo < other.at;
  }

  /** The unread releases that may stand at or after this one, in their likely order. */
  private unreadFrom(first: Pick<SignedVersion, "release" | "at"> | undefined): string[] {
    return [...this.unread]
      .filter(([name, { upTo }]) => (first ? !this.precedes(name, upTo, first) : (this.order?.includes(name) ?? true)))
      .sort(([a, one], [b, other]) => this.order?.compare(a, b) || one.upTo - other.upTo)
      .map(([name]) => name);
  }

  private recordedAs(digest = ""): string | undefined {
    return [...this.unread].find(([, { records }]) =>
      records.some(({ record }) => digest.startsWith(record.digest)),
    )?.[0];
  }

  private async read(releases: readonly string[]): Promise<void> {
    const bins = new Set(releases.flatMap((name) => this.unread.get(name)?.records.flatMap(({ bins }) => bins) ?? []));
    await mapLimited([...bins], DEFAULT_PARALLEL, async (bin) =>
      this.roles.set(bin.role, await this.repository.load(bin)),
    );
    for (const name of releases) this.unread.delete(name);
  }

  private async readAll(): Promise<Map<string, Targets>> {
    for (const [role, body] of await releaseRoles(this.repository, this.scope)) this.roles.set(role, body);
    this.unread.clear();
    return this.roles;
  }

  /** The versions of the releases that have been read whole. */
  private async versions(
    isAsked = (name: string): boolean => this.order?.includes(name) ?? true,
  ): Promise<SignedVersion[]> {
    const counts = (name: string): boolean => !this.unread.has(name) && isAsked(name);
    const isCopy = copiesWithin(this.scope, this.roles);
    const isWanted = (entry: TargetEntry): boolean =>
      !isCopy(entry) && publishedIn(entry).some(({ name }) => counts(name));
    const listing = (await listTargets(this.repository, this.scope, this.roles, isWanted)).filter(({ entry }) =>
      isWanted(entry),
    );
    const versions = versionsOf(
      releasesIn(listing, contextOf(this.repository.snapshot.signed, this.roles, this.scope), counts),
    );
    const { order } = this;
    return order && versions.every(({ release }) => order.includes(release))
      ? versions.sort((a, b) => order.compare(a.release, b.release))
      : versions;
  }
}
