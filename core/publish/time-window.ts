// What `revoke --since` takes away: all that was signed in a window, and its promotions.
import { quoteNames } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import { History } from "../history/read.ts";
import { SignedWithin, type Signing } from "../history/signed-within.ts";
import { type Bounds, readWindow } from "../history/window.ts";
import { sameJson } from "../metadata/canonical.ts";
import { formerNamesOf } from "../metadata/former-names.ts";
import { isInstaller, promotionOf, releasesAndDrafts } from "../metadata/target-fields.ts";
import { type Channel, channelsIn, staleInstallers } from "../releases/channels.ts";
import { Edits, withoutReleases } from "../releases/edits.ts";
import { matcherOf } from "../releases/members.ts";
import { releasesAmong } from "../releases/release.ts";
import { grouped, isAboutFolder, isOfBytes, isRevocation, subjectOf } from "../releases/removals.ts";
import { type Remembered, revocationOf, type Why } from "../releases/revocation.ts";
import { type Removal, removalsOf } from "../releases/stored.ts";
import type { NotUndone } from "../results.ts";
import { type Basis, rolesAt } from "../roles/planned-change.ts";
import { type DelegationGraph, listedIn, readGraph } from "../state/graph.ts";
import type { Publisher } from "../state/job.ts";
import type { Keyring } from "../state/keyring.ts";
import { canSatisfy } from "../state/needs.ts";
import { unmatchedPaths } from "../trust/listing.ts";
import { type Found, ownerOf, type Step } from "../trust/lookup.ts";
import { notUndone, pendingChanges } from "./not-undone.ts";
import { isUnder, type Selection, withKeyAtHand } from "./selection.ts";

export interface WindowRequest extends Bounds {
  role?: string;
  paths?: string[];
  /** The log's, read before the live state. */
  checkpoint: Buffer | undefined;
}

export interface WindowSelection extends Selection {
  channels: Channel[];
  notUndone: NotUndone[];
  doubts: string[];
  edits(why: Pick<Why, "at" | "reason">): Edits;
}

export async function selectWindow(
  publisher: Publisher,
  { live, overlay }: Basis,
  request: WindowRequest,
): Promise<WindowSelection> {
  const window = await windowOf(publisher, live, request);
  const graph = await readGraph(overlay, { bins: true });
  const [listed, records] = [listedIn(graph), recordsIn(graph)];
  const signed = new SignedWithin(window);
  const promoted = narrowToOwn(signed, listed, records, graph, request);
  const signings = signed.all;
  const isOfSigned = ({ name, entry }: Found, release: string | undefined): boolean =>
    [name, promotionOf(entry)?.from].some((one) => one && signed.find({ name: one, hashes: entry.hashes }, release));

  const byRelease = grouped(signings, ({ release }) => release);
  const byName = grouped(signings, ({ target }) => target.name);
  const isAboutSigned = (removal: Removal): boolean =>
    isAboutFolder(removal)
      ? !!byRelease.get(removal.release)?.some(({ target }) => target.name.startsWith(subjectOf(removal)))
      : !!byName
          .get(removal.key)
          ?.some(({ target, release }) => release === removal.release && isOfBytes(removal, target.hashes));
  const ofSigned = records.filter(({ removal }) => isAboutSigned(removal));
  const recorded = ofSigned.filter(({ removal }) => isRevocation(removal));
  const revoked = new Set(recorded.map(({ step, removal }) => `${ownerOf(step)}\n${removal.release}`));
  const unlisted = ofSigned.filter(({ step, removal }) => {
    return (
      removal.cause === "moved" || (!isRevocation(removal) && !revoked.has(`${ownerOf(step)}\n${removal.release}`))
    );
  });

  const channels = channelsIn(listed);
  const taken = listed.filter((one) => releasesOf(one).some((release) => isOfSigned(one, release)));
  const gone = new Set(taken.map(({ name }) => name));
  const stale = new Set(channels.flatMap((one) => (byRelease.has(one.held.name) ? staleInstallers(one, gone) : [])));
  const isSigned = (one: Found, release: string | undefined): boolean => stale.has(one) || isOfSigned(one, release);
  const going = [...taken, ...stale];
  const problems = new Set<string>();
  const isHeld = await rolesWithinReach(publisher.keyring, [...going, ...unlisted], problems);
  const [found, remembered] = [going.filter(isHeld), unlisted.filter(isHeld)];
  for (const [role, { failure, steps }] of graph) {
    if (failure && signings.some(({ target }) => target.role === ownerOf(steps[0])))
      problems.add(`role ${role} cannot be read, and may list what was signed then: ${failure.message}`);
  }
  const plan = planOf(found, remembered, listed, isSigned);
  return {
    found,
    remembered,
    revokedIn: recorded.map(({ step }) => step),
    warnings: new Set(signings.length > 0 ? [] : await unmatchedPaths(overlay, { paths: request.paths }, listed)),
    problems,
    recorded: going.length > 0 ? [] : recorded,
    channels,
    doubts: window.doubts,
    notUndone: [
      ...notUndone({ window, signed, listed, records, promoted, shared: plan.shared, isAboutSigned }),
      ...(await pendingChanges(live)),
    ],
    edits: plan.edits,
  };
}

