// A target's further names follow the target: they are stored before the swap that lists it, and removed after the
// swap that withdraws it.
import { quoteNames } from "../artifacts/names.ts";
import { mapLimited } from "../concurrency.ts";
import { messageOf, TufsealError } from "../errors.ts";
import type { CheckedChange } from "../gate/check.ts";
import { sameJson } from "../metadata/canonical.ts";
import { targetPath } from "../metadata/file-names.ts";
import { sameAuthority } from "../metadata/signatures.ts";
import { draftsOf, isStored } from "../metadata/target-fields.ts";
import { whyUnsupported } from "../releases/originals.ts";
import { isRevocation, removalsOfName } from "../releases/removals.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import {
  type Alias,
  aliasesAmong,
  aliasesOf,
  type CopyKind,
  copyKinds,
  hasAliases,
  holdsBytes,
  type SignedTarget,
  servedTargets,
} from "../state/aliases.ts";
import { readGraph } from "../state/graph.ts";
import { hasMoved, type Publisher } from "../state/job.ts";
import { awaitAnnounced } from "../state/lease.ts";
import { readLive } from "../state/live.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { copyArtifact, transferArtifact } from "./artifact-copy.ts";

type Kinds = Awaited<ReturnType<typeof copyKinds>>;
/** A further name that is to go. Its target is known if this change withdraws it. */
type Leftover = { path: string; name: string; target?: SignedTarget };

/** Gives the names that this change needs. */
export async function storeAliases(publisher: Publisher, change: CheckedChange, { had, wanted }: Kinds) {
  const { before, after, effect } = change;
  if (!before.live || !hasAliases(wanted)) return [];
  // The state that a recovery returns to may have had other kinds, and may list what was withdrawn since.
  const forAll = wanted.filter((kind) => isRecovery(change) || !had.includes(kind));
  const all = hasAliases(forAll) ? await servedTargets(after, await readGraph(after, { bins: true })) : [];
  const fresh = effect.targets.flatMap(({ before: was, after: now }) =>
    now && !(was && isStored(was.entry) && sameJson(was.entry.hashes, now.entry.hashes)) ? now : [],
  );
  const aliases = [...aliasesOf(all, forAll), ...aliasesOf(fresh, wanted)];
  const distinct = [...new Map(aliases.map((one) => [one.path, one])).values()];
  await store(publisher, before.live, distinct);
  return distinct;
}

/** A plain name has no hash in it, so a job that lost its race may have written over the winner's. */
export async function restorePlainNames(publisher: Publisher, stored: readonly Alias[]): Promise<void> {
  const names = stored.filter(({ path, target }) => path === `targets/${target.name}`).map(({ target }) => target.name);
  if (names.length > 0 && (await hasMoved(publisher))) await storeAsLive(publisher, names, ["plain"]);
}

/** After the swap: removes the names of what the change withdrew, and stores again any that another job removed. */
export async function settleAliases(
  publisher: Publisher,
  change: CheckedChange,
  { had, wanted }: Kinds,
  stored: readonly Alias[],
): Promise<void> {
  const { before, after, effect } = change;
  const kinds = [...new Set([...had, ...wanted])];
  if (!before.live || !hasAliases(kinds)) return;
  const lost = await each(publisher, stored, async ({ path, target }) =>
    (await publisher.store.stat(path)) ? [] : [target.name],
  );
  const withdrawn: Found[] = [];
  // A role that gains nothing has made no room: it was emptied.
  const gaining = new Set(effect.targets.flatMap(({ after: now }) => (now ? ownerOf(now.step) : [])));
  for (const { before: was, after: now } of effect.targets)
    if (was && !now && (!gaining.has(ownerOf(was.step)) || (await isWithdrawn(after, was)))) withdrawn.push(was);
  const leftovers: Leftover[] = aliasesOf(withdrawn, kinds, true).map((one) => ({ ...one, name: one.target.name }));
  // The effect cannot name what a lost role, or a state after the recovered one, had listed.
  if (isRecovery(change) || effect.adopted.length + effect.abandoned.length > 0)
    leftovers.push(...(await unlisted(publisher, after, kinds, () => true)));
  await remove(publisher, before.live, leftovers);
  const touched = [...lost.flat(), ...leftovers.map(({ name }) => name)];
  // Another job may have listed one of these names meanwhile.
  if (touched.length > 0) await storeAsLive(publisher, touched, wanted);
}

