import { quoteName } from "../artifacts/names.ts";
import { expandChoices } from "../artifacts/patterns.ts";
import { mapLimited } from "../concurrency.ts";
import { hasCode } from "../errors.ts";
import type { Edge } from "../metadata/delegations.ts";
import { formatTime, type TargetEntry, type Targets } from "../metadata/documents.ts";
import { binsIn, type IndexRecord, releaseIndexOf } from "../metadata/release-index.ts";
import { membershipsOf } from "../metadata/target-fields.ts";
import type { ReleaseInfo, ReleaseVersion } from "../results.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { listTargets, overlap, type Scope, startsOf, unmatchedPaths } from "../trust/listing.ts";
import type { Repository } from "../trust/repository.ts";
import { binsWith } from "./indexed-bins.ts";
import {
  byProject,
  type Contender,
  leftOut,
  outranks,
  type Ranking,
  ranked,
  rankedAfter,
  rankedInProject,
} from "./latest.ts";
import { contextOf, copiesWithin, releaseRoles } from "./members.ts";
import { revocationsIn } from "./notices.ts";
import { positionsIn, waitedUntil } from "./order.ts";
import { folderOf, projectFor, upToRelease } from "./project.ts";
import { publishedIn, releasesIn } from "./release.ts";
import { type Gone, isRevocation, removalsOfRelease, whyGone } from "./removals.ts";
import { type SignedVersion, versionsOf } from "./signed-versions.ts";
import { type Removal, recordedProject } from "./stored.ts";
import { readRange, versionIn } from "./versions.ts";

/** A release that some role in the scope may have, before its bins are read. */
interface Candidate {
  /** It has no later place than this. */
  upTo: number;
  records: { role: string; record: IndexRecord; bins: Edge[] }[];
  /** The roles that have been read hold some of it. */
  isSeen: boolean;
}

/** Stands for a release whose bins are still to be read. Its project is a guess. */
interface Unread extends Contender {
  folder: string;
}

type Known = SignedVersion | Unread;

const isRead = (one: Known): one is SignedVersion => "parts" in one;

interface Ordering {
  order?: Ranking["order"];
  semver?: string;
}

/** With an order, the releases are those that can be the latest. With a range alone, they are the versions in it. */
export async function openCatalog(repository: Repository, scope: Scope, { order, semver }: Ordering = {}) {
  const range = semver === undefined ? undefined : await readRange(semver);
  const roles = await releaseRoles(
    repository,
    scope,
    binsWith(repository, () => false),
  );
  return new Catalog(repository, scope, roles, { order: order ?? (range ? "version" : "published"), range }, !!order);
}

/** The releases in a scope. It reads only the bins that a question needs, where a role's index says which. */
export class Catalog {
  /** The releases whose bins are still to be read. */
  private readonly unread = new Map<string, Candidate>();
  /** In the order of publication. Undefined when more has been read since. */
  private known: Known[] | undefined;

  constructor(
    private readonly repository: Repository,
    private readonly scope: Scope,
    private readonly roles: Map<string, Targets>,
    private readonly ranking: Ranking,
    private readonly onlyWhole: boolean,
  ) {
    this.findCandidates();
  }

  /** The latest is last. A release that a later `sign` added to has one version for each. */
  all(): Promise<SignedVersion[]> {
    return this.settled((all) => all);
  }

  /** Whatever the order and the range. */
  async named(release: string): Promise<SignedVersion[]> {
    await this.read([release]);
    return this.versions((name) => name === release);
  }

  last(count: number): Promise<SignedVersion[]> {
    return this.settled((all) => all.slice(-count));
  }

  /** The given version and those after it. If it is gone: those after its place, or else the latest alone. */
  async since(given: Partial<ReleaseVersion>): Promise<ReleaseInfo[]> {
    const unchanged = await this.unchanged(given);
    if (unchanged) return [unchanged];
    const name = given.release ?? this.recordedAs(given.digest);
    const isGiven = (one: Known): boolean =>
      (given.release ?? one.release) === one.release && isRead(one) && (given.digest ?? one.digest) === one.digest;
    if (name !== undefined) await this.read([name]);
    const find = async () => (await this.published()).filter(isRead).find(isGiven);
    const changed = async () => (await this.published()).find(({ release }) => release === given.release);
    // The records of releases that are gone may be in any bin.
    if (!((await find()) ?? (await changed()))) await this.readAll();
    const from = await find();
    const release = from?.release ?? given.release ?? "";
    const at = (from ?? (await changed()))?.at ?? this.formerPosition(release) ?? Infinity;
    const found = await this.settled((all) => {
      const exact = all.findIndex(isGiven);
      return exact >= 0 ? all.slice(exact) : rankedAfter(all, release, at, this.ranking);
    });
    // A pipeline may be pinned to a pre-release, and then finds it only if a check answers with it.
    const isUnranked = from && !from.incomplete && !this.ranking.range && !found.some(isGiven);
    return isUnranked ? [from, ...found] : found;
  }

