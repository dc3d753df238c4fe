// Which files a promotion gives a channel, and under which names.
import { isImage } from "../artifacts/images/target.ts";
import { quoteName, quoteNames, targetName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import {
  type Held,
  isInstaller,
  isStored,
  membershipsOf,
  promotionOf,
  type SignedMembership,
  withTargetFields,
} from "../metadata/target-fields.ts";
import { listTargets, overlap, type Scope, startsOf } from "../trust/listing.ts";
import { type Found, ownerOf, searchTarget } from "../trust/lookup.ts";
import type { Repository, RoleGraph } from "../trust/repository.ts";
import { type Channel, heldBy } from "./channels.ts";
import { binsWith } from "./indexed-bins.ts";
import { readReleases, releaseRoles } from "./members.ts";
import { positionsIn } from "./order.ts";
import { commonFolder, folderOf, namesRelease, prefixFolder } from "./project.ts";
import { ambiguityOf, byPosition, type Release, whyIncomplete } from "./release.ts";
import { isRevocation, ownRoles, removalsOfRelease, subjectOf, whyGone, wordsFor } from "./removals.ts";
import { type Removal, removalsOf } from "./stored.ts";
import { refuseSharedNames, withoutVersion } from "./strip-version.ts";
import { compareVersions, versionIn } from "./versions.ts";

/** One of a release's files, and the name that the channel gives it. */
export interface Promoted {
  source: Found;
  name: string;
  /** The name before the version was taken out of it. */
  fullName?: string;
}

/** A release by its name, perhaps narrowed by patterns or to one project's folder. */
export type Selector = Pick<Held, "name" | "paths"> & { project?: string };

/** The channel's prefix as a folder. */
export function channelFolder(to: string | undefined): string {
  const folder = prefixFolder(to);
  if (folder === "") throw new TufsealError("usage", "say where to promote to: give a prefix in to (--to stable/app)");
  if (/[*?[{]/.test(folder))
    throw new TufsealError("usage", `to must be a plain prefix such as stable/app, not ${quoteName(to ?? "")}`);
  return folder;
}

/** The published files of a whole release, named for the channel. */
export async function selectPromoted(
  live: Repository,
  { name: release, paths, project: within = "" }: Selector,
  folder: string,
): Promise<Promoted[]> {
  const { releases: all, roles } = await readReleases(
    live,
    live.snapshot.signed,
    { paths: paths ?? (within ? [within] : undefined) },
    release,
  );
  const releases = all.filter(({ files }) => files.some(({ name }) => name.startsWith(within)));
  // A moving name that has passed to a later release is promoted with this release's own content.
  const sources = releases
    .flatMap(({ signings }) => signings.flatMap(({ files, moved }) => [...files, ...moved]))
    // Another channel's installers would install from there.
    .filter(({ name, entry }) => name.startsWith(within) && !isInstaller(entry));
  const what = `release ${quoteName(release)}`;
  const refuse = (problem: string): never => {
    throw new TufsealError("refused", problem);
  };
  if (sources.length === 0) {
    const isDraft = all.some(({ draftFiles }) => draftFiles.length > 0);
    const why = isDraft ? `is a draft: "tufseal publish" it first` : whyGone(roles.values(), release)?.words;
    if (why) refuse(`${what} ${why}`);
    const where = paths?.length ? ` under ${quoteNames(paths)}` : "";
    throw new TufsealError("not-found", `${what} is not published${where}. "tufseal releases" lists what is there`);
  }
  const files = releases.flatMap((one) => one.files);
  const ambiguity = paths?.length ? undefined : ambiguityOf(release, files);
  if (ambiguity) refuse(ambiguity);
  const base = within || baseOf(releases, sources, paths ?? []);
  const fault = releases.map(whyIncomplete).find(Boolean) ?? prunedPart(roles.values(), releases, base);
  if (fault) refuse(`${what} ${fault}. Promote another release, or sign this one again with restore (--restore)`);
  for (const { name, entry } of sources) {
    if (name.startsWith(folder)) refuse(`${what} lies under ${quoteName(folder)} itself: promote it to another prefix`);
    if (!entry.hashes.sha256) refuse(`${quoteName(name)} is signed with no SHA-256 hash, and cannot be promoted`);
    if (!isStored(entry))
      refuse(`${quoteName(name)} was signed without an upload, so its bytes cannot be verified and promoted`);
  }
  return sources.map((source) => ({ source, name: targetName(folder, source.name.slice(base.length)) }));
}

/** The same files under names that every release has. An image keeps its tag, by which it is looked up. */
export function withoutVersions(files: readonly Promoted[], folder: string, release: string): Promoted[] {
  const stripped = files.map(({ source, name: fullName }) => {
    const name = isImage(source)
      ? fullName
      : targetName(folder, withoutVersion(fullName.slice(folder.length), release));
    return { source, name, fullName };
  });
  refuseSharedNames(stripped);
  return stripped;
}

/** The folder that the channel's prefix stands for: the release's own, or the one below it that the paths name. */
function baseOf(releases: readonly Release[], sources: readonly Found[], paths: readonly string[]): string {
  const common = commonFolder(sources.map(({ name }) => name));
  const asked = commonFolder(startsOf(paths));
  // Where no project was recorded, the paths say more of it than the files that a release happens to have.
  const isKnown = paths.length === 0 || releases.every((one) => one.isRecorded || namesRelease(one.project));
  const own = isKnown ? commonFolder([common, ...releases.map(folderOf)]) : "";
  const isChannel = sources.some(({ entry }) => promotionOf(entry));
  return !isChannel && common.startsWith(asked) && asked.length > own.length ? asked : own;
}

/** The jobs of a matrix may each prune under their own prefix, below the release's folder. */
function prunedPart(roles: Iterable<Targets>, releases: readonly Release[], base: string): string | undefined {
  const [{ name, project }] = releases as [Release];
  const records = [...roles].flatMap((body) => removalsOfRelease(body, name));
  const part = records.find(
    (one) => one.cause === "pruned" && namesRelease(project) && subjectOf(one).startsWith(base),
  );
  return part && base !== "" ? `is incomplete: its part in ${quoteName(subjectOf(part))} ${wordsFor(part)}` : undefined;
}

/** The entry that the channel signs. */
export function copyOf(
  { source: { name, entry, step }, fullName }: Promoted,
  membership: SignedMembership & { project: string },
  { paths, previous }: { paths: string[] | undefined; previous: Held | undefined },
): TargetEntry {
  const origin = promotionOf(entry) ?? { from: name, role: ownerOf(step), paths };
  const promoted = { ...origin, to: membership.project, previous, stripped: undefined };
  const copy = withTargetFields(entry, { releases: [membership], drafts: [], promoted });
  if (fullName === undefined) return copy;
  const { project } = heldBy({ name: fullName, entry: copy });
  return withTargetFields(copy, { promoted: { ...promoted, project, stripped: true } });
}

/** All that the roles list under the channel's prefix. */
export async function channelContent(graph: RoleGraph, folder: string): Promise<Found[]> {
  const scope = { paths: [folder] };
  const bins = binsWith(graph, (record) => overlap(record.folder, folder));
  return listTargets(graph, scope, await releaseRoles(graph, scope, bins));
}

/**
 * The records of what a revocation took from a channel's last promotion: the one that `channel` is left of, if it is
 * not empty.
 */
export async function lastTakenFrom(
  graph: RoleGraph,
  folder: string,
  channel: Channel | undefined,
): Promise<Removal[]> {
  // The roles on the way to this name keep the records about the folder too.
  const { visited } = await searchTarget(graph, `${folder}install.sh`, undefined);
  const records = visited.flatMap(removalsOf).filter((one) => isRevocation(one) && one.project === folder);
  const orders = channel ? channel.copies.flatMap(({ entry }) => membershipsOf(entry)) : records;
  const last = orders.reduce((highest, { order = 0 }) => Math.max(highest, order), 0);
  return records.filter(({ order, release }) => order === last && release === (channel?.held.name ?? release));
}

/** The release that a channel held when a revocation emptied it. `copies` are those that it is about to get. */
export async function lastRevokedIn(graph: RoleGraph, folder: string, copies: readonly Found[]) {
  const edges = new Map(copies.flatMap(({ step }) => ownRoles(step)).map(({ role, edge }) => [role, edge]));
  const bodies = await Promise.all([...edges.values()].map((edge) => graph.load(edge)));
  const isOfChannel = ({ project, key }: Removal): boolean =>
    project === undefined ? key.startsWith(folder) : project === folder;
  return bodies
    .flatMap((body) => removalsOf(body).filter((one) => isRevocation(one) && isOfChannel(one)))
    .sort((a, b) => (a.order ?? 0) - (b.order ?? 0))
    .at(-1)?.release;
}

/**
 * Whether `next` is older than what a channel holds or held: by version if both are one, and else by their publication.
 * Where only the name of that release is known, it is looked for in the roles of `next`.
 */
export async function goesBack(live: Repository, graph: RoleGraph, held: Held | string, next: Held): Promise<boolean> {
  const name = typeof held === "string" ? held : held.name;
  if (name === next.name) return false;
  const [from, to] = [versionIn(name), versionIn(next.name)];
  const byVersion = from && to && from.prefix === to.prefix ? compareVersions(to, from) : 0;
  if (byVersion !== 0) return byVersion < 0;
  const position = await positionOf(live, graph, next);
  if (typeof held !== "string") return byPosition(position, await positionOf(live, graph, held)) < 0;
  const roles = await releaseRoles(graph, { paths: next.project ? [next.project] : undefined });
  const positions = positionsIn(live.snapshot.signed, roles);
  const former = [...roles].flatMap(([role, body]) =>
    removalsOfRelease(body, name).flatMap(({ order }) =>
      order ? { at: positions(role, { name, order }), order } : [],
    ),
  );
  return former.length > 0 && former.every((one) => byPosition(position, one) < 0);
}

/** 0 for a release whose position is not kept, such as a pruned one. */
async function positionOf(live: Repository, graph: RoleGraph, { project, name }: Held) {
  const scope: Scope = { paths: project ? [project] : undefined };
  const { releases } = await readReleases(graph, live.snapshot.signed, scope, name);
  const first = releases.find(({ files }) => files.length > 0);
  if (first) return { at: first.position, order: first.order };
  const records = [...(await releaseRoles(graph, scope)).values()].flatMap((body) => removalsOfRelease(body, name));
  const order = records.find((one) => !isRevocation(one) && one.key.startsWith(project) && one.order)?.order ?? 0;
  return { at: order, order };
}
