// The two projects that have channels, and what their release names mean.
import { contentOf, type Fact, fact, isDraft, nameOf, plainReleaseOf, releaseOf } from "./facts.ts";

/** `pkg` has a fixed prefix with a folder below it, and names that are no versions. `app` has a folder for each version. */
export const PROJECTS = ["pkg", "app"] as const;
export type Project = (typeof PROJECTS)[number];

export const PATHS = { pkg: ["pkg/**"], app: ["app/v*/*", "app/vcli/*/*"] };
export const VERSIONS = ["1.0.0", "1.1.0", "1.2.1", "1.10", "2.0.0", "2.0.1", "3.0.0-rc.1"];

/** What stands before the versions in the names of one run's releases. */
export type Spelling = "cli-v" | "cli@" | "cli/v" | "mixed";
const MIXED = { "1.1.0": "cli-v1.1.0", "1.2.1": "ui@1.2.1", "1.10": "edge", "2.0.1": "cli-v2.0.1" };

export const spelt = (version: string, spelling: Spelling | "" = "") =>
  spelling === "mixed" ? (MIXED[version] ?? version) : spelling + version;

export const folderOf = (project: Project, release: string) =>
  project === "pkg" ? "pkg/" : `app/v${release.replace(/^v/, "")}/`;

export function projectOf(one: Fact): Project | undefined {
  return PROJECTS.find((project) => nameOf(one).startsWith(project === "pkg" ? "pkg/" : "app/v"));
}

/** The project whose channel holds this copy. */
export const channelOf = (one: Fact) =>
  PROJECTS.find((project) => nameOf(one).startsWith(`stable/${project}/`) && releaseOf(one) !== "none");

const baseOf = (one: Fact) => nameOf(one).replace(/^(stable\/\w+|pkg|app\/(vcli\/)?[^/]+)\//, "");

/** The file whose name has the version in it, but not in the channel. */
export const PACK = "pack.txt";
export const withVersion = (base: string, release: string) =>
  base === PACK ? `pack-${release.replace(/^([a-z]+[-@/])?v?/, "")}.txt` : base;

export const copyOf = (one: Fact) =>
  fact(`stable/${projectOf(one)}/${baseOf(one).replace(/^pack-.*/, PACK)}`, contentOf(one), releaseOf(one));

export const originalOf = (copy: Fact) =>
  fact(
    folderOf(channelOf(copy), releaseOf(copy)) + withVersion(baseOf(copy), releaseOf(copy)),
    contentOf(copy),
    releaseOf(copy),
  );

/** What is published in the project, without drafts and without what a forger has listed. */
export const publishedIn = (project: Project, facts: Iterable<Fact>) =>
  [...facts].filter((one) => projectOf(one) === project && !isDraft(one) && releaseOf(one) !== "none");

export const releasesIn = (project: Project, facts: Iterable<Fact>) =>
  new Set(publishedIn(project, facts).map(releaseOf));

export function heldIn(project: Project, facts: Iterable<Fact>): string | undefined {
  const copy = [...facts].find((one) => channelOf(one) === project);
  return copy && plainReleaseOf(copy);
}

/** Undefined for a name that is no version, and empty for a version without a prefix. */
export const prefixOf = (release: string) => /^([a-z]+[-@/]|)v?\d/.exec(release)?.[1];
export const areComparable = (one: string, other: string) =>
  prefixOf(one) !== undefined && prefixOf(one) === prefixOf(other);

const numbersOf = (version: string) =>
  [...(/\d[\d.]*/.exec(version)?.[0] ?? "").split(".").map(Number), 0, 0].slice(0, 3);
const isPrerelease = (version: string) => version.includes("-rc");
export const isVersionOne = (release: string) => numbersOf(release)[0] === 1;

/** Higher for a higher version. */
export const rankOf = (version: string) =>
  numbersOf(version).reduce((sum, part) => sum * 100 + part) - (isPrerelease(version) ? 0.5 : 0);

export const lineOf = (release: string, per: "major" | "minor" | undefined) =>
  per ? `${prefixOf(release)} ${numbersOf(release).slice(0, per === "major" ? 1 : 2)}` : "";

/** The versions that count among these releases, lowest first. Undefined where their prefixes do not mix. */
export function versionsAmong(releases: readonly string[]): string[] | undefined {
  const versions = releases.filter((one) => prefixOf(one) !== undefined).sort((a, b) => rankOf(a) - rankOf(b));
  const bare = versions.filter((one) => prefixOf(one) === "");
  if (bare.length > 0) return bare;
  return versions.every((one) => areComparable(one, versions[0])) ? versions : undefined;
}

/** The highest version that is no pre-release, or else the highest. */
export function highestOf(versions: readonly string[]): string | undefined {
  const sorted = versions.toSorted((a, b) => rankOf(a) - rankOf(b));
  return sorted.findLast((one) => !isPrerelease(one)) ?? sorted.at(-1);
}
