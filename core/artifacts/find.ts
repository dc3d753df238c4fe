import { realpathSync } from "node:fs";
import { dirname } from "node:path";
import { TufsealError } from "../errors.ts";
import type { Artifact } from "./artifact.ts";
import { FilePatterns, pathFrom } from "./exclusions.ts";
import { expand, type FoundFile } from "./expand.ts";
import { quoteName, someOf, targetName } from "./names.ts";
import { type OmissionListener, reportOmissions } from "./omissions.ts";
import { isVersionControl, secretKind } from "./secrets.ts";

export interface Search extends OmissionListener {
  prefix?: string | undefined;
  exclude?: readonly string[] | undefined;
  allowSecret?: readonly string[] | undefined;
  /** Called with each file before its content is looked at. */
  beforeRead?: ((file: string, size: number) => void) | undefined;
}

/** The files that paths and glob patterns stand for. Symbolic links are followed, and whatever is left out is reported. */
export async function listFiles(patterns: readonly string[], search: Search): Promise<FoundFile[]> {
  const exclusions = new FilePatterns(search.exclude ?? [], search.cwd);
  const expansions = [];
  for (const pattern of patterns) expansions.push(await expand(pattern, search.cwd, exclusions));
  const files = expansions.flatMap((one) => one.files);
  const omitted = expansions.flatMap((one) => one.omitted);
  reportOmissions(omitted, files, search);
  for (const pattern of exclusions.unused())
    search.emit?.({ type: "warning", message: `nothing matches the exclusion ${quoteName(pattern)}` });
  if (files.length === 0) throw new TufsealError("not-found", "every file is excluded: exclude less (--exclude)");
  return files;
}

/** The files to sign, sorted by target name. A file is named by its base name; a folder keeps the tree below it. */
export async function findFiles(patterns: readonly string[], search: Search): Promise<Artifact[]> {
  const files = await listFiles(patterns, search);
  for (const { file, stats } of files) search.beforeRead?.(file, stats.size);
  refuseSecrets(files, search);
  const byName = new Map<string, FoundFile>();
  for (const found of files) {
    const name = targetName(search.prefix, found.relative);
    const other = byName.get(name);
    if (other && realpathSync(other.file) !== realpathSync(found.file)) throw clash(other, found, name);
    byName.set(name, found);
  }
  return [...byName]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, { file, stats }]) => {
      // Windows has no such bit, so nothing is known of it there.
      const executable = process.platform === "win32" ? undefined : (stats.mode & 0o100) !== 0;
      return { name, content: { file, size: stats.size }, executable };
    });
}

/** Naming a file is no consent, since a shell turns `dist/*` into names. */
function refuseSecrets(files: readonly FoundFile[], { cwd, allowSecret = [], emit }: Search): void {
  const allowed = new FilePatterns(allowSecret, cwd);
  const secrets = new Set<string>();
  for (const { file, real, relative } of files) {
    let path = pathFrom(cwd, file);
    const kind = secretKind(file, real ? [path, pathFrom(cwd, real)] : [path]);
    if (!kind || allowed.has(file, relative) || allowed.has(file, path)) continue;
    while (isVersionControl(dirname(path))) path = dirname(path);
    secrets.add(`${quoteName(path)} (${kind})`);
  }
  if (secrets.size > 0) {
    throw new TufsealError(
      "refused",
      `this would publish what looks secret: ${someOf([...secrets], 50)}. ` +
        "Leave each out (--exclude PATTERN), or if it is meant to be public, allow it (--allow-secret PATTERN)",
    );
  }
  for (const pattern of allowed.unused())
    emit?.({ type: "warning", message: `${quoteName(pattern)} is allowed, but matches nothing that looks secret` });
}

function clash(first: FoundFile, second: FoundFile, name: string): TufsealError {
  return new TufsealError(
    "refused",
    `${quoteName(first.file)} and ${quoteName(second.file)} would both be named ${quoteName(name)}: ` +
      "rename one, or name a folder above both to keep the tree below it",
  );
}
