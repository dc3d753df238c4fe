/** A run of anything, or the test that one item must pass. */
export type Step<T> = "any" | ((item: T) => boolean);

export const WILDCARD = /[*?[]/;

/** A delegation's path pattern, read as python-tuf reads it: `fnmatch` on each segment, so `*` never crosses `/`. */
export function compileGlob(pattern: string): (segments: readonly string[]) => boolean {
  const parts = pattern.split("/").map(compileSegment);
  return (segments) => segments.length === parts.length && parts.every((part, at) => part(segments[at] as string));
}

function compileSegment(pattern: string): (segment: string) => boolean {
  if (pattern === "*") return () => true;
  if (!WILDCARD.test(pattern)) return (segment) => segment === pattern;
  const tokens = tokenize([...pattern]);
  return (segment) => follows(tokens, [...segment]);
}

function tokenize(pattern: string[]): Step<string>[] {
  const tokens: Step<string>[] = [];
  const lastBracket = pattern.lastIndexOf("]");
  for (let at = 0; at < pattern.length; at++) {
    const character = pattern[at];
    // A set's first member may be "]" itself.
    const first = at + (pattern[at + 1] === "!" ? 2 : 1);
    if (character === "[" && first < lastBracket) {
      const end = pattern.indexOf("]", first + 1);
      tokens.push(characterSet(pattern.slice(first, end), first === at + 2));
      at = end;
    } else {
      tokens.push(character === "*" ? "any" : (other) => character === "?" || other === character);
    }
  }
  return tokens;
}

function characterSet(members: string[], negated: boolean): Step<string> {
  const code = (character: string | undefined): number => character?.codePointAt(0) ?? 0;
  const ranges: [number, number][] = [];
  for (let at = 0; at < members.length; at++) {
    const low = code(members[at]);
    if (members[at + 1] === "-" && at + 2 < members.length) at += 2;
    ranges.push([low, code(members[at])]);
  }
  return (character) => negated !== ranges.some(([low, high]) => low <= code(character) && code(character) <= high);
}

/** Only the latest run is ever widened, so no pattern takes more than steps × items, as a regular expression could. */
export function follows<T>(steps: readonly Step<T>[], items: readonly T[]): boolean {
  let step = 0;
  let item = 0;
  let run: { step: number; item: number } | undefined;
  while (item < items.length) {
    const test = steps[step];
    if (test === "any") run = { step: ++step, item };
    else if (test?.(items[item] as T)) [step, item] = [step + 1, item + 1];
    else if (run) [step, item] = [run.step, ++run.item];
    else return false;
  }
  return steps.slice(step).every((rest) => rest === "any");
}

/** A name to try a pattern's role with. A negated class may not match it. */
export function exampleName(pattern = ""): string {
  return pattern.replace(/\[!?(.)[^\]]*\]/g, "$1").replace(/[*?]/g, "x");
}
