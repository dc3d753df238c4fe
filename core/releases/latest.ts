// Which release is the latest, and the order in which a watcher meets releases. Nothing here reads a store.
import { grouped } from "./removals.ts";
import {
  commonPrefix,
  compareAsLatest,
  compareNames,
  compareVersions,
  isPrerelease,
  type Version,
  type VersionRange,
  versionIn,
} from "./versions.ts";

export interface Ranking {
  order: "version" | "published";
  /** With one, only its versions count, whichever projects they are of. */
  range?: VersionRange;
}

/** What the ranking needs to know of a release. */
export interface Contender {
  release: string;
  /** Its position. */
  at: number;
  /** Several if it was published under several prefixes at once. */
  projects: string[];
}

type Versioned<T> = { one: T; version: Version };

/**
 * Takes releases in the order of their publication, and puts the latest last. By version, a project's pre-releases
 * count only while it has no other version, and its other names only while it has no version at all.
 */
export function ranked<T extends Contender>(published: readonly T[], { order, range }: Ranking): T[] {
  if (range) {
    const inRange = order === "version" ? byVersion(published).map(({ one }) => one) : published;
    return inRange.filter(({ release }) => range(release));
  }
  if (order === "published") return [...published];
  const indexes = new Map(published.map((one, index) => [one, index]));
  return byProject(published)
    .flatMap((project) => {
      // Projects take turns by publication. A hotfix stands just before the higher version that came out earlier.
      let turn = Infinity;
      const fromLatest = rankedInProject(project).reverse();
      return fromLatest
        .map((one) => {
          turn = Math.min(turn, indexes.get(one) as number);
          return { one, turn };
        })
        .reverse();
    })
    .sort((a, b) => a.turn - b.turn)
    .map(({ one }) => one);
}

export function rankedInProject<T extends Contender>(project: readonly T[]): T[] {
  const versions = byVersion(project);
  const finals = versions.filter(({ version }) => !isPrerelease(version));
  return versions.length > 0 ? (finals.length > 0 ? finals : versions).map(({ one }) => one) : [...project];
}

function byVersion<T extends Contender>(releases: readonly T[]): Versioned<T>[] {
  const versions = releases.flatMap((one) => {
    const version = versionIn(one.release);
    return version ? { one, version } : [];
  });
  const prefix = commonPrefix(versions.map(({ version }) => version));
  return versions
    .filter(({ version }) => version.prefix === prefix)
    .sort((a, b) => compareVersions(a.version, b.version));
}

/** Projects that published a release together are one. */
export function byProject<T extends Contender>(releases: readonly T[]): T[][] {
  const joined = new Map<string, string>();
  const leaderOf = (project = ""): string => (joined.has(project) ? leaderOf(joined.get(project)) : project);
  for (const { projects } of releases) {
    for (const other of projects.slice(1).map(leaderOf))
      if (other !== leaderOf(projects[0])) joined.set(other, leaderOf(projects[0]));
  }
  return [...grouped(releases, ({ projects }) => leaderOf(projects[0])).values()];
}

/** Whether the first would be taken for later than the second by their names, if they were of one project. */
export function outranks(release: string, other: string): boolean {
  const [one, rival] = [versionIn(release), versionIn(other)];
  if (!one || !rival) return !!one;
  return one.prefix !== rival.prefix || compareAsLatest(one, rival) > 0;
}

/** The last release that came out after the latest, and that its name keeps from being compared with it. */
export function leftOut<T extends Contender>(published: readonly T[], latest: T): T | undefined {
  const prefix = versionIn(latest.release)?.prefix;
  if (prefix === undefined) return undefined;
  return published.findLast(({ release, at }) => at > latest.at && versionIn(release)?.prefix !== prefix);
}

/** Those of the ranked releases that come after one that is not among them, and stood at this position; or else the latest. */
export function rankedAfter<T extends Contender>(
  all: readonly T[],
  release: string,
  at: number,
  ranking: Ranking,
): T[] {
  const version = ranking.range && ranking.order === "version" ? versionIn(release) : undefined;
  const first = all.findIndex((one) => (version ? compareNames(one.release, release) > 0 : one.at > at));
  return all.slice(first);
}