  /** The releases that came out after the latest, or have a higher version, and that could not be the latest. */
  async passedOver(latest: ReleaseInfo): Promise<{ release: string; warning: string }[]> {
    const all = await this.published();
    const own = all.findLast(({ release }) => release === latest.release);
    if (!own) return [];
    const { order, range } = this.ranking;
    const isAhead = (one: Known): boolean =>
      order === "version" && versionIn(own.release) && one.projects.some((project) => own.projects.includes(project))
        ? outranks(one.release, own.release)
        : one.at > own.at;
    const broken = all
      .filter(isRead)
      .findLast((one) => this.onlyWhole && one.incomplete && isAhead(one) && (range?.(one.release) ?? true));
    const other = order === "version" ? leftOut(all, own) : undefined;
    const unlike = `came out later, but its name is no version like ${quoteName(own.release)}`;
    const notice = ({ release }: Known, why = "") => ({
      release,
      warning: `release ${quoteName(release)} is left out: it ${why}`,
    });
    return [...(broken ? [notice(broken, broken.incomplete)] : []), ...(other ? [notice(other, unlike)] : [])];
  }

  /** The revocations under these patterns, newest first. With `everyBin`, those of single targets in bins too. */
  async revocations(paths: Scope["paths"], everyBin = false): Promise<Removal[]> {
    return revocationsIn((everyBin ? await this.readAll() : this.roles).values(), { paths });
  }

  /** Why a release is not there, or not whole, if the roles say so. */
  async whyGone(release: string): Promise<Gone | undefined> {
    return whyGone(this.roles.values(), release) ?? whyGone((await this.readAll()).values(), release);
  }

