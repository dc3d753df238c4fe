import type { Refuse } from "../../core/index.ts";
import { isFields } from "../output/yaml.ts";

export type PlatformName = "concourse" | "github";
export type Place = PropertyKey[];

export type { Refuse };

export const OLD_VARIABLE: [RegExp, string] = [
  /\{\{[-\w\p{L}]+\}\}/u,
  `holds {{…}}, which Concourse 7 would replace with null: move it into a script in the repository, or split it, as in '{''{NAME}}'`,
];

/** Neither platform has an escape for its own substitutions, so text that would be taken for one is refused. */
const SUBSTITUTIONS: [PlatformName, RegExp, string][] = [
  [
    "concourse",
    /\(\([-/.:@"\w\p{L}]+\)\)/u,
    "holds ((…)), which Concourse would replace: use build.secrets, or put spaces inside, as in $(( n ))",
  ],
  ["concourse", ...OLD_VARIABLE],
  ["github", /\$\{\{/, "holds ${{, which GitHub would evaluate: use build.secrets, $RELEASE, or a step of your own"],
];

/** The settings whose text may have several lines. */
const MULTILINE = new Set<PropertyKey>(["run", "env", "custom", "ca", "ca_cert", "known_hosts", "root"]);

/** Refuses any text, at any depth, that would not stay text in a generated file. */
export function checkText(value: unknown, place: Place, platforms: readonly PlatformName[], refuse: Refuse): void {
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) checkText(item, [...place, index], platforms, refuse);
  } else if (isFields(value)) {
    for (const [key, member] of Object.entries(value)) {
      checkText(key, [...place, key], platforms, refuse);
      checkText(member, [...place, key], platforms, refuse);
    }
  } else if (typeof value === "string") {
    const control = place.some((key) => MULTILINE.has(key)) ? /[^\n\t\P{Cc}]|\p{Cs}/u : /[\p{Cc}\p{Cs}\u2028\u2029]/u;
    if (control.test(value)) refuse(place, "holds a line break or a control character: remove it");
    for (const [platform, pattern, message] of SUBSTITUTIONS)
      if (platforms.includes(platform) && pattern.test(value)) refuse(place, message);
  }
}

/** A path below a checkout, with `/` between folders. */
export function relativePath(path: string, place: Place, refuse: Refuse): string {
  const clean = path.replaceAll("\\", "/").replace(/^(\.\/)+(?=.)/, "");
  if (/^([/~]|[a-z]:)|(^|\/)\.\.(\/|$)/i.test(clean)) refuse(place, "must stay inside the repository's checkout");
  if (/^[!#]|^\s|\s$/.test(clean)) refuse(place, "must not start with ! or #, nor start or end with a space");
  return clean;
}

export function checkNoCredentials(url: string | undefined, place: Place, refuse: Refuse): void {
  if (url && /^[a-z0-9+]+:\/\/[^/]*:[^/]*@|^[a-z+]*https?:\/\/([^/]*@|[^#]*\?)/i.test(url)) {
    refuse(place, "has credentials or a query in its URL: name a secret in pipelines.secrets");
  }
}