/** For a job that changes nothing: it may be the retry of one that died, or the names may have been lost. */
export async function mendAliases(publisher: Publisher, live: Repository, names: readonly string[]): Promise<void> {
  const { had, wanted } = await copyKinds(publisher, live);
  // The repository keeps the kinds that it had until a job publishes.
  const kinds = [...new Set([...had, ...wanted])];
  if (!hasAliases(kinds)) return;
  const overlay = new RoleOverlay(live);
  await storeListed(publisher, live, names, kinds);
  const leftovers = await unlisted(publisher, overlay, had, (name) => isRevoked(overlay, name));
  await remove(publisher, live, leftovers);
  const removed = leftovers.map(({ name }) => name);
  if (removed.length > 0) await storeAsLive(publisher, removed, kinds);
}

function isRecovery({ online }: CheckedChange): boolean {
  return online.stamp?.recovered !== undefined;
}

/** What only made room for a newer release is left to gc, since a client may be in the middle of fetching it. */
async function isWithdrawn(after: RoleOverlay, { name, entry, step }: Found): Promise<boolean> {
  const { visited, failure } = await after.lookUp(name);
  const hasSameKeys = visited.some(
    ({ step: { edge } }) => edge.role === step.role && sameAuthority(edge.authority, step.edge.authority),
  );
  if (failure || !hasSameKeys || draftsOf(entry).length > 0 || (await isRevoked(after, name))) return true;
  return !!(await whyUnsupported(after.passingOver(), entry));
}

async function isRevoked(overlay: RoleOverlay, name: string): Promise<boolean> {
  const { visited } = await overlay.lookUp(name);
  return visited.some(({ body }) => removalsOfName(body, name).some(isRevocation));
}

async function unlisted(
  { store }: Publisher,
  overlay: RoleOverlay,
  kinds: readonly CopyKind[],
  counts: (name: string) => boolean | Promise<boolean>,
): Promise<Leftover[]> {
  const found: Leftover[] = [];
  for (const one of aliasesAmong(await store.list("targets/"), kinds)) {
    const { found: listed, failure } = await overlay.lookUp(one.name);
    if (!listed && !failure && (await counts(one.name))) found.push(one);
  }
  return found;
}

async function storeAsLive(publisher: Publisher, names: readonly string[], kinds: readonly CopyKind[]) {
  // The attempt's own publisher keeps the timestamp that it read.
  const reader = { ...publisher };
  await storeListed(reader, await readLive(reader), names, kinds);
}

async function storeListed(
  publisher: Publisher,
  live: Repository,
  names: readonly string[],
  kinds: readonly CopyKind[],
) {
  const overlay = new RoleOverlay(live);
  const targets = await each(publisher, [...new Set(names)], async (name) => (await overlay.lookUp(name)).found ?? []);
  await store(publisher, live, aliasesOf(targets.flat(), kinds));
}

async function store(publisher: Publisher, live: Repository, aliases: readonly Alias[]): Promise<void> {
  const paths = aliases.map(({ path }) => path);
  const announced = new Set(await awaitAnnounced(publisher, live, paths));
  await each(publisher, aliases, ({ path, target }) =>
    copyArtifact(publisher, live, target, path, !announced.has(path)),
  );
}

async function remove(publisher: Publisher, live: Repository, leftovers: readonly Leftover[]): Promise<void> {
  const paths = [...new Set(leftovers.map(({ path }) => path))];
  if (paths.length === 0) return;
  try {
    for (const { path, target } of leftovers) if (target) await keepForGc(publisher, live, target, path);
    await publisher.store.remove(paths);
  } catch (error) {
    if (!(error instanceof TufsealError)) throw error;
    const problem = `the change is published, but the store may still serve what it withdrew as ${quoteNames(paths, 50)}`;
    throw new TufsealError("store", `${problem}: delete these files (${messageOf(error)})`);
  }
}

/** What another tool stored may be under a further name alone. `recover` needs it until gc's grace period has passed. */
async function keepForGc(publisher: Publisher, live: Repository, target: SignedTarget, alias: string): Promise<void> {
  const { store } = publisher;
  for (const hash of Object.values(target.entry.hashes)) {
    const path = targetPath(target.name, hash);
    if ((await store.stat(path)) || !(await holdsBytes(store, alias, target))) continue;
    await transferArtifact(publisher, live, target, path);
  }
}

function each<T, R>({ session }: Publisher, items: readonly T[], work: (item: T) => Promise<R>): Promise<R[]> {
  return mapLimited(items, session.settings.parallel ?? DEFAULT_PARALLEL, work);
}