  /** What a reader who names a release must be told: that it is incomplete, revoked or retired. */
  async fateOf(release: string, hasFiles = false): Promise<{ words?: string; revoked: Removal[] }> {
    const left = (await this.named(release)).at(-1);
    if (left) return { words: left.incomplete, revoked: left.parts.flatMap(({ lost }) => lost.filter(isRevocation)) };
    const gone = hasFiles ? undefined : await this.whyGone(release);
    return { words: gone?.words, revoked: gone?.cause === "revoked" ? [gone.removal] : [] };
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
      for (const [name, at] of waitedUntil(this.repository.snapshot.signed, role, body)) raise(name, at);
    }
    for (const { targets } of this.unread.size > 0 ? this.roles.values() : []) {
      for (const { name, order } of Object.values(targets).flatMap(publishedIn)) {
        const candidate = raise(name, order);
        if (candidate) candidate.isSeen = true;
      }
    }
  }

  /** The given version, if an index shows that it is whole and still the latest. Then no bin is read. */
  private async unchanged({ release, digest }: Partial<ReleaseVersion>): Promise<ReleaseInfo | undefined> {
    const candidate = this.unread.get(release ?? "");
    const [only, ...others] = candidate?.records ?? [];
    if (!release || !digest || !candidate || !only || others.length > 0 || candidate.isSeen) return undefined;
    const { role, record, bins } = only;
    const isDescribed = bins.every((bin) => !this.roles.has(bin.role));
    if (!isDescribed || !digest.startsWith(record.digest) || !this.takesIn(record)) return undefined;
    // A release that waited may stand earlier than the index says, or beside another one.
    const positions = positionsIn(this.repository.snapshot.signed, this.roles);
    if (positions(role, { name: release, order: record.order ?? 0 }) !== candidate.upTo) return undefined;
    const { all, tail, doubts } = await this.tailOf((ranking) => ranking.slice(-1));
    if (tail[0]?.release !== release || doubts.some((name) => name !== release)) return undefined;
    if (all.some((one) => one.at === candidate.upTo && one.release !== release)) return undefined;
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

  /** Reads bins until the part of the ranking that was asked for depends on no release that is still unread. */
  private async settled(partOf: (all: Known[]) => Known[]): Promise<SignedVersion[]> {
    for (let ahead = 0; ; ahead = ahead * 4 + 1) {
      const { all, tail, doubts } = await this.tailOf(partOf);
      if (doubts.length === 0) return tail.filter(isRead);
      // Many in a row may turn out to be incomplete, or outside the scope.
      const next = ahead > 1 ? all.filter((one) => !isRead(one)).slice(-ahead) : [];
      await this.read([...doubts, ...next.map(({ release }) => release)]);
    }
  }

  /** An end of the ranking, and the unread releases that are in it or could change it. */
  private async tailOf(partOf: (all: Known[]) => Known[]): Promise<{ all: Known[]; tail: Known[]; doubts: string[] }> {
    const published = (await this.published()).filter((one) => !(this.onlyWhole && isRead(one) && one.incomplete));
    const unread = published.filter((one): one is Unread => !isRead(one));
    const namesOf = (some: readonly Known[]) => some.flatMap((one) => (isRead(one) ? [] : one.release));
    let all: Known[] = [];
    try {
      all = ranked(published, this.ranking);
    } catch (error) {
      // The prefixes that do not mix may be those of releases outside the scope.
      if (unread.length === 0 || !hasCode(error, "refused")) throw error;
    }
    const tail = partOf(all);
    if (tail.length === 0) return { all, tail, doubts: namesOf(unread) };
    if (unread.length === 0 || this.ranking.order === "published" || this.ranking.range)
      return { all, tail, doubts: namesOf(tail) };

    // A project's latest decides where its later hotfixes stand, and its folder alone may not show its project.
    const from = tail.reduce((least, { at }) => Math.min(least, at), Infinity);
    const active = byProject(published).filter((project) => project.some(({ at }) => at >= from));
    const leaders = active.flatMap((project) => rankedInProject(project).slice(-1));
    const rivals = unread.filter(({ release: name, folder, projects: [guess] }) =>
      leaders.some(
        ({ release, projects }) =>
          projects.some((project) => project !== guess && folder.startsWith(folderOf({ project, name }))) &&
          outranks(name, release),
      ),
    );
    return { all, tail, doubts: namesOf([...tail, ...leaders, ...rivals]) };
  }

  private async published(): Promise<Known[]> {
    if (this.known) return this.known;
    const unread = [...this.unread].flatMap(([release, { upTo, records }]) =>
      records.map(({ record: { folder } }): Unread => {
        return { release, at: upTo, folder, projects: [upToRelease(projectFor(release, [folder]))] };
      }),
    );
    this.known = [...(await this.versions()), ...unread].sort((a, b) => a.at - b.at);
    return this.known;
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
    for (const name of releases) if (this.unread.delete(name)) this.known = undefined;
    // An index leads to what a release has lost only if the loss was recorded with a project.
    const asked = new Set(releases);
    const lacksProject = ([name, entry]: [string, TargetEntry]): boolean =>
      membershipsOf(entry).some((one) => asked.has(one.name) && recordedProject(entry, one, name) === undefined);
    if ([...bins].some(({ role }) => Object.entries(this.roles.get(role)?.targets ?? {}).some(lacksProject)))
      await this.readAll();
  }

  private async readAll(): Promise<Map<string, Targets>> {
    for (const [role, body] of await releaseRoles(this.repository, this.scope)) this.roles.set(role, body);
    this.unread.clear();
    this.known = undefined;
    return this.roles;
  }

  /** The versions of the releases that have been read whole. */
  private async versions(isAsked = (_name: string) => true): Promise<SignedVersion[]> {
    const counts = (name: string): boolean => !this.unread.has(name) && isAsked(name);
    const isCopy = copiesWithin(this.scope, this.roles);
    const isWanted = (entry: TargetEntry): boolean =>
      !isCopy(entry) && publishedIn(entry).some(({ name }) => counts(name));
    const listing = (await listTargets(this.repository, this.scope, this.roles, isWanted)).filter(({ entry }) =>
      isWanted(entry),
    );
    return versionsOf(releasesIn(listing, contextOf(this.repository.snapshot.signed, this.roles, this.scope), counts));
  }
}
