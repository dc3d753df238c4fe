// Release names as versions. People write more than Semantic Versioning allows, such as `v1.10` and `2027.01.5`, so
// names are read and compared here. The `semver` package judges ranges, and is loaded only for them.
import { quoteName, quoteNames } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";

export interface Version {
  /** What stands before the version, such as `cli-` or `@acme/ui@`. Empty if nothing does. */
  prefix: string;
  /** One or more, without leading zeros. They are text, since they may have any length. */
  numbers: string[];
  /** Empty unless it is a pre-release. */
  prerelease: string[];
  build: string[];
}

/** Says whether a release's name is a version in a range. */
export type VersionRange = (release: string) => boolean;

const WORDS = "[0-9a-z-]+(?:\\.[0-9a-z-]+)*";
// A bare number is no version, since a commit's hash can be one. Python writes a pre-release as `1.4.0rc1`.
const VERSION = new RegExp(
  `^(?:v|(?=\\d+\\.\\d))(\\d+(?:\\.\\d+)*)(?:-(${WORDS})|\\.?((?:a|b|rc|alpha|beta|dev)\\d+))?(?:\\+(${WORDS}))?$`,
  "i",
);

export function versionIn(release: string): Version | undefined {
  const whole = versionAt(release, 0);
  if (whole) return whole;
  const found = [...release.matchAll(/[-@/_](?=v?\d)/gi)].flatMap(({ index }) => versionAt(release, index + 1) ?? []);
  // A prefix may hold a short version of its own, as in `api-v2-1.4.0`.
  return found.find(({ numbers }) => numbers.length >= 3) ?? found[0];
}

function versionAt(release: string, start: number): Version | undefined {
  const [, numbers, afterDash, attached, build] = VERSION.exec(release.slice(start)) ?? [];
  if (!numbers) return undefined;
  return {
    prefix: release.slice(0, start),
    numbers: partsOf(numbers),
    prerelease: partsOf(afterDash ?? attached),
    build: partsOf(build),
  };
}

function partsOf(text: string | undefined): string[] {
  return text?.split(".").map((part) => part.replace(/^0+(?=\d+$)/, "")) ?? [];
}

/** Negative if the first is lower. Prefixes play no part, and `v1.10` equals `1.10.0`. */
export function compareVersions(a: Version, b: Version): number {
  return (
    compareLists(a.numbers, b.numbers, "0") ||
    Number(isPrerelease(b)) - Number(isPrerelease(a)) ||
    compareLists(a.prerelease, b.prerelease) ||
    compareLists(a.build, b.build)
  );
}

/** The same for releases' names. One that is no version is lower than every version. */
export function compareNames(a: string, b: string): number {
  const [one, other] = [versionIn(a), versionIn(b)];
  return one && other ? compareVersions(one, other) : Number(!!one) - Number(!!other);
}

function compareLists(a: readonly string[], b: readonly string[], missing?: string): number {
  for (let at = 0; at < Math.max(a.length, b.length); at++) {
    const [one = missing, other = missing] = [a[at], b[at]];
    if (one === undefined || other === undefined) return a.length - b.length;
    if (one !== other) return compareParts(one, other);
  }
  return 0;
}

/** Numbers come before words. A word's final number counts as one, so that `rc10` follows `rc9`. */
function compareParts(a: string, b: string): number {
  const [wordA, wordB] = [a.replace(/^([a-z]*)\d+$/i, "$1"), b.replace(/^([a-z]*)\d+$/i, "$1")];
  if (wordA !== wordB) return wordA < wordB ? -1 : 1;
  return a.length - b.length || (a < b ? -1 : 1);
}

export function isPrerelease(version: Version): boolean {
  return version.prerelease.length > 0;
}

/** Equal for the versions of one line, such as 1.x or 1.4.x, that have one prefix. */
export function lineOf({ prefix, numbers: [major, minor = "0"] }: Version, per: "major" | "minor"): string {
  return per === "major" ? `${prefix}${major}` : `${prefix}${major}.${minor}`;
}

/** The name of the highest version that is no pre-release, or else of the highest. Of equal ones, the last wins. */
export function highestOf(releases: Iterable<string>): string | undefined {
  let best: { release: string; version: Version } | undefined;
  for (const release of releases) {
    const version = versionIn(release);
    if (version && (!best || compareAsLatest(version, best.version) >= 0)) best = { release, version };
  }
  return best?.release;
}

/** As `compareVersions`, but every pre-release is lower than every other version. */
export function compareAsLatest(a: Version, b: Version): number {
  return Number(isPrerelease(b)) - Number(isPrerelease(a)) || compareVersions(a, b);
}

/** The prefix of the versions that count among these. Those with none win, and other mixtures are refused. */
export function commonPrefix(versions: readonly Version[]): string | undefined {
  const prefixes = new Set(versions.map(({ prefix }) => prefix));
  if (prefixes.has("")) return "";
  if (prefixes.size < 2) return [...prefixes][0];
  const fix =
    "Select one with paths (--path) or role (--role), or take the last published with order (--order published)";
  throw new TufsealError(
    "refused",
    `versions with different prefixes cannot be compared: ${quoteNames([...prefixes].sort())}. ${fix}`,
  );
}

/** A range without the leading zeros that npm refuses, as in `>=2027.01`. */
export function npmRange(text: string): string {
  return text.replace(/(?<![\da-uw-z])0+(?=\d)/gi, "");
}

/** A range as npm writes it. It takes in a pre-release only if it names one with the same numbers. */
export async function readRange(text: string): Promise<VersionRange> {
  const { default: validRange } = await import("semver/ranges/valid.js");
  const valid = text.trim() === "" ? null : validRange(npmRange(text));
  if (valid === null) {
    const examples = `such as "^2", ">=1.4 <2" or "*"`;
    throw new TufsealError("usage", `semver must be a range of versions, ${examples}, and not ${quoteName(text)}`);
  }
  const range = new (await import("semver/classes/range.js")).default(valid);
  return (release) => {
    const version = versionIn(release);
    if (!version) return false;
    const [major, minor = "0", patch = "0"] = version.numbers;
    return range.test(`${major}.${minor}.${patch}${isPrerelease(version) ? `-${version.prerelease.join(".")}` : ""}`);
  };
}
