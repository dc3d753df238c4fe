import { expand } from "brace-expansion";
import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { follows, type Step } from "../metadata/glob.ts";
import { segmentMatcher } from "./wildcard.ts";

/** How many levels a name under `**` may have in all: `app/v1/app.tgz` has three. */
export const DEFAULT_DEPTH = 10;

const UNPORTABLE: [RegExp, string][] = [
  [/\p{Cc}|\p{Cs}/u, "holds a control character"],
  [/[?[\]]/, "holds ?, [ or ], which clients read differently: use *, or list the choices as {a,b}"],
  [/[{}]/, "holds a brace that is not a list of choices such as {a,b}: use * for a part that varies"],
  [/[*+@!]\(/, "holds *(, +(, @( or !(, which clients read differently: use * there"],
  [/(^|\/)[!#]/, "has a level that starts with ! or #, which clients read differently: use * there"],
  [/(^|\/)\s|\s(\/|$)/, "has a space at the start or end of a level: remove it"],
  [/^\//, "starts with /: names have no leading slash"],
  [/(^|\/)\.{0,2}(\/|$)/, "has a level that is empty, . or ..: remove it"],
  [/[^/]\*\*|\*\*[^/]/, "has ** beside other characters: write it as a level of its own, as in app/**/*.tgz"],
  [/\*\*.*\*\*/, "has ** twice: keep one"],
];

/**
 * Turns paths as people write them into TUF patterns. No client has `**`, so there is one pattern for each level down
 * to `depth`; and tuf-js's `*` skips a leading dot, so the last level is spelt with one as well.
 */
export function expandPaths(patterns: readonly string[], depth: number = DEFAULT_DEPTH): string[] {
  return [...new Set(patterns.flatMap((pattern) => levelsOf(pattern, depth)).flatMap(withDotFiles))];
}

/** Shows the patterns for each level, and their twins for dot files, as the `**` that they were written as. */
export function foldLevels(paths: readonly string[]): string[] {
  const all = new Set(paths);
  const left = new Set(
    paths.filter((path) => !all.has(path.replace(/(^|\/)\.(\*[^/]*)$/, "$1$2")) || !/(^|\/)\.\*[^/]*$/.test(path)),
  );
  const deeper = (path: string): string => path.replace(/[^/]*$/, (last) => `*/${last}`);
  return [...left].flatMap((path) => {
    if (!left.has(path)) return [];
    let deepest = path;
    while (left.delete(deeper(deepest))) deepest = deeper(deepest);
    if (deepest === path) return [path];
    return [
      `${path.replace(/[^/]*$/, (last) => (last === "*" ? "**" : `**/${last}`))} (to depth ${deepest.split("/").length})`,
    ];
  });
}

/** Tests names against patterns as people write them, at any depth. As a filter it also takes `?` and `[a-z]`. */
export function pathMatcher(patterns: readonly string[]): (name: string) => boolean {
  const choices = spellOut(patterns.flatMap(expandChoices)).map((pattern) => {
    return pattern.split("/").map((segment): Step<string> => (segment === "**" ? "any" : segmentMatcher(segment)));
  });
  return (name) => {
    const segments = name.normalize("NFC").split("/");
    return choices.some((steps) => follows(steps, segments));
  };
}

/** Whether every client, tuf-js included, finds a name under these TUF patterns. Only a leading dot makes it false. */
export function everyClientMatches(patterns: readonly string[], name: string): boolean {
  const segments = name.split("/");
  return patterns.some((pattern) => {
    const parts = pattern.split("/");
    if (parts.length !== segments.length) return false;
    return segments.every((segment, index) => {
      const part = parts[index] as string;
      return (part.startsWith(".") || !segment.startsWith(".")) && segmentMatcher(part)(segment);
    });
  });
}

/** One written pattern as a TUF pattern for each level. */
export function levelsOf(written: string, depth: number): string[] {
  if (written.includes("\\")) throw refusal(written, "holds a backslash: separate folders with /");
  return spellOut(choicesOf(written, LIMITS.pathChoices)).flatMap((pattern) => {
    const reason = UNPORTABLE.find(([test]) => test.test(pattern))?.[1];
    if (reason) throw refusal(written, reason);
    const [before = "", after] = pattern.split("**/");
    if (after === undefined) return [pattern];
    const fewest = pattern.split("/").length - 1;
    if (fewest > depth) throw refusal(written, `has ${fewest} levels, and depth is ${depth}: raise depth`);
    return Array.from({ length: depth - fewest + 1 }, (_, folders) => `${before}${"*/".repeat(folders)}${after}`);
  });
}

/** A pattern for each choice in `{a,b}` and each number in `{1..12}`, as bash spells them out. */
export function expandChoices(written: string): string[] {
  return choicesOf(written, LIMITS.pathSelectionChoices);
}

function choicesOf(written: string, limit: number): string[] {
  if (Buffer.byteLength(written) > LIMITS.targetNameBytes) {
    throw refusal(`${written.slice(0, 40)}…`, `is over the limit of ${LIMITS.targetNameBytes} bytes`);
  }
  const choices = written.includes("{") ? expand(written, { max: limit + 1 }) : [];
  if (choices.length > limit) throw refusal(written, `has over ${limit} choices: use * in place of some`);
  return choices.length > 0 ? choices : [written];
}

/** Spells out shorthand, so that `**` always stands for whole folders and is never last. */
function spellOut(choices: readonly string[]): string[] {
  return choices.map((pattern) =>
    pattern
      .normalize("NFC")
      .replace(/\/$/, "/**")
      .replace(/^(\.\/)+/, "")
      .replace(/(^|\/)\*\*$/, "$1**/*")
      .replace(/(^|\/)(\*\*\/)+/g, "$1**/"),
  );
}

function withDotFiles(pattern: string): string[] {
  const start = pattern.lastIndexOf("/") + 1;
  return pattern[start] === "*" ? [pattern, `${pattern.slice(0, start)}.${pattern.slice(start)}`] : [pattern];
}

function refusal(pattern: string, reason: string): TufsealError {
  return new TufsealError("usage", `the path ${JSON.stringify(pattern)} ${reason}`);
}
