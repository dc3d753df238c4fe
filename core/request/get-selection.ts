import { quoteName, quoteNames } from "../artifacts/names.ts";
import { pathMatcher } from "../artifacts/patterns.ts";
import { mapLimited } from "../concurrency.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { openCatalog } from "../releases/catalog.ts";
import { commonFolder } from "../releases/project.ts";
import { ambiguityOf } from "../releases/release.ts";
import { requireTarget } from "../releases/require-target.ts";
import type { ReleaseVersion } from "../results.ts";
import type { Input } from "../schema/inputs.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { folderHint, listTargets, unmatchedPaths } from "../trust/listing.ts";
import type { Found } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";

export interface Selection {
  found: Found[];
  release?: ReleaseVersion;
  warnings: string[];
}

/** The targets that a `get` asks for, and the folder that they share before `globs` narrow them. */
export async function select(repository: Repository, input: Input<"get">): Promise<Selection & { prefix: string }> {
  const how = input.targets?.length ? byName : input.release || input.digest || input.latest ? byRelease : byPath;
  const { found, release, warnings } = await how(repository, input);
  const prefix = commonFolder(found.map(({ name }) => name));
  if (!input.globs?.length) return { found, release, warnings, prefix };

  const matching = (globs: string[]) => {
    // A pattern with no folder in it matches a file's base name, at any depth.
    const matches = pathMatcher(globs.map((glob) => (glob.includes("/") ? glob : `**/${glob}`)));
    return found.filter(({ name }) => matches(name.slice(prefix.length)));
  };
  const unused = input.globs.filter((glob) => matching([glob]).length === 0);
  const files = `the ${found.length} files: ${quoteNames(found.map(({ name }) => name.slice(prefix.length)))}`;
  if (unused.length === input.globs.length) throw new TufsealError("refused", `globs match none of ${files}`);
  for (const glob of unused) warnings.push(`${quoteName(glob)} matches none of ${files}`);
  return { found: matching(input.globs), release, warnings, prefix };
}

async function byName(repository: Repository, { targets = [], role: roles }: Input<"get">): Promise<Selection> {
  const found = await mapLimited([...new Set(targets)], DEFAULT_PARALLEL, (name) =>
    requireTarget(repository, name, roles).catch(async (error: unknown) => {
      const hint = hasCode(error, "not-found") && (await folderHint(repository, name.replace(/\/$/, ""), roles));
      throw hint ? new TufsealError("not-found", `no target ${quoteName(name)} is signed${hint}`) : error;
    }),
  );
  return { found, warnings: [] };
}

async function byPath(repository: Repository, { paths, role: roles }: Input<"get">): Promise<Selection> {
  const found = await listTargets(repository, { paths, roles });
  const warnings = await unmatchedPaths(repository, { paths, roles }, found);
  if (found.length === 0) throw new TufsealError("not-found", warnings.join("\n") || "no path is given");
  return { found, warnings };
}

async function byRelease(repository: Repository, input: Input<"get">): Promise<Selection> {
  const { digest, paths, role: roles, latest, semver } = input;
  const name = input.release?.normalize("NFC");
  const catalog = await openCatalog(repository, { paths, roles }, semver);
  const named = await (name ? catalog.named(name) : latest ? catalog.last(1) : catalog.all());
  const version = named.findLast((one) => (digest ?? one.digest) === one.digest);
  const warnings = await catalog.unmatchedPaths();
  if (version) {
    const found = version.targets();
    const ambiguity = paths?.length ? undefined : ambiguityOf(version.release, found);
    // A digest names exactly these files.
    if (ambiguity && !digest) throw new TufsealError("refused", ambiguity);
    if (ambiguity) warnings.push(ambiguity);
    return { found, release: { release: version.release, digest: version.digest }, warnings };
  }

  const notFound = (problem: string): TufsealError =>
    new TufsealError("not-found", [`${problem}. "tufseal releases" lists what is there`, ...warnings].join("\n"));
  if (latest && semver)
    throw notFound(
      `no release is a version in the range ${quoteName(semver)} (a version has three numbers, as in v2.0.0)`,
    );
  if (latest && (paths?.length || roles?.length)) throw notFound("no release is within these paths or roles");
  if (latest)
    throw new TufsealError("not-found", 'nothing is released yet: "tufseal sign FILE --release NAME" makes a release');
  const what = name ? `release ${quoteName(name)}` : `the release with digest ${digest}`;
  if (name && (await catalog.isDraft(name)) && named.length === 0)
    throw notFound(`${what} is a draft until "tufseal publish"`);
  const gone = name ? await catalog.whyGone(name) : undefined;
  if (gone?.cause === "revoked") {
    const words = named.length > 0 ? gone.words.replace("revoked", "revoked in part") : gone.words;
    throw new TufsealError("refused", `${what} ${words}: use another release`);
  }
  if (name && named.length > 0)
    throw notFound(
      `${what} does not have that digest: the digest is wrong, or one of its files was since added, replaced or revoked`,
    );
  throw notFound(
    `${what} ${gone?.words ?? "is not published: it was revoked or replaced, or is not visible here yet"}`,
  );
}
