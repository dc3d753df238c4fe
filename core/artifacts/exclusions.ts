import { isAbsolute, relative, sep } from "node:path";
import { pathMatcher } from "./patterns.ts";

/** A path as people write it in a pattern: from the working folder, with `/`. */
export function pathFrom(cwd: string, path: string): string {
  const inside = path.startsWith(cwd + sep) ? path.slice(cwd.length + 1) : relative(cwd, path);
  return sep === "/" ? inside : inside.replaceAll(sep, "/");
}

/**
 * The patterns of `exclude` or `allow_secret`. As in `.gitignore`, one without a slash matches at any depth, and a folder
 * takes what is below it along. One with a slash starts from the working folder, or from the folder that is being signed.
 */
export class FilePatterns {
  readonly #cwd: string;
  readonly #rules: { pattern: string; anchored: boolean; matches(path: string): boolean; used?: true }[];

  constructor(patterns: readonly string[], cwd: string) {
    this.#cwd = cwd;
    this.#rules = patterns.map((pattern) => {
      // A backslash is Windows' separator, or else the shell's escape.
      const spellings = isAbsolute(pattern) ? [pathFrom(cwd, pattern)] : [pattern.replaceAll("\\", "/"), pattern];
      const paths = [...new Set(spellings)].map((path) => path.replace(/\/+$/, ""));
      const isAnchored = (path: string) => isAbsolute(pattern) || path.includes("/");
      const starts = paths.map((path) => (isAnchored(path) ? path : `**/${path}`));
      const matches = pathMatcher(starts.flatMap((start) => [start, `${start}/`]));
      // A name such as `app[1].zip` also stands for itself.
      const isItself = (name: string) =>
        paths.some((path) => name === path || (!isAnchored(path) && name.endsWith(`/${path}`)));
      return { pattern, anchored: paths.some(isAnchored), matches: (name: string) => isItself(name) || matches(name) };
    });
  }

  /** `below` is the path from the folder that is being signed, or from a pattern's fixed start. */
  has(path: string, below: string): boolean {
    const matching = this.#rules.filter(
      ({ anchored, matches }) => matches(below) || (anchored && matches(pathFrom(this.#cwd, path))),
    );
    for (const rule of matching) rule.used = true;
    return matching.length > 0;
  }

  unused(): string[] {
    return this.#rules.flatMap(({ pattern, used }) => (used ? [] : [pattern]));
  }
}
