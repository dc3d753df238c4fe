import { realpathSync } from "node:fs";
import { TufsealError } from "../errors.ts";
import type { Artifact } from "./artifact.ts";
import type { ChecksumRequest } from "./checksums.ts";
import { checkContents } from "./contents.ts";
import { FilePatterns } from "./exclusions.ts";
import { type Expansion, expand, type FoundFile } from "./expand.ts";
import { refuseStrayLinks } from "./links.ts";
import { quoteName, targetName } from "./names.ts";
import { type OmissionListener, reportOmissions } from "./omissions.ts";

export { refuseStrayLinks };

export interface Search extends OmissionListener {
  prefix?: string | undefined;
  exclude?: readonly string[] | undefined;
  allowSecret?: readonly string[] | undefined;
  followLinks?: boolean | undefined;
  checksums?: ChecksumRequest | undefined;
  /** Called with each file before its content is looked at. */
  beforeRead?: ((file: string, size: number) => void) | undefined;
}

/** The files that paths and patterns stand for, to be read here and not published. So every link is followed. */
export async function listFiles(patterns: readonly string[], listener: OmissionListener): Promise<FoundFile[]> {
  const exclusions = new FilePatterns([], listener.cwd);
  const { files, omitted } = await expandAll(patterns, exclusions, { ...listener, followLinks: true });
  reportOmissions(omitted, files, listener);
  return files;
}

/** The files to sign, sorted by target name. A file is named by its base name; a folder keeps the tree below it. */
export async function findFiles(patterns: readonly string[], search: Search): Promise<Artifact[]> {
  const { cwd, checksums } = search;
  const exclusions = new FilePatterns(search.exclude ?? [], cwd);
  const { files: all, omitted, folderLinks } = await expandAll(patterns, exclusions, search);
  const paths = all.map(({ file }) => file);
  const listed = checksums && (await (await import("./checksums.ts")).ListedFiles.read(checksums, paths));
  const files = all.filter(({ file }) => !listed?.isLeftOut(file));
  for (const path of paths) if (listed?.isLeftOut(path)) omitted.push({ path, reason: "unlisted" });

  const skippedLinks = folderLinks.filter(({ path }) => !checksums?.onlyListed || listed?.lacksFileBelow(path));
  if (!search.followLinks) refuseStrayLinks([...skippedLinks, ...files.flatMap(({ links }) => links)], cwd);
  for (const { file, stats } of files) search.beforeRead?.(file, stats.size);
  const read = checkContents(files, search.allowSecret ?? [], search);
  listed?.requireComplete(exclusions);
  reportOmissions(omitted, files, search);
  for (const pattern of exclusions.unused())
    search.emit?.({ type: "warning", message: `nothing matches the exclusion ${quoteName(pattern)}` });
  if (files.length === 0) throw new TufsealError("not-found", "every file is excluded: exclude less (--exclude)");

  const artifacts: Artifact[] = [];
  for (const [name, { file, stats }] of byTargetName(files, search.prefix)) {
    const bytes = read.get(file);
    const content = bytes ? { file, size: stats.size, bytes } : { file, size: stats.size };
    // Windows has no such bit, so nothing is known of it there.
    const executable = process.platform === "win32" ? undefined : (stats.mode & 0o100) !== 0;
    artifacts.push({ name, content, executable, sha256: listed && (await listed.sha256Of(content)) });
  }
  return artifacts;
}

async function expandAll(
  patterns: readonly string[],
  exclusions: FilePatterns,
  { cwd, followLinks }: Search,
): Promise<Expansion> {
  const expansions = [];
  for (const pattern of patterns) expansions.push(await expand(pattern, { cwd, exclusions, followLinks }));
  return {
    files: expansions.flatMap((one) => one.files),
    omitted: expansions.flatMap((one) => one.omitted),
    folderLinks: expansions.flatMap((one) => one.folderLinks),
  };
}

function byTargetName(files: readonly FoundFile[], prefix: string | undefined): [string, FoundFile][] {
  const byName = new Map<string, FoundFile>();
  for (const found of files) {
    const name = targetName(prefix, found.relative);
    const other = byName.get(name);
    if (other && realpathSync(other.file) !== realpathSync(found.file)) {
      throw new TufsealError(
        "refused",
        `${quoteName(other.file)} and ${quoteName(found.file)} would both be named ${quoteName(name)}: ` +
          "rename one, or name a folder above both to keep the tree below it",
      );
    }
    byName.set(name, found);
  }
  return [...byName].sort(([a], [b]) => (a < b ? -1 : 1));
}
