import { type Dirent, readdirSync, realpathSync } from "node:fs";
import { join, resolve } from "node:path";
import { TufsealError } from "../errors.ts";
import { isFolder, reading } from "./disk.ts";
import { quoteName } from "./names.ts";
import { expandChoices } from "./patterns.ts";
import { literalOf, segmentMatcher } from "./wildcard.ts";

export interface Match {
  path: string;
  /** The folder that the pattern's fixed start names. */
  start: string;
  /** `hidden` would match but for a leading dot. A file is whatever is not a folder. */
  kind: "file" | "folder" | "hidden";
  /** The links on the way from `start`, and the match itself if it is one. */
  links: readonly string[];
}

export interface Matches {
  matches: Match[];
  /** The choices of `{a,b}` that match nothing. */
  unmatched: { choice: string; isLiteral: boolean }[];
}

export interface GlobOptions {
  cwd: string;
  followLinks?: boolean | undefined;
  /** Whether a folder that cannot be read may be passed over. */
  isExcluded(path: string, start: string): boolean;
}

type Place = Pick<Match, "path" | "links"> & { isHidden: boolean; isFolder: boolean };

/** What bash with `globstar` expands a pattern to. */
export function matchPattern(pattern: string, options: GlobOptions): Matches {
  // Leading folders that exist are taken as they are spelt, so that `build [1]/*.zip` needs no escapes.
  const written = pattern.split("/");
  const prefix = (count: number) => written.slice(0, count).join("/") + (count > 0 ? "/" : "");
  let spelt = 0;
  while (spelt < written.length - 1 && isFolder(resolve(options.cwd, prefix(spelt + 1)))) spelt++;

  const matches = new Map<string, Match>();
  const unmatched: Matches["unmatched"] = [];
  for (const choice of expandChoices(written.slice(spelt).join("/"))) {
    const levels = choice.split("/");
    let start = prefix(spelt);
    while (levels.length > 1 && literalOf(levels[0] as string) !== undefined)
      start += `${literalOf(levels.shift() as string)}/`;
    if (levels.includes(".."))
      throw new TufsealError("usage", `${quoteName(pattern)} has ".." after a wildcard: write the path without it`);
    const found = matchLevels(resolve(options.cwd, start), levels, options);
    for (const match of found) if (match.kind !== "hidden" || !matches.has(match.path)) matches.set(match.path, match);
    if (found.every(({ kind }) => kind === "hidden"))
      unmatched.push({ choice: prefix(spelt) + choice, isLiteral: literalOf(choice) !== undefined });
  }
  return { matches: [...matches.values()], unmatched };
}

function matchLevels(start: string, levels: readonly string[], options: GlobOptions): Match[] {
  let places: Place[] = isFolder(start) ? [{ path: start, links: [], isHidden: false, isFolder: true }] : [];
  const listings = new Map<string, Dirent[]>();
  const children = (parent: Place, level: string): Place[] => {
    const entries = listings.get(parent.path) ?? entriesOf(parent, start, options);
    listings.set(parent.path, entries);
    const takesDot = /^\\?\./.test(level);
    const matches = matcherOf(level);
    return entries
      .filter(({ name }) => matches(name.normalize("NFC")))
      .map((entry) => {
        const path = join(parent.path, entry.name);
        const isLink = entry.isSymbolicLink();
        return {
          path,
          links: isLink ? [...parent.links, path] : parent.links,
          isHidden: parent.isHidden || (entry.name.startsWith(".") && !takesDot),
          isFolder: isLink ? isFolder(path) : entry.isDirectory(),
        };
      });
  };
  const matchers = new Map(levels.map((level) => [level, segmentMatcher(level.normalize("NFC"))]));
  const matcherOf = (level: string) => matchers.get(level) ?? (() => true);

  for (const [index, level] of levels.entries()) {
    places = places.filter((place) => place.isFolder);
    if (level === "**") places = withFoldersBelow(places, (place) => children(place, "*"), options.followLinks);
    if (level === "" || level === "." || (level === "**" && index < levels.length - 1)) continue;
    places = places.flatMap((place) => children(place, level));
  }
  return places.map(({ path, links, isHidden, isFolder }) => {
    return { path, start, links, kind: isHidden ? "hidden" : isFolder ? "folder" : "file" };
  });
}

/** As in bash, `**` may end at a link to a folder, but does not go on below it. */
function withFoldersBelow(tops: Place[], childrenOf: (place: Place) => Place[], followLinks?: boolean): Place[] {
  const all = new Map<string, Place>();
  const visit = (place: Place, above: readonly string[]): void => {
    if (all.get(place.path)?.isHidden === false || (all.has(place.path) && place.isHidden)) return;
    const real = followLinks ? reading(place.path, () => realpathSync.native(place.path)) : place.path;
    if (above.includes(real)) return;
    all.set(place.path, place);
    if (above.length > 0 && place.links.at(-1) === place.path && !followLinks) return;
    for (const child of childrenOf(place)) if (child.isFolder) visit(child, [...above, real]);
  };
  for (const top of tops) visit(top, []);
  return [...all.values()];
}

function entriesOf({ path, isHidden }: Place, start: string, { isExcluded }: GlobOptions): Dirent[] {
  try {
    return reading(path, () => readdirSync(path, { withFileTypes: true }));
  } catch (error) {
    if (isHidden || isExcluded(path, start)) return [];
    throw error;
  }
}
