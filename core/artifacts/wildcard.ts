import { TufsealError } from "../errors.ts";
import { follows, type Step } from "../metadata/glob.ts";

/** A set such as `[!a-z]`, whose first member may be `]`, or else one character with its backslash. */
const TOKEN = /\[(?:[!^]|(?![!^]))(?:\[:\w*:\]|\\.|[^\\])(?:\[:\w*:\]|\\.|[^\]\\])*\]|\\?./gsu;
const MEMBER = /(?<named>\[[:=.]\w*)(?::\])?|\\?(?<low>.)(?:-(?!\[[:=.])\\?(?<high>.))?/gsu;

const CLASSES = new Map([
  ["[:alnum", /[\p{L}0-9]/u],
  ["[:alpha", /\p{L}/u],
  ["[:blank", /[ \t]/],
  ["[:digit", /[0-9]/],
  ["[:lower", /\p{Ll}/u],
  ["[:punct", /[\p{P}\p{S}]/u],
  ["[:space", /\s/],
  ["[:upper", /\p{Lu}/u],
  ["[:xdigit", /[0-9a-f]/i],
]);

/** The one name that a level of a pattern stands for, if it has no wildcard. */
export function literalOf(pattern: string): string | undefined {
  const tokens = pattern.match(TOKEN) ?? [];
  return tokens.some((token) => /^([*?]$|\[.)/s.test(token)) ? undefined : tokens.map(unescaped).join("");
}

/** A test for one level of a name, with `*`, `?`, `[a-z]` and `\` as in bash. */
export function segmentMatcher(pattern: string): (segment: string) => boolean {
  if (pattern === "*") return () => true;
  const literal = /[*?[\\]/.test(pattern) ? literalOf(pattern) : pattern;
  if (literal !== undefined) return (segment) => segment === literal;
  const steps = (pattern.match(TOKEN) ?? []).map(stepOf);
  return (segment) => follows(steps, [...segment]);
}

function unescaped(token: string): string {
  return token.replace(/^\\(?=.)/s, "");
}

function stepOf(token: string): Step<string> {
  if (token === "*") return "any";
  if (token === "?") return () => true;
  if (/^\[./s.test(token)) return setOf(token);
  const wanted = unescaped(token);
  return (character) => character === wanted;
}

function setOf(token: string): Step<string> {
  const negated = /^\[[!^]/.test(token);
  const code = (character: string) => character.codePointAt(0) ?? 0;
  const members = [...token.slice(negated ? 2 : 1, -1).matchAll(MEMBER)].map(({ 0: whole, groups = {} }) => {
    const { named, low = "", high = low } = groups;
    if (!named) return (character: string) => code(low) <= code(character) && code(character) <= code(high);
    const members = whole.endsWith(":]") ? CLASSES.get(named) : undefined;
    if (members) return (character: string) => members.test(character);
    const advice = "list the characters, as in [a-z0-9]";
    throw new TufsealError("usage", `${JSON.stringify(token)} in a pattern names no known class: ${advice}`);
  });
  return (character) => negated !== members.some((has) => has(character));
}