/** A thief can damage the log, which must not stop the answer. */
async function windowOf({ store }: Publisher, live: Basis["live"], request: WindowRequest) {
  const read = async (checkpoint: Buffer | undefined) => readWindow(await History.of(live, checkpoint), store, request);
  return read(request.checkpoint).catch(async (error: unknown) => {
    if (!request.checkpoint || !(error instanceof TufsealError)) throw error;
    const window = await read(undefined);
    return {
      ...window,
      doubts: [`only the snapshots were read, since the log cannot be: ${error.message}`, ...window.doubts],
    };
  });
}

function recordsIn(graph: DelegationGraph): Remembered[] {
  return [...graph.values()].flatMap(({ steps: [step], verified }) =>
    verified ? removalsOf(verified.signed).map((removal) => ({ step, removal })) : [],
  );
}

function releasesOf({ entry }: Found): (string | undefined)[] {
  const names = new Set(releasesAndDrafts(entry).map(({ name }) => name));
  return names.size > 0 ? [...names] : [undefined];
}

/**
 * Leaves out what is out of scope or older than the window, and each promotion of an older release, which it gives. A
 * target is not taken for a promotion on its own word: its original must have the same bytes.
 */
function narrowToOwn(
  signed: SignedWithin,
  listed: readonly Found[],
  records: readonly Remembered[],
  graph: DelegationGraph,
  { since, until, role, paths }: WindowRequest,
): Signing[] {
  const moved = records.flatMap(({ removal: { key, entry } }) => (entry ? [{ name: key, entry }] : []));
  const byName = grouped([...listed, ...moved], ({ name }) => name);
  const entriesOf = (name: string, hashes: Record<string, string>) =>
    (byName.get(name) ?? []).flatMap(({ entry }) => (sameJson(entry.hashes, hashes) ? entry : []));
  const matches = matcherOf({ paths });
  const renamed = new Map(
    [...graph.values()].flatMap(({ steps: [step], verified }) =>
      (verified ? formerNamesOf(verified.signed) : []).map((name) => [name, step] as const),
    ),
  );
  signed.narrow(({ target, release, mayBeOlder }) => {
    const step = graph.get(target.role)?.steps[0] ?? renamed.get(target.role);
    if (!matches(target.name) || (role && !(step && isUnder(step, role)))) return false;
    const times = entriesOf(target.name, target.hashes)
      .flatMap(releasesAndDrafts)
      .flatMap(({ name, signed: time }) => (name === release && time ? Date.parse(time) : []));
    // A release records whole seconds.
    return !mayBeOlder || times.some((time) => time + 999 >= since.getTime() && time <= (until?.getTime() ?? time));
  });
  const promoted = new Set(
    signed.all.filter(({ target: { promotedFrom: name, hashes }, release }) => {
      if (!name || signed.find({ name, hashes }, release)) return false;
      return entriesOf(name, hashes).some(
        (entry) => !promotionOf(entry) && releasesAndDrafts(entry).some((one) => one.name === release),
      );
    }),
  );
  signed.narrow((one) => !promoted.has(one));
  return [...promoted];
}

