import { quoteName, quoteNames } from "../artifacts/names.ts";
import { pathMatcher } from "../artifacts/patterns.ts";
import { mapLimited } from "../concurrency.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { draftsOf, isInstaller } from "../metadata/target-fields.ts";
import { openCatalog } from "../releases/catalog.ts";
import { membersOf } from "../releases/members.ts";
import { describeRevocations, noticesOf, refuseRevokedOriginals, releasedWithin, sift } from "../releases/notices.ts";
import { commonFolder } from "../releases/project.ts";
import { ambiguityOf } from "../releases/release.ts";
import { isRevocation, wordsFor } from "../releases/removals.ts";
import { requireTarget } from "../releases/require-target.ts";
import type { SignedVersion } from "../releases/signed-versions.ts";
import { readRange } from "../releases/versions.ts";
import type { GetResult } from "../results.ts";
import type { Input } from "../schema/inputs.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { folderHint } from "../trust/listing.ts";
import type { Found } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";

const SEE_RELEASES = '"tufseal releases" lists what is there';

export interface Selection extends Omit<GetResult, "files"> {
  found: Found[];
  warnings: string[];
}

/** The targets that a `get` asks for, and the folder that they share before `globs` and `platform` narrow them. */
export async function select(
  repository: Repository,
  input: Input<"get">,
  // No build has made them, so no provenance names them. One that is asked for by name is refused for that.
  withInstallers = !input.built_from || Boolean(input.targets?.length),
): Promise<Selection & { prefix: string; staysPacked: Set<string> }> {
  const how = input.targets?.length
    ? byName
    : input.latest
      ? byLatest
      : input.release || input.digest
        ? byRelease
        : byPath;
  const selection = await how(repository, input);
  const { warnings } = selection;
  const found = selection.found.filter(({ entry }) => withInstallers || !isInstaller(entry));
  await refuseRevokedOriginals(repository, found);
  const prefix = commonFolder(found.map(({ name }) => name));
  const matched = input.globs?.length ? byGlobs(found, prefix, input.globs, warnings) : found;
  const kept = await byPlatform(matched, prefix, input);
  return {
    ...selection,
    found: kept,
    prefix,
    staysPacked: input.unpack ? await sourcesAmong(kept, prefix) : new Set(),
  };
}

async function sourcesAmong(found: Found[], prefix: string): Promise<Set<string>> {
  const { sourceArchives } = await import("../artifacts/platforms.ts");
  const paths = sourceArchives(found.map(({ name }) => name.slice(prefix.length)));
  return new Set([...paths].map((path) => prefix + path));
}

async function byPlatform(
  found: Found[],
  prefix: string,
  { platform: given = "all", unpack }: Input<"get">,
): Promise<Found[]> {
  if (given === "all") return found;
  const { forPlatform, parsePlatform } = await import("../artifacts/platforms.ts");
  const platform =
    given === "auto" ? (await import("../artifacts/own-platform.ts")).ownPlatform() : parsePlatform(given);
  const kept = new Set(
    forPlatform(
      found.map(({ name }) => name.slice(prefix.length)),
      platform,
      unpack,
    ),
  );
  return found.filter(({ name }) => kept.has(name.slice(prefix.length)));
}

function byGlobs(found: Found[], prefix: string, all: string[], warnings: string[]): Found[] {
  const matching = (globs: string[]) => {
    // A pattern with no folder in it matches a file's base name, at any depth.
    const matches = pathMatcher(globs.map((glob) => (glob.includes("/") ? glob : `**/${glob}`)));
    return found.filter(({ name }) => matches(name.slice(prefix.length)));
  };
  const unused = all.filter((glob) => matching([glob]).length === 0);
  const files = `the ${found.length} files: ${quoteNames(found.map(({ name }) => name.slice(prefix.length)))}`;
  if (unused.length === all.length) throw new TufsealError("refused", `globs match none of ${files}`);
  for (const glob of unused) warnings.push(`${quoteName(glob)} matches none of ${files}`);
  return matching(all);
}

async function byName(repository: Repository, { targets = [], role: roles, drafts }: Input<"get">): Promise<Selection> {
  const found = await mapLimited([...new Set(targets)], DEFAULT_PARALLEL, (name) =>
    requireTarget(repository, name, roles).catch(async (error: unknown) => {
      const hint = hasCode(error, "not-found") && (await folderHint(repository, name.replace(/\/$/, ""), roles));
      throw hint ? new TufsealError("not-found", `no target ${quoteName(name)} is signed${hint}`) : error;
    }),
  );
  const [refusal] = (await sift(repository, found, drafts)).withheld;
  if (refusal) throw refusal;
  return { found, warnings: [] };
}

