import { dictionary } from "../../json.ts";
import type { Mark, Watermark } from "../../keys/signer.ts";
import { formatTime, type MetaEntry, type Root, type Snapshot, type TopRole } from "../../metadata/documents.ts";
import { extensionOf } from "../../metadata/extension.ts";
import { rejectionsOf } from "../../metadata/rejections.ts";
import { type Authority, rootAuthority } from "../../metadata/signatures.ts";
import { departureFrom } from "../../trust/history.ts";
import type { Repository } from "../../trust/repository.ts";
import { snapshotEntry } from "../../trust/trusted-set.ts";
import type { Publisher } from "../job.ts";
import { borrowedKeys } from "../rules/borrowed-keys.ts";
import type { DelegationGraph, RoleNode } from "../state/graph.ts";
import { canSatisfy, onlineSigners, signersOf, topSigners } from "../state/required-signers.ts";
import { requireRoot } from "../state/roots.ts";
import { allOf, isLeftOver, isOfAnotherRepository, usedByAnother, watermarksFor } from "../state/watermark.ts";
import { withRootAuthorities } from "./bodies.ts";
import type { Draft } from "./draft.ts";
import type { Recovery } from "./recovery-state.ts";
import { readKeys, wantedAuthority } from "./wanted-keys.ts";

/** Only a thief raises a version beyond this, and going above it would leave no room for later ones. */
const HIGHEST_FOLLOWED = 2 ** 48;

export interface RecoveryDraft {
  draft: Draft;
  /** What clients have now, as far as that is known. */
  newest: Repository;
  /** Clients with a cache refuse the result (`known`), or may (`perhaps`), since it has a lower version than they saw. */
  lowers: "known" | "perhaps" | undefined;
  /** Marks that the new timestamp cannot be raised above. */
  marksToClear: Watermark[];
}

/**
 * Makes the chosen snapshot's content current. A client with a cache refuses a version below one that it has seen, so
 * whatever was published since gets a higher one. Versions that are lost with their files are unknown, but no count of
 * publishes outruns the seconds of the clock.
 */
export async function draftRecovery(
  publisher: Publisher,
  recovery: Recovery,
  graph: DelegationGraph,
): Promise<RecoveryDraft> {
  const { keyring, host, free } = publisher;
  const { live, later, isSignedNow, timestamp, seen, lost } = recovery;
  const root = await withConfiguredKeys(publisher, live, !isSignedNow);
  const { marks, marksToClear } = await readMarks(publisher, live, root);
  const snapshots = [...later.map(({ snapshot }) => snapshot.signed), ...(lost && seen ? [seen.snapshot.signed] : [])];
  const highest = highestListed(snapshots);
  const behind = Object.entries(highest).filter(
    ([file, { version }]) => version > (live.snapshot.signed.meta[file]?.version ?? 0),
  );
  const nodeOf = ([file]: [string, MetaEntry]) => graph.get(file.replace(/\.json$/, ""));
  const overtaken = behind.flatMap((entry) => nodeOf(entry) ?? []);
  const lastSnapshot = Math.max(live.snapshot.signed.version, ...snapshots.map(({ version }) => version));

  const hasUnknown = hasUnknownVersions(recovery, marks, lastSnapshot);
  const [snapshotSigners] = onlineSigners(live, root ?? live.root.signed);
  const needsSnapshot = snapshots.length > 0 || hasUnknown;
  const canSignSnapshot = needsSnapshot && (await canSatisfy(keyring, [snapshotSigners]));
  const signable = canSignSnapshot
    ? await signableRoles(publisher, live, hasUnknown ? [...graph.values()] : overtaken)
    : [];
  const goesHigher =
    canSignSnapshot &&
    [lastSnapshot, ...behind.map(([, { version }]) => version)].every(isFollowed) &&
    overtaken.every((node) => signable.includes(node));
  const roles = goesHigher ? signable.map(({ steps }) => signersOf(steps)) : [];

  const seconds = Math.floor(host.now().getTime() / 1000);
  const goAbove = (role: string, ...versions: number[]): void => {
    free.set(role, Math.max(free.get(role) ?? 0, ...versions.filter(isFollowed).map((version) => version + 1)));
  };
  const unknown = hasUnknown ? [seconds - 1] : [];
  if (goesHigher) goAbove("snapshot", lastSnapshot, ...unknown, ...marks.map((mark) => mark.snapshot ?? 0));
  for (const { role } of roles) goAbove(role, highest[`${role}.json`]?.version ?? 0, ...unknown);
  const timestamps = [timestamp?.signed, seen?.timestamp.signed, ...marks].map((one) => one?.version ?? 0);
  goAbove("timestamp", seconds - 1, ...timestamps);

  const draft: Draft = {
    message: `Make snapshot version ${live.snapshot.signed.version} the current one`,
    roles: [...(root ? [topSigners("root", root, live.root.signed)] : []), ...roles],
    queues: [],
    root,
    online: {
      renewSnapshot: goesHigher || !isSignedNow,
      alsoListed: goesHigher ? Object.fromEntries(behind.filter((entry) => !nodeOf(entry))) : undefined,
      // A backup brings pending/ back with it.
      rejected: snapshots.flatMap(rejectionsOf),
      stamp: { recovered: recoveryTime(recovery, seconds) },
    },
    changes: async () => (root ? [{ kind: "define", role: "root", body: root }] : []),
  };
  const isLower =
    (!goesHigher && (snapshots.length > 0 || (hasUnknown && marks.length > 0))) || !timestamps.every(isFollowed);
  const lowers = isLower ? "known" : hasUnknown || marks.length === 0 ? "perhaps" : undefined;
  return { draft, newest: newestState(recovery, marks), lowers, marksToClear };
}

