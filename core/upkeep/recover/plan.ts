import { borrowedKeys } from "../../gate/borrowed-keys.ts";
import type { Mark, Watermark } from "../../keys/signer.ts";
import { formatTime, type Root, type TopRole } from "../../metadata/documents.ts";
import { digestOf } from "../../metadata/envelope.ts";
import { extensionOf } from "../../metadata/extension.ts";
import { type Rejection, rejectionsOf } from "../../metadata/rejections.ts";
import { type Authority, rootAuthority } from "../../metadata/signatures.ts";
import { withRootAuthorities } from "../../roles/bodies.ts";
import type { PlannedChange } from "../../roles/planned-change.ts";
import { readKeys, wantedAuthority } from "../../roles/wanted-keys.ts";
import type { DelegationGraph, RoleNode } from "../../state/graph.ts";
import type { Publisher } from "../../state/job.ts";
import { canSatisfy } from "../../state/needs.ts";
import { onlineSigners, signersOf, topSigners } from "../../state/required-signers.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import { requireRoot } from "../../state/roots.ts";
import { allOf, isLeftOver, isOfAnotherRepository, usedByAnother, watermarksFor } from "../../state/watermark.ts";
import { ownerOf } from "../../trust/lookup.ts";
import type { Repository } from "../../trust/repository.ts";
import { snapshotEntry } from "../../trust/trusted-set.ts";
import type { LostChanges } from "./lost-changes.ts";
import { type RevokedSince, revokedSince } from "./revocations.ts";
import type { Recovery } from "./state.ts";
import { isFollowed, numberAbove, seenVersions } from "./versions.ts";

/** A job that dies leaves a snapshot that nothing follows, so a long history has many of these. */
const LINES_READ = 4;

export interface RecoveryPlan {
  planned: PlannedChange;
  /** By role: the revocations made since, and whether this job has the keys to keep them. */
  revoked: Map<string, RevokedSince & { isKept: boolean }>;
  /** What was published since and cannot be read any more, so that its revocations are unknown. */
  unread: string[];
  /** Clients with a cache refuse the result (`known`), or may (`perhaps`), since it has a lower version than they saw. */
  lowers: "known" | "perhaps" | undefined;
  /** Marks that the new timestamp cannot be raised above. */
  marksToClear: Watermark[];
}

/**
 * Makes the chosen snapshot's content current, without what was revoked since. A client with a cache refuses a version
 * below one that it has seen, so whatever was published since gets a higher one.
 */
