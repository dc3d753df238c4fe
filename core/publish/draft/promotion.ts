import { quoteName, quoteNames, targetName } from "../../artifacts/names.ts";
import { TufsealError } from "../../errors.ts";
import type { TargetEntry } from "../../metadata/documents.ts";
import { withPlaceholder } from "../../metadata/retired.ts";
import {
  isStored,
  membershipsOf,
  promotionOf,
  type SignedMembership,
  withTargetFields,
} from "../../metadata/target-fields.ts";
import { ambiguityOf } from "../../releases/ambiguity.ts";
import { whyGone } from "../../releases/gone.ts";
import { binsWith, NO_BINS, overlap } from "../../releases/indexed-bins.ts";
import { commonFolder, copiesWithin, membersOf } from "../../releases/members.ts";
import { listTargets, rolesInScope, startsOf } from "../../trust/listing.ts";
import { type Found, ownerOf } from "../../trust/lookup.ts";
import type { Repository } from "../../trust/repository.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";

/** One of a release's files, and the name that the channel gives it. */
export interface Promoted {
  source: Found;
  name: string;
}

/** The channel's prefix as a folder. */
export function channelFolder(to: string | undefined): string {
  const folder = targetName(to, "x").slice(0, -1);
  if (folder === "") throw new TufsealError("usage", "say where to promote to: give a prefix in to (--to stable/app)");
  if (/[*?[{]/.test(folder))
    throw new TufsealError("usage", `to must be a plain prefix such as stable/app, not ${quoteName(to ?? "")}`);
  return folder;
}

/** The published files of a release, named for the channel. */
export async function selectPromoted(
  live: Repository,
  release: string,
  paths: string[] | undefined,
  folder: string,
): Promise<Promoted[]> {
  const scope = { paths };
  const roles = await rolesInScope(live, scope, NO_BINS);
  const isCopy = copiesWithin(scope, roles);
  const members = (await membersOf(live, scope, release)).filter(({ entry }) => !isCopy(entry));
  const sources = members.filter(({ entry }) => membershipsOf(entry).some(({ name }) => name === release));
  const what = `release ${quoteName(release)}`;
  if (sources.length === 0) {
    const why = members.length > 0 ? `is a draft: "tufseal publish" it first` : whyGone(roles.values(), release)?.words;
    if (why) throw new TufsealError("refused", `${what} ${why}`);
    const where = paths?.length ? ` under ${quoteNames(paths)}` : "";
    throw new TufsealError("not-found", `${what} is not published${where}. "tufseal releases" lists what is there`);
  }
  const ambiguity = paths?.length ? undefined : ambiguityOf(release, sources);
  if (ambiguity) throw new TufsealError("refused", ambiguity);
  for (const { name, entry } of sources) {
    if (name.startsWith(folder))
      throw new TufsealError("refused", `${what} lies under ${quoteName(folder)} itself: promote it to another prefix`);
    if (!entry.hashes.sha256)
      throw new TufsealError("refused", `${quoteName(name)} is signed with no SHA-256 hash, and cannot be promoted`);
    if (!isStored(entry))
      throw new TufsealError(
        "refused",
        `${quoteName(name)} was signed without an upload, so its bytes cannot be verified and promoted`,
      );
  }
  const base = baseOf(sources, release, paths ?? []);
  return sources.map((source) => ({ source, name: targetName(folder, source.name.slice(base.length)) }));
}

/**
 * The part of the names that the channel's prefix replaces. It does not depend on which files a release happens to
 * have, if the names hold the release's, or the paths name the project's folder.
 */
function baseOf(sources: readonly Found[], release: string, paths: readonly string[]): string {
  const common = commonFolder(sources.map(({ name }) => name));
  const channel = sources.map(({ entry }) => promotionOf(entry)?.to).find((to) => to && common.startsWith(to));
  if (channel) return channel;
  const segments = common.split("/").slice(0, -1);
  const named = segments.findIndex((segment) => withPlaceholder(segment, release) !== segment);
  const ofRelease = segments
    .slice(0, named + 1)
    .map((segment) => `${segment}/`)
    .join("");
  const asked = commonFolder(startsOf(paths));
  if (named < 0 && paths.length === 0) return common;
  return common.startsWith(asked) && asked.length > ofRelease.length ? asked : ofRelease;
}

/** The entry that the channel signs. */
export function copyOf({ name, entry, step }: Found, to: string, membership: SignedMembership): TargetEntry {
  const promoted = { from: name, role: ownerOf(step), ...promotionOf(entry), to };
  return withTargetFields(entry, { releases: [membership], drafts: [], promoted });
}

/** All that the roles list under the channel's prefix. */
export async function channelContent(overlay: RoleOverlay, folder: string): Promise<Found[]> {
  const scope = { paths: [folder] };
  const roles = await rolesInScope(
    overlay,
    scope,
    binsWith(overlay, (record) => overlap(record.folder, folder)),
  );
  return listTargets(overlay, scope, roles);
}