async function byPath(repository: Repository, { paths, role: roles, drafts }: Input<"get">): Promise<Selection> {
  const { found, warnings, revoked } = await releasedWithin(repository, { paths, roles }, drafts);
  if (found.length === 0) throw new TufsealError("not-found", warnings.join("\n") || "no path is given", revoked);
  return { found, warnings, ...(revoked.length > 0 && { revoked }) };
}

async function byLatest(repository: Repository, input: Input<"get">): Promise<Selection> {
  const { paths, role: roles, semver, order = "version" } = input;
  const catalog = await openCatalog(repository, { paths, roles }, { order, semver });
  const [latest] = await catalog.last(1);
  const warnings = await catalog.unmatchedPaths();
  if (latest) {
    const passedOver = await catalog.passedOver(latest);
    const selection = selectionOf(latest, input, [...warnings, ...passedOver.map(({ warning }) => warning)]);
    return { ...selection, ...(passedOver.length > 0 && { leftOut: passedOver.map(({ release }) => release) }) };
  }
  const listed = await (await openCatalog(repository, { paths, roles })).all();
  const inRange = semver ? await readRange(semver) : () => true;
  const revoked = (await catalog.revocations(paths, true)).filter(({ release = "" }) => inRange(release));
  const broken = listed.findLast(({ release, incomplete }) => incomplete && inRange(release));
  const isNarrowed = !!(paths?.length || roles?.length);
  if (!semver && !isNarrowed && !broken && revoked.length === 0)
    throw new TufsealError("not-found", 'nothing is released yet: "tufseal sign FILE --release NAME" makes a release');
  const where = isNarrowed ? "within these paths or roles" : "left";
  const problem = `no release is ${semver ? `a version in the range ${quoteName(semver)}` : where}`;
  const lines = [
    revoked.length > 0 ? `${problem}: ${describeRevocations(revoked)}` : `${problem}. ${SEE_RELEASES}`,
    ...(broken ? [`release ${quoteName(broken.release)} ${broken.incomplete}`] : []),
  ];
  throw new TufsealError("not-found", [...lines, ...warnings].join("\n"), noticesOf(revoked));
}

async function byRelease(repository: Repository, input: Input<"get">): Promise<Selection> {
  const { digest, paths, role: roles } = input;
  const name = input.release?.normalize("NFC");
  const catalog = await openCatalog(repository, { paths, roles });
  const named = await (name ? catalog.named(name) : catalog.all());
  const version = named.findLast((one) => (digest ?? one.digest) === one.digest);
  const warnings = await catalog.unmatchedPaths();
  const members = () => (name ? membersOf(repository, { paths, roles }, name) : []);
  const inDraft = async () => (await members()).filter(({ entry }) => draftsOf(entry).some((one) => one.name === name));
  const draft = input.drafts && !digest && !version?.incomplete ? await inDraft() : [];
  // With a draft's files it is no version that has a digest.
  if (draft.length > 0) return { found: [...(version?.targets() ?? []), ...draft], warnings };
  if (version && !version.incomplete) return selectionOf(version, input, warnings);

  const notFound = (problem: string): TufsealError =>
    new TufsealError("not-found", [`${problem}. ${SEE_RELEASES}`, ...warnings].join("\n"));
  const what = name ? `release ${quoteName(name)}` : `the release with digest ${digest}`;
  if (named.length === 0 && (await inDraft()).length > 0)
    throw notFound(`${what} is a draft until "tufseal publish", and is fetched only with drafts (--drafts)`);
  const left = version ?? (name ? named.at(-1) : undefined);
  const lost = left?.parts.flatMap((part) => part.lost.filter(isRevocation)) ?? [];
  const gone = name && !version ? await catalog.whyGone(name) : undefined;
  const [revocation = gone?.cause === "revoked" ? gone.removal : undefined] = lost;
  if (revocation) {
    const isInPart = left && revocation.cause === "target";
    const words = isInPart ? wordsFor(revocation).replace("revoked", "revoked in part") : wordsFor(revocation);
    throw new TufsealError("refused", `${what} ${words}: use another release`, noticesOf([revocation, ...lost]));
  }
  if (version?.incomplete)
    throw new TufsealError(
      "refused",
      `${what} ${version.incomplete}: use another release, or name the files that you need`,
    );
  if (left)
    throw notFound(
      `${what} does not have that digest: the digest is wrong, or one of its files was since added, replaced or revoked`,
    );
  throw notFound(
    `${what} ${gone?.words ?? "is not published: it was revoked or replaced, or is not visible here yet"}`,
  );
}

function selectionOf(version: SignedVersion, { paths, digest }: Input<"get">, warnings: string[]): Selection {
  const found = version.targets();
  const ambiguity = paths?.length ? undefined : ambiguityOf(version.release, found);
  // A digest names exactly these files.
  if (ambiguity && !digest) throw new TufsealError("refused", ambiguity);
  if (ambiguity) warnings.push(ambiguity);
  return { found, release: { release: version.release, digest: version.digest }, warnings };
}
