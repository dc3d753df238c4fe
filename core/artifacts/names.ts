import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";

/** Control characters, halves of a surrogate pair, line separators, and the marks that reorder text on a screen. */
const INVISIBLE = /[\p{Cc}\p{Cs}\u2028-\u202e\u2066-\u2069\ufeff]/u;

const FOLDER_BYTES = 255;

const FAULTS: [RegExp, string][] = [
  [/^$/, "it is empty"],
  [INVISIBLE, "it holds a control character"],
  [/\ufffd/, "it is not valid UTF-8"],
  [/\\/, "it holds a backslash, which Windows reads as a separator"],
  [/^\/|^[a-z]:\//i, "it is an absolute path"],
  [/(^|\/)\.\.?(\/|$)/, 'it has a "." or ".." segment'],
  [/\/(\/|$)/, "it has an empty segment"],
];

/** A name in quotes, with nothing in it that a terminal would act on. */
export function quoteName(name: string): string {
  const escaped = (mark: string) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `"${name.slice(0, 1000).replace(new RegExp(INVISIBLE, "gu"), escaped)}"`;
}

/** A list for a message, which says how many it leaves out. */
export function someOf(items: readonly string[], most = 10): string {
  return items.slice(0, most).join(", ") + (items.length > most ? ` and ${items.length - most} more` : "");
}

export function quoteNames(names: readonly string[], most?: number): string {
  return someOf(names.map(quoteName), most);
}

/** Joins a prefix as people type it (`app`, `app/`, `./app`, `app\v1`) and a `/`-separated relative path. */
export function targetName(prefix: string | undefined, relative: string): string {
  const folders = (prefix ?? "").split(/[\\/]/).filter((segment) => segment !== "" && segment !== ".");
  // tough normalises to NFC before it verifies, so one name in another form would break the whole role for it.
  const name = [...folders, relative].join("/").normalize("NFC");
  checkTargetName(name);
  return name;
}

/** Throws unless the name is safe to publish, and to write below a folder. */
export function checkTargetName(name: string): void {
  const fault = FAULTS.find(([pattern]) => pattern.test(name));
  if (fault) throw new TufsealError("refused", `${quoteName(name)} cannot be a target's name: ${fault[1]}`);
  checkLength(name, "the name", name, LIMITS.targetNameBytes);
  checkLength(name, "the last segment of", name.slice(name.lastIndexOf("/") + 1), LIMITS.baseNameBytes);
  if (name.length * 3 > FOLDER_BYTES)
    for (const folder of name.split("/")) checkLength(name, "a folder in", folder, FOLDER_BYTES);
}

function checkLength(name: string, what: string, part: string, limit: number): void {
  if (Buffer.byteLength(part) > limit)
    throw new TufsealError("limit", `${what} ${quoteName(name)} is over the limit of ${limit} bytes: shorten it`);
}

/** Why some clients will not be able to download a target of this name, if so. */
export function nameWarning(name: string): string | undefined {
  const mark = /[#?%]/.exec(name)?.[0];
  if (mark)
    return `${quoteName(name)} holds "${mark}", which some TUF clients do not encode in URLs: they cannot get it`;
  // Up to the segment that holds it, so that a release's files share one warning.
  const plus = /^[^+]*\+[^/]*/.exec(name)?.[0];
  return (
    plus &&
    `${quoteName(plus)} holds "+", which other TUF clients do not encode in URLs, and S3 and CloudFront read as a space: they cannot get it from there`
  );
}
