// A project is the prefix that its releases are signed under, such as `app/v{release}/`.
import { targetName } from "../artifacts/names.ts";
import { versionIn } from "./versions.ts";

const RELEASE = "{release}";
/** Where a folder has a release's version without what leads up to it, as `app/2.0.0/` has that of `v2.0.0`. */
const VERSION = "{version}";

/** A prefix as people type it, as a folder. */
export function prefixFolder(prefix: string | undefined): string {
  return targetName(prefix, "x").slice(0, -1);
}

/**
 * The project of targets that were signed together. Where the prefix has no `{release}`, or is not known, this is the
 * one place that works it out from the names.
 */
export function projectFor(release: string, names: readonly string[], prefix?: string): string {
  if (prefix?.includes(RELEASE)) return prefix;
  const common = commonFolder(names);
  const named = withPlaceholder(common, release);
  if (named === common) return prefix === undefined ? common : prefix || firstFolder(common);
  const typed = withPlaceholder(prefix ?? "", release);
  return namesRelease(typed) ? typed : upToRelease(named);
}

/** The project without the folders below the release's own, in which the jobs of a matrix may differ. */
export function upToRelease(project: string): string {
  return project.replace(/^(.*\{(?:release|version)\}[^/]*\/).*$/s, "$1");
}

/** False for a project whose releases share one folder. */
export function namesRelease(project: string): boolean {
  return project.includes(RELEASE) || project.includes(VERSION);
}

export function folderOf({ project, name }: { project: string; name: string }): string {
  return project.replace(/\{(?:release|version)\}/g, (placeholder) => (placeholder === RELEASE ? name : bare(name)));
}

/** What the folders of all the project's releases start with. */
export function startOf(project: string): string {
  return project.replace(/\{(?:release|version)\}.*/s, "");
}

export function firstFolder(name: string): string {
  return name.slice(0, name.indexOf("/") + 1);
}

export function commonFolder(names: readonly string[]): string {
  let folder = (names[0] ?? "").replace(/[^/]*$/, "");
  for (const name of names) while (!name.startsWith(folder)) folder = folder.replace(/[^/]*\/$/, "");
  return folder;
}

/** A release's version without what leads up to it, or else its whole name. */
export function bare(release: string): string {
  const version = versionIn(release);
  return version ? release.slice(version.prefix.length).replace(/^v/i, "") : release;
}

function withPlaceholder(folder: string, release: string): string {
  const byName = replaceWord(folder, release, RELEASE);
  // A lone number, as in `api/2/`, is more likely a version line's folder.
  return byName === folder && bare(release).includes(".") ? replaceWord(folder, bare(release), VERSION) : byName;
}

/** Replaces the last place where the word stands alone, or after a `v`. `1.4` does not stand alone in `1.4.2`. */
function replaceWord(text: string, word: string, placeholder: string): string {
  for (let at = text.lastIndexOf(word); at >= 0; at = at > 0 ? text.lastIndexOf(word, at - 1) : -1) {
    const [before, after] = [text.slice(0, at), text.slice(at + word.length)];
    const lead = /^\d/.test(word) ? before.replace(/v$/i, "") : before;
    if (!/([\p{L}\p{N}]|\d\.)$/u.test(lead) && !/^([\p{L}\p{N}]|\.\d)/u.test(after))
      return `${before}${placeholder}${after}`;
  }
  return text;
}