export async function planRecovery(
  publisher: Publisher,
  recovery: Recovery,
  graph: DelegationGraph,
  elsewhere: LostChanges,
): Promise<RecoveryPlan> {
  const { keyring, host } = publisher;
  const { live, isSignedNow } = recovery;
  const root = await withConfiguredKeys(publisher, live, !isSignedNow);
  const { marks, marksToClear } = await readMarks(publisher, live, root);
  const newest = newestState(recovery, marks);
  const seen = seenVersions(recovery, marks, elsewhere);
  const isBehind = (role: string): boolean => (seen.roles[`${role}.json`]?.version ?? 0) > live.versionOf(role);
  const behind = Object.entries(seen.roles).filter(([file]) => isBehind(roleIn(file)));

  // A thief's snapshot may list an older version of a role than the one before it did.
  const withHighest = behind.flatMap(
    ([file, { version }]) => recovery.later.findLast((state) => state.versionOf(roleIn(file)) === version) ?? [],
  );
  const states = [...new Set([newest, ...endsOfLines(recovery.later), ...withHighest, ...elsewhere.states])].filter(
    (state) => state !== live,
  );

  const [snapshotSigners] = onlineSigners(live, root ?? live.root.signed);
  const since = await revokedSince(live, states, elsewhere.logs);
  const needsSnapshot = states.length > 0 || seen.isIncomplete || since.size > 0;
  const signsSnapshot = needsSnapshot && (await canSatisfy(keyring, [snapshotSigners]));
  const signable = async (nodes: readonly RoleNode[]): Promise<RoleNode[]> =>
    signsSnapshot ? signableRoles(publisher, live, nodes) : [];
  const overtaken = [...graph].flatMap(([role, node]) => (isBehind(role) ? [node] : []));
  const raised = await signable(seen.isIncomplete ? [...graph.values()] : overtaken);
  const goesHigher =
    signsSnapshot &&
    [seen.snapshot, ...behind.map(([, { version }]) => version)].every(isFollowed) &&
    overtaken.every((node) => raised.includes(node));

  const nodes = new Set(goesHigher ? raised : []);
  const revoked: RecoveryPlan["revoked"] = new Map();
  for (const [owner, own] of since) {
    const names = new Set([owner, ...own.edits.steps.map(({ role }) => role)]);
    const needed = await signable([...names].flatMap((role) => graph.get(role) ?? []));
    const isKept = needed.length === names.size;
    if (isKept) for (const node of needed) nodes.add(node);
    revoked.set(owner, { ...own, isKept });
  }
  const roles = [...nodes].map(({ steps }) => signersOf(steps));
  const edits = [...revoked.values()].flatMap(({ edits, isKept }) => (isKept ? edits.list : []));
  const rejected = rejectedSince(live, states);
  const renewSnapshot = goesHigher || !isSignedNow || (signsSnapshot && rejected.length > 0);
  numberAbove(publisher, seen, roles);

  const planned: PlannedChange = {
    message: `Make snapshot version ${live.snapshot.signed.version} the current one`,
    roles: [...(root ? [topSigners("root", root, live.root.signed)] : []), ...roles],
    queues: [],
    root,
    replaces: new RoleOverlay(newest),
    // The person who confirms is shown all that clients lose and get back.
    allow: { uncover: true, strand: true, restore: true },
    online: {
      renewSnapshot,
      alsoListed: goesHigher ? Object.fromEntries(behind.filter(([file]) => !graph.has(roleIn(file)))) : undefined,
      ...(signsSnapshot && rejected.length > 0 && { rejected }),
      stamp: { recovered: recoveryTime(live, host.now()) },
    },
    changes: async () => (root ? [{ kind: "define", role: "root", body: root }, ...edits] : edits),
  };
  const isLower = !goesHigher && (states.length > 0 || (seen.isIncomplete && marks.length > 0));
  const isUnsure = seen.isIncomplete || marks.length === 0;
  const lowers = isLower || !seen.timestamps.every(isFollowed) ? "known" : isUnsure ? "perhaps" : undefined;
  return { planned, revoked, unread: unreadSince(recovery, graph, marks, elsewhere), lowers, marksToClear };
}

/** A snapshot and a mark show that something changed, even where neither the store nor this machine has the change. */
function unreadSince(
  { live, later, seen, lost }: Recovery,
  graph: DelegationGraph,
  marks: readonly Mark[],
  { states, logs, unread }: LostChanges,
): string[] {
  const shown = Math.max(
    0,
    ...states.map(({ snapshot }) => snapshot.signed.version),
    ...logs.map(({ snapshot }) => snapshot),
  );
  const roles = [...graph].flatMap(([role, { steps }]) => {
    const version = seen?.snapshot.signed.meta[`${role}.json`]?.version ?? 0;
    const isShown = (seen?.snapshot.signed.version ?? 0) <= shown;
    return lost && !isShown && version > lost.versionOf(role) ? `the newest version of role ${ownerOf(steps[0])}` : [];
  });
  const known = Math.max(shown, ...[later.at(-1) ?? live, seen].map((state) => state?.snapshot.signed.version ?? 0));
  const marked = Math.max(0, ...marks.map(({ snapshot }) => snapshot ?? 0));
  return [...new Set(roles), ...unread, ...(marked > known ? [`snapshot ${marked}, which the watermark names`] : [])];
}

function roleIn(file: string): string {
  return file.replace(/\.json$/, "");
}

/** The snapshots that no other follows. The highest may be that of a job which lost its race, and lack a revocation. */
function endsOfLines(later: readonly Repository[]): Repository[] {
  const followed = new Set(later.map(({ snapshot }) => extensionOf(snapshot.signed).previous?.sha256));
  return later.filter(({ snapshot }) => !followed.has(digestOf(snapshot))).slice(-LINES_READ);
}

function rejectedSince(live: Repository, states: readonly Repository[]): Rejection[] {
  const all = new Map(
    states.flatMap(({ snapshot }) => rejectionsOf(snapshot.signed)).map((one) => [one.proposal, one]),
  );
  for (const { proposal } of rejectionsOf(live.snapshot.signed)) all.delete(proposal);
  return [...all.values()];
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
function recoveryTime(live: Repository, now: Date): string {
  const seconds = Math.floor(now.getTime() / 1000);
  const last = Date.parse(extensionOf(live.timestamp.signed).recovered ?? "") / 1000;
  return formatTime(new Date((last >= seconds && last < seconds + 60 ? last + 1 : seconds) * 1000));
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