function isFollowed(version: number): boolean {
  return version < HIGHEST_FOLLOWED;
}

async function readMarks(publisher: Publisher, live: Repository, newRoot: Root | undefined) {
  const marks: Mark[] = [];
  const marksToClear: Watermark[] = [];
  const watermarks = await watermarksFor(publisher, newRoot ?? live.root.signed, live);
  for (const watermark of allOf(watermarks)) {
    const mark = await watermark.read();
    if (!mark) continue;
    const isAnother = isOfAnotherRepository(mark, live);
    if (isAnother && !isLeftOver(mark, publisher)) throw usedByAnother(watermark, mark);
    if (watermarks.own.includes(watermark) && (isAnother || !isFollowed(mark.version))) marksToClear.push(watermark);
    if (isAnother) continue;
    requireRoot(publisher.store, live.root, mark.root);
    marks.push(mark);
  }
  return { marks, marksToClear };
}

/** Whether the store may have lost roles of which neither it nor this machine knows the versions. */
function hasUnknownVersions({ live, timestamp, later, lost }: Recovery, marks: readonly Mark[], lastSnapshot: number) {
  if (marks.length === 0) {
    // Only a backup gives a reason to name the snapshot that is current already.
    const isCurrent = timestamp && snapshotEntry(timestamp).version === live.snapshot.signed.version;
    return lost !== undefined || (isCurrent === true && later.length === 0);
  }
  return marks.some((mark) => {
    const departs = timestamp && departureFrom(mark, timestamp) !== undefined;
    if (mark.snapshot === undefined) return departs;
    return mark.snapshot > lastSnapshot || (departs && timestamp.signed.version >= mark.version);
  });
}

async function signableRoles(
  { keyring }: Publisher,
  live: Repository,
  nodes: readonly RoleNode[],
): Promise<RoleNode[]> {
  const held: RoleNode[] = [];
  for (const node of nodes) if (node.verified && (await canSatisfy(keyring, [signersOf(node.steps)]))) held.push(node);
  const borrowed = await borrowedKeys(
    live,
    keyring,
    held.map(({ steps }) => signersOf(steps)),
  );
  return held.filter(({ steps: [{ role }] }) => !borrowed.has(role));
}

/** The highest snapshot may be that of a job which died before its swap, so one that was published comes first. */
function newestState({ live, later, timestamp, seen, lost }: Recovery, marks: readonly Mark[]): Repository {
  if (lost || !timestamp) return lost ?? later.at(-1) ?? live;
  const named = [timestamp, seen?.timestamp].map((one) => (one ? snapshotEntry(one).version : 0));
  const published = Math.max(...named, ...marks.map(({ snapshot }) => snapshot ?? 0));
  return later.findLast(({ snapshot }) => snapshot.signed.version <= published) ?? live;
}

/** Other publishers know a recovery by its time, so two never share one. */
function recoveryTime({ live }: Recovery, seconds: number): string {
  const last = Date.parse(extensionOf(live.timestamp.signed).recovered ?? "") / 1000;
  return formatTime(new Date((last >= seconds && last < seconds + 60 ? last + 1 : seconds) * 1000));
}

function highestListed(snapshots: readonly Snapshot[]): Snapshot["meta"] {
  const highest = dictionary<MetaEntry>();
  for (const [file, entry] of snapshots.flatMap(({ meta }) => Object.entries(meta))) {
    if (entry.version > (highest[file]?.version ?? 0)) highest[file] = entry;
  }
  return highest;
}

/** A new root, if an online key that the recovery needs is lost and the config names another. */
async function withConfiguredKeys({ keyring, session }: Publisher, live: Repository, needsSnapshot: boolean) {
  const old = live.root.signed;
  const replaced: Partial<Record<TopRole, Authority>> = {};
  for (const role of ["timestamp", "snapshot"] as const) {
    const listed = rootAuthority(old, role);
    // A new root is published with a new snapshot.
    if ((role === "snapshot" && !needsSnapshot && !replaced.timestamp) || (await keyring.holds(role, listed))) continue;
    const configured = session.layout?.roles[role];
    const wanted =
      configured && wantedAuthority(role, configured, await readKeys(configured.keys, keyring), [listed], () => {});
    if (!wanted || !(await keyring.holds(role, wanted))) throw keyring.noKey(role, listed);
    replaced[role] = wanted;
  }
  return Object.keys(replaced).length > 0 ? withRootAuthorities(old, replaced) : undefined;
}
