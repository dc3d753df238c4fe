import { quoteName, quoteNames } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import { bare } from "./project.ts";
import { grouped } from "./removals.ts";

const SEPARATOR = "[-_. @]";

/** A path below a release's folder, with the version and one separator taken out of each level that has it. */
export function withoutVersion(path: string, release: string): string {
  // What follows the numbers is spelt in many ways: 1.2.0-rc.1 is 1.2.0~rc.1 in a .deb, and 1.2.0rc1 in a wheel.
  const [numbers = "", rest = ""] = /^(\d+(?:\.\d+)*)?(.*)$/s.exec(bare(release))?.slice(1) ?? [];
  const words = [numbers.replaceAll(".", "\\."), ...(rest.match(/\p{L}+|\p{N}+/gu) ?? [])].filter(Boolean);
  if (words.length === 0) return path;
  // 1.2 does not stand alone in 1.2.3 or in 0.1.2, but it does in 1.2.7z.
  const version = `(?<!\\d\\.)v?${words.join("[^\\p{L}\\p{N}]?")}(?![\\p{L}\\p{N}]|\\.\\d+(?![\\p{L}\\p{N}]))`;
  const levels = path.split("/");
  const stripped = levels.map((level, at) => {
    const isFile = at === levels.length - 1;
    // A file that is named by the version alone, such as 1.2.0.zip, needs a name before its ending.
    const start = (_: string, after: string) => (isFile && /^\.?$/.test(after) ? `latest${after}` : "");
    const atStart = new RegExp(`^${version}(${SEPARATOR}?)`, "iu");
    return atStart.test(level)
      ? level.replace(atStart, start)
      : level.replace(new RegExp(SEPARATOR + version, "iu"), "");
  });
  return stripped.filter(Boolean).join("/");
}

export function refuseSharedNames(files: readonly { name: string; source: { name: string } }[]): void {
  for (const [name, sharing] of grouped(files, (file) => file.name)) {
    if (sharing.length === 1) continue;
    const problem = `without the version, ${quoteNames(sharing.map(({ source }) => source.name))} would each be ${quoteName(name)}`;
    throw new TufsealError(
      "refused",
      `${problem}. Promote one of them (--path), or keep the version (--no-strip-version)`,
    );
  }
}
