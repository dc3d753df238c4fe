import { quoteName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import { sortByCodePoint } from "../metadata/canonical.ts";
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { promotionOf, releasesAndDrafts } from "../metadata/target-fields.ts";
import { copiesWithin, matcherOf, releaseRoles, rolesHolding } from "../releases/members.ts";
import { folderOf } from "../releases/project.ts";
import { ambiguityOf, separateProjects } from "../releases/release.ts";
import {
  grouped,
  isAboutFolder,
  isRevocation,
  removalsOfName,
  removalsOfRelease,
  shortHash,
  subjectOf,
} from "../releases/removals.ts";
import { projectOfRecord, type Remembered } from "../releases/revocation.ts";
import type { Removal } from "../releases/stored.ts";
import type { Keyring } from "../state/keyring.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { overlap, type Scope, startsOf } from "../trust/listing.ts";
import { chainOf, type Found, ownerOf, reach, type Step, visitRoles } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";

/** The entries that a revocation takes away. */
export interface Selection {
  found: Found[];
  /** What the roles remember of the release beside those, as when it was pruned. */
  remembered: Remembered[];
  /** The roles that have revoked it before, which makes this a retry. */
  revokedIn: Step[];
  /** The records of that, where nothing of it is left to take. */
  recorded?: Remembered[];
  warnings: Set<string>;
  /** What clients still get, from a role that was not to be touched. */
  problems: Set<string>;
}

/** Every role on the name's path, since a later one answers once the first does not. One that is broken is passed over. */
export async function pathOf(overlay: RoleOverlay, name: string) {
  const holders: Found[] = [];
  const records: { step: Step; removal: Removal }[] = [];
  let failure: TufsealError | undefined;
  const roles = overlay.passingOver((error) => {
    if (holders.length === 0) failure ??= error;
  });
  await visitRoles(roles, name, (step, body) => {
    const entry = body.targets[name];
    if (entry) holders.push({ name, entry, step });
    for (const removal of removalsOfName(body, name)) if (removal.cause === "target") records.push({ step, removal });
    return false;
  });
  if (failure) throw failure;
  return { holders, records };
}

export async function selectTargets(
  overlay: RoleOverlay,
  keyring: Keyring,
  names: readonly string[],
  role: string | undefined,
): Promise<Selection> {
  const selection: Selection = { found: [], remembered: [], revokedIn: [], warnings: new Set(), problems: new Set() };
  for (const typed of new Set(names)) {
    const paths = await Promise.all([...new Set([typed, typed.normalize("NFC")])].map((name) => pathOf(overlay, name)));
    const [holders, records] = [paths.flatMap((path) => path.holders), paths.flatMap((path) => path.records)];
    const wanted = holders.filter(({ step }) => isUnder(step, role));
    if (wanted.length === 0 && records.length === 0) throw notPublished(quoteName(typed), role);
    const hashes = [...wanted.map(({ entry }) => shortHash(entry)), ...records.map(({ removal }) => removal.sha256)];
    selection.revokedIn.push(...records.map(({ step }) => step));
    const own = wanted.length > 0 ? [] : records.filter(({ step }) => isUnder(step, role));
    selection.recorded ??= [];
    selection.recorded.push(...newestOf(own));
    await take(selection, keyring, holders, wanted, (entry) => hashes.includes(shortHash(entry)));
  }
  return selection;
}

export async function selectRelease(
  overlay: RoleOverlay,
  keyring: Keyring,
  release: string,
  { role, paths }: { role?: string; paths?: string[] },
): Promise<Selection> {
  const selection: Selection = { found: [], remembered: [], revokedIn: [], warnings: new Set(), problems: new Set() };
  const scope = { paths, roles: role ? [role] : undefined };
  const faults: TufsealError[] = [];
  // A role that cannot be read, such as a channel's, must not keep the revocation from being recorded.
  const graph = overlay.passingOver((error) => faults.push(error));
  let roles = await rolesHolding(graph, scope, [release]);
  const isListed = (entry: TargetEntry): boolean =>
    !promotionOf(entry) && releasesAndDrafts(entry).some(({ name }) => name === release);
  // No index leads to the records of a release that has nothing left.
  if (![...roles.values()].some(({ targets }) => Object.values(targets).some(isListed)))
    roles = await releaseRoles(graph, scope);
  const isCopy = copiesWithin(scope, roles);
  const orderOf = ({ entry }: Pick<Found, "entry">): number | undefined =>
    isCopy(entry) ? undefined : releasesAndDrafts(entry).find(({ name }) => name === release)?.order;
  const matches = matcherOf(scope);
  const holders = new Map<string, Found[]>();
  for (const { targets } of roles.values()) {
    for (const [name, entry] of Object.entries(targets)) {
      if (orderOf({ entry }) !== undefined && matches(name) && !holders.has(name))
        holders.set(name, (await pathOf(overlay, name)).holders);
    }
  }
  const records = await recordsOf(graph, roles, release, scope);
  selection.revokedIn.push(...records.flatMap(({ step, removal }) => (isRevocation(removal) ? step : [])));
  const revokedWhole = records.filter(({ removal }) => removal.cause === "release");
  const isMember = (found: Found): boolean => orderOf(found) !== undefined && isUnder(found.step, role);
  const members = sortByCodePoint([...holders.keys()]).flatMap((name) => holders.get(name)?.find(isMember) ?? []);
  const mine = await withKeyAtHand(keyring, members);
  if (mine.length === 0) selection.recorded = newestOf(await withKeyAtHand(keyring, revokedWhole));
  const [fault] = faults;
  if (fault && members.length + records.length === 0) throw fault;
  if (fault) selection.problems.add(`a role that cannot be read may still list the release: ${fault.message}`);
  selection.remembered = await rememberedOf(keyring, records, mine, release, !!paths?.length);
  if (members.length + selection.remembered.length + revokedWhole.length === 0) {
    const unlisted = records.find(({ removal }) => !isRevocation(removal));
    if (unlisted) throw keyring.noKey(ownerOf(unlisted.step), unlisted.step.edge.authority);
    // Each of its files was revoked by name, which does not stop a job that builds them again.
    selection.remembered = await withKeyAtHand(keyring, records);
  }
  // A retry finds only what other teams have under that name.
  const hasOwn = selection.remembered.length + (await withKeyAtHand(keyring, revokedWhole)).length > 0;
  // Another team may have a release of the same name; what one sign published goes as a whole.
  const orders = new Set(mine.map(orderOf));
  const together = new Set([...orders, ...selection.remembered.flatMap(({ removal }) => removal.order ?? [])]);
  const held = new Set(mine);
  const isOthers = (found: Found): boolean => (mine.length > 0 || hasOwn) && !together.has(orderOf(found));
  const kept = members.find((found) => !held.has(found) && !isOthers(found));
  if (kept) throw keyring.noKey(ownerOf(kept.step), kept.step.edge.authority);
  const ambiguity = paths?.length ? undefined : ambiguityOf(release, mine);
  if (ambiguity) throw new TufsealError("refused", ambiguity);
  const owners = new Set(mine.map(({ step }) => ownerOf(step)));
  if (owners.size > 1 && orders.size > 1 && !role && !paths) {
    const advice = "say which with role or paths (--path '**' for all)";
    throw new TufsealError(
      "refused",
      `roles ${[...owners].join(", ")} each have a release ${quoteName(release)}: ${advice}`,
    );
  }
  for (const found of members) if (!held.has(found)) selection.warnings.add(staysWith(found, release));
  for (const { name } of mine) {
    const all = holders.get(name) ?? [];
    await take(selection, keyring, all, all.filter(isMember), (entry) => orderOf({ entry }) !== undefined);
  }
  return selection;
}

/** The roles' records about the release, as far as the scope takes them in. */
async function recordsOf(graph: RoleGraph, roles: Map<string, Targets>, release: string, scope: Scope) {
  const [matches, starts] = [matcherOf(scope), startsOf(scope.paths)];
  const records: Remembered[] = [];
  for (const [role, body] of roles) {
    const own = removalsOfRelease(body, release).filter((one) => {
      return isAboutFolder(one) ? starts.some((start) => overlap(start, subjectOf(one))) : matches(one.key);
    });
    const step = own.length > 0 && (await reach(graph, role));
    if (step) for (const removal of own) records.push({ step, removal });
  }
  return records;
}

/** The records that the revocation has to add to: those of its listed targets' project, or else of the only one that has any. */
async function rememberedOf(
  keyring: Keyring,
  records: Remembered[],
  listed: Found[],
  release: string,
  isScoped: boolean,
) {
  const folderFor = ({ removal }: Remembered): string => folderOf({ project: projectOfRecord(removal), name: release });
  const isRevoked = (one: Remembered): boolean =>
    records.some(({ step, removal }) => {
      const isSame = ownerOf(step) === ownerOf(one.step) && removal.cause === "release";
      return (
        isSame &&
        (isAboutFolder(removal) ? overlap(subjectOf(removal), subjectOf(one.removal)) : removal.key === one.removal.key)
      );
    });
  const open = records.filter(
    (one) => one.removal.cause === "moved" || (!isRevocation(one.removal) && !isRevoked(one)),
  );
  const mine = await withKeyAtHand(keyring, open);
  if (listed.length > 0) {
    const isListed = (one: Remembered): boolean => listed.some(({ name }) => name.startsWith(folderFor(one)));
    return mine.filter((one) => isScoped || isListed(one));
  }
  const folders = [...grouped(mine, folderFor).keys()];
  if (!isScoped && !folders.some((folder) => folders.every((other) => overlap(folder, other))) && folders.length > 0)
    throw new TufsealError("refused", separateProjects(release, folders.map(quoteName)));
  return mine;
}

/** Adds the wanted entries of one name, all or none, and says what the first of the other roles goes on serving. */
export async function take(
  selection: Selection,
  keyring: Keyring,
  holders: readonly Found[],
  wanted: readonly Found[],
  isRevoked: (entry: TargetEntry) => boolean,
): Promise<void> {
  for (const { name, step } of wanted) {
    if (await keyring.holdsAny(ownerOf(step), step.edge.authority)) continue;
    const { message } = keyring.noKey(ownerOf(step), step.edge.authority);
    const shared = `. That role also lists ${quoteName(name)}; to revoke from one role at a time, name it (--role)`;
    throw new TufsealError("key", `${message}${wanted.length > 1 ? shared : ""}`);
  }
  selection.found.push(...wanted);
  const other = holders.find((holder) => !wanted.includes(holder));
  if (!other) return;
  const message = `role ${ownerOf(other.step)} also lists ${quoteName(other.name)}, and clients will get that one until it is revoked too`;
  (isRevoked(other.entry) ? selection.problems : selection.warnings).add(message);
}

/** Earlier revocations of the name, or of another project's release, had reasons of their own. */
function newestOf(records: readonly Remembered[]): Remembered[] {
  const newest = records
    .map(({ removal }) => removal.at ?? "")
    .sort()
    .at(-1);
  return records.filter(({ removal }) => (removal.at ?? "") === newest);
}

function staysWith({ step }: Found, release: string): string {
  return `role ${ownerOf(step)} also has a release ${quoteName(release)}, which stays`;
}

export function isUnder(step: Step, role: string | undefined): boolean {
  return !role || chainOf(step).includes(role);
}

export async function withKeyAtHand<T extends { step: Step }>(keyring: Keyring, targets: readonly T[]): Promise<T[]> {
  await keyring.open(...new Set(targets.map(({ step }) => ownerOf(step))));
  const held: T[] = [];
  for (const one of targets) if (await keyring.holdsAny(ownerOf(one.step), one.step.edge.authority)) held.push(one);
  return held;
}

export function notPublished(what: string, role: string | undefined): TufsealError {
  const advice = `"tufseal list" shows what is, and "tufseal reject" drops a change that still waits`;
  return new TufsealError("not-found", `${what} is not published${role ? ` by role ${role}` : ""}: ${advice}`);
}
