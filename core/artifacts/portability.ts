import { quoteName } from "./names.ts";

const ILLEGAL_ON_WINDOWS: [RegExp, string][] = [
  [/[<>:"|?*]/, 'a name cannot hold < > : " | ? or *'],
  [/[. ](\/|$)/, "a name cannot end in a dot or a space"],
  [/(^|\/)(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[1-9¹²³]) *(\.|\/|$)/i, "that name is a device's"],
];

/** Why Windows cannot hold a file of this name, if so. */
export function windowsFault(name: string): string | undefined {
  return ILLEGAL_ON_WINDOWS.find(([pattern]) => pattern.test(name))?.[1];
}

/** The same for any two names that a common file system takes for one file. */
function foldedName(name: string): string {
  const folded = /^[ -~]*$/.test(name)
    ? name
    : name
        .normalize("NFKC")
        .replace(/\p{Cf}/gu, "")
        .toLowerCase()
        .toUpperCase();
  return folded.toLowerCase().replace(/(?<![. ])[. ]+(?=\/|$)/g, "");
}

/** Warnings for new files that cannot be downloaded everywhere: alone, or beside each other or the published ones. */
export function portabilityWarnings(names: readonly string[], published: Iterable<string> = []): string[] {
  const warnings = new Set<string>();
  const collide = (name: string, other: string | undefined) => {
    if (other === undefined || other === name) return;
    const where = "on Windows and macOS, where they cannot be downloaded into one folder";
    warnings.add(`${[name, other].sort().map(quoteName).join(" and ")} are one file ${where}`);
  };
  const files = new Map<string, string>();
  for (const name of names) {
    const fault = windowsFault(name);
    if (fault) warnings.add(`${quoteName(name)} cannot be downloaded on Windows: ${fault} there`);
    const folded = foldedName(name);
    collide(name, files.get(folded));
    files.set(folded, name);
  }
  for (const name of published) collide(name, files.get(foldedName(name)));
  for (const [folded, name] of files) {
    for (let end = folded.indexOf("/"); end >= 0; end = folded.indexOf("/", end + 1)) {
      const file = files.get(folded.slice(0, end));
      if (file)
        warnings.add(`${quoteName(file)} is a file, and a folder in ${quoteName(name)}: one download cannot hold both`);
    }
  }
  return [...warnings];
}