/** A role that needs approvals, or another team's key, must not hold back the others. */
async function rolesWithinReach(
  keyring: Keyring,
  all: readonly { step: Step; name?: string }[],
  problems: Set<string>,
) {
  const byOwner = grouped(all, ({ step }) => ownerOf(step));
  const held = grouped(await withKeyAtHand(keyring, all), ({ step }) => ownerOf(step));
  const atOnce = new Set<string>();
  for (const [owner, own] of held)
    if (await canSatisfy(keyring, rolesAt(own.map(({ step }) => step)))) atOnce.add(owner);
  const owners = atOnce.size > 0 ? atOnce : new Set(held.keys());
  for (const [owner, own] of byOwner) {
    const names = own.flatMap(({ name }) => name ?? []);
    if (owners.has(owner) || names.length === 0) continue;
    const fix = held.has(owner)
      ? "It needs approvals, so run the same revoke again"
      : "Run the same revoke with that role's keys";
    problems.add(`role ${owner} still serves ${quoteNames(names)}. ${fix}`);
  }
  return ({ step }: { step: Step }): boolean => owners.has(ownerOf(step));
}

/** A release that the window signed all of is revoked as a release. A file that was slipped into another goes by its name. */
function planOf(
  found: readonly Found[],
  remembered: readonly Remembered[],
  listed: readonly Found[],
  isSigned: (found: Found, release: string | undefined) => boolean,
) {
  const members = grouped(
    listed.flatMap((target) => releasesOf(target).map((release) => ({ target, release }))),
    ({ release }) => release,
  );
  const isFound = new Set(found);
  const whole = new Map<string, Found[]>();
  const shared: { release: string; role: string; channel?: string }[] = [];
  for (const release of new Set(found.flatMap(releasesOf))) {
    const targets = (members.get(release) ?? []).map(({ target }) => target);
    for (const { files, draftFiles } of release ? releasesAmong(targets, release) : []) {
      const all = [...files, ...draftFiles];
      const own = all.filter((one) => isFound.has(one) && isSigned(one, release));
      if (!own[0] || !release) continue;
      if (all.every((one) => isSigned(one, release))) whole.set(release, [...(whole.get(release) ?? []), ...own]);
      else if (!own.every(({ entry }) => isInstaller(entry)))
        shared.push({ release, role: ownerOf(own[0].step), channel: promotionOf(own[0].entry)?.to });
    }
  }
  const isShared = ({ step, removal }: Remembered) =>
    shared.some(({ release, role }) => release === removal.release && role === ownerOf(step));
  const records = grouped(
    remembered.filter((one) => !isShared(one)),
    ({ removal }) => removal.release,
  );
  const leaves = grouped(
    [...whole].flatMap(([release, targets]) => targets.map((target) => ({ target, release }))),
    ({ target }) => target,
  );
  const edits = (why: Pick<Why, "at" | "reason">): Edits => {
    const all = new Edits();
    for (const release of new Set([...whole.keys(), ...records.keys()]))
      if (release)
        revocationOf(whole.get(release) ?? [], records.get(release) ?? [], { ...why, cause: "release", release }, all);
    for (const target of found) {
      const own = releasesOf(target).filter((release) => isSigned(target, release));
      const entry = withoutReleases(target.entry, new Set(own.flatMap((release) => release ?? [])));
      if (!entry && own.length > (leaves.get(target)?.length ?? 0))
        revocationOf([target], [], { ...why, cause: "target" }, all);
      // Each release has left a shared target to the others.
      else all.put(target.step, target.name, entry);
    }
    return all;
  };
  return { edits, shared };
}
