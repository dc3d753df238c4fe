/** One way to log in that a `WWW-Authenticate` header offers. Scheme and parameter names are in lower case. */
export interface Challenge {
  scheme: string;
  parameters: Map<string, string>;
}

const PART = /([\w!#$%&'*+.^`|~-]+)(?:[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^\s,"]*)))?/g;

/** RFC 9110, section 11.6.1: a word alone starts a challenge, and `name=value` belongs to the one before it. */
export function parseChallenges(header: string): Challenge[] {
  const challenges: Challenge[] = [];
  for (const [, name = "", quoted, bare] of header.matchAll(PART)) {
    const value = quoted?.replace(/\\(.)/g, "$1") ?? bare;
    if (value === undefined) challenges.push({ scheme: name.toLowerCase(), parameters: new Map() });
    else challenges.at(-1)?.parameters.set(name.toLowerCase(), value);
  }
  return challenges;
}
