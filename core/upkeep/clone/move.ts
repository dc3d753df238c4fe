import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { CHECKPOINT_PATH, FOLDER as LOG_FOLDER } from "../../history/checkpoint.ts";
import { LIMITS } from "../../limits.ts";
import { parseRolePath, TIMESTAMP_PATH, targetPath } from "../../metadata/file-names.ts";
import { isStored } from "../../metadata/target-fields.ts";
import { readAllQueues } from "../../pending/queue.ts";
import { isValid, review } from "../../pending/review.ts";
import type { CloneResult } from "../../results.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Session } from "../../session.ts";
import { cloneMarkPath } from "../../state/clone-marks.ts";
import { describeMove, MOVE_NOTE_PATH, type MoveNote, readMoveNote } from "../../state/moved.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import { stateOf } from "../../state/watermark.ts";
import type { Store, StorePath } from "../../stores/store.ts";
import { openRepository } from "../../trust/open.ts";
import { readTimestamp } from "../../trust/repository.ts";
import { type Original, readOriginal } from "./original.ts";

const MOST_ATTEMPTS = 20;

/** Brings the destination up to this state of the original. */
type Copy = (original: Original) => Promise<CloneResult>;

/** Makes the destination the store that jobs write to. At no time can both be written, and a second run finishes a first. */
export async function moveStore(session: Session, dest: Store, copy: Copy): Promise<CloneResult> {
  const old = await session.store();
  const [left, arriving] = await Promise.all([readMoveNote(old), readMoveNote(dest)]);
  if (left && left.to !== dest.location) throw new TufsealError("refused", describeMove(old, left));
  if (old.location === dest.location) throw sameStore(dest);
  const isDone = left && !arriving?.from && (await dest.stat(TIMESTAMP_PATH));
  const result = isDone ? await nothingSent(session, dest) : await move(session, old, dest, copy, left);
  await inOneCommit(old, "Remove the pending changes that have moved", async () => {
    await old.remove(await queuePaths(old));
    return true;
  });
  return { ...result, movedFrom: old.location };
}

async function move(session: Session, old: Store, dest: Store, copy: Copy, left: MoveNote | undefined) {
  const send = async (isClosed: boolean) => {
    await old.begin();
    // Nothing renews a store that is closed.
    const original = await readOriginal({ ...session, source: session.store }, { acceptExpired: isClosed });
    if (isClosed) await addPendingArtifacts(original, old, session.host.now());
    const result = await copy(original);
    await inOneCommit(dest, "Copy earlier versions", () => copyEarlierVersions(original, old, dest));
    return result;
  };
  // The long part comes first, while jobs go on. Whatever refuses a clone then leaves the old store as it was.
  const first = left ? undefined : await send(false);
  await inOneCommit(dest, "Begin the move", () => writeNote(dest, { from: old.location }));
  await close(old, dest);
  const last = await send(true);
  await inOneCommit(dest, "Finish the move", async () => {
    if (!(await copyQueues(old, dest)) || !(await copyRestOfLog(old, dest))) return false;
    // Jobs publish here, so gc must not take it for a clone.
    await dest.remove([cloneMarkPath((await readTimestamp(dest)).bytes)]);
    await dest.remove([MOVE_NOTE_PATH]);
    return true;
  });
  return { ...last, sent: last.sent + (first?.sent ?? 0), bytes: last.bytes + (first?.bytes ?? 0) };
}

/** A line end after the timestamp changes its tag, and nothing that is signed. If that swap is lost, the winner changed it. */
function close(old: Store, dest: Store): Promise<void> {
  return inOneCommit(old, `Move to ${dest.location}`, async () => {
    if ((await readMoveNote(old))?.from === old.location) {
      await old.remove([MOVE_NOTE_PATH]);
      await old.commit("Give up the move");
      throw sameStore(dest);
    }
    if (!(await writeNote(old, { to: dest.location }))) return false;
    const { bytes, tag } = await readTimestamp(old);
    await old.swap(TIMESTAMP_PATH, Buffer.concat([bytes, Buffer.from("\n")]), tag);
    return true;
  });
}

/** Of two moves at once to different stores, one is refused. */
async function writeNote(store: Store, places: Pick<MoveNote, "to" | "from">): Promise<boolean> {
  const held = await readMoveNote(store);
  if (places.to && held && held.to !== places.to) throw new TufsealError("refused", describeMove(store, held));
  return store.swap(MOVE_NOTE_PATH, Buffer.from(`${JSON.stringify(places)}\n`), held?.tag);
}

async function addPendingArtifacts({ repository, optional }: Original, old: Store, now: Date): Promise<void> {
  const reviewed = await review(new RoleOverlay(repository), await readAllQueues(old), now);
  for (const target of reviewed.filter(isValid).flatMap(({ added }) => added))
    if (isStored(target.entry)) optional.set(targetPath(target.name, target.entry.hashes.sha256 ?? ""), target);
}

/** For `recover`, for the history, and for clients that hold an earlier timestamp. Whoever reads one verifies it. */
async function copyEarlierVersions({ repository }: Original, old: Store, dest: Store): Promise<boolean> {
  const held = new Set((await dest.list("metadata/")).map(({ path }) => path));
  const missing = (await old.list("metadata/")).filter(({ path }) => {
    const file = parseRolePath(path);
    const live =
      file?.role === "snapshot" ? repository.snapshot.signed.version : repository.versionOf(file?.role ?? "");
    return !held.has(path) && (file ? file.role !== "root" && file.version < live : path.endsWith(".sweep"));
  });
  return copyFiles(
    old,
    dest,
    missing.map(({ path }) => path),
  );
}

/** A clone leaves out a log that is damaged, and those from before a restart. A move must lose neither. */
async function copyRestOfLog(old: Store, dest: Store): Promise<boolean> {
  const held = new Set((await dest.list(LOG_FOLDER)).map(({ path }) => path));
  const paths = (await old.list(LOG_FOLDER)).map(({ path }) => path);
  return copyFiles(
    old,
    dest,
    paths.filter((path) => !held.has(path) || path === CHECKPOINT_PATH),
  );
}

/** Nothing else writes to either store by now. */
async function copyQueues(old: Store, dest: Store): Promise<boolean> {
  const paths = await queuePaths(old);
  await dest.remove((await queuePaths(dest)).filter((path) => !paths.includes(path)));
  return copyFiles(old, dest, paths);
}

async function copyFiles(old: Store, dest: Store, paths: readonly StorePath[]): Promise<boolean> {
  const written = await mapLimited(paths, DEFAULT_PARALLEL, async (path) => {
    const [file, held] = await Promise.all([old, dest].map((store) => store.read(path, LIMITS.metadataBytes)));
    return !file || held?.bytes.equals(file.bytes) || dest.swap(path, file.bytes, held?.tag);
  });
  return written.every(Boolean);
}

async function queuePaths(store: Store): Promise<StorePath[]> {
  return (await store.list("pending/")).flatMap(({ path }) => (path.endsWith(".json") ? path : []));
}

/** Jobs may have published there since. */
async function nothingSent(session: Session, dest: Store): Promise<CloneResult> {
  const { timestamp } = await openRepository({ ...session, source: async () => dest }, { acceptExpired: true });
  return { dest: dest.location, state: stateOf(timestamp), sent: 0, bytes: 0, unstored: 0 };
}

/** `write` gives false if another writer came first. */
async function inOneCommit(store: Store, message: string, write: () => Promise<boolean>): Promise<void> {
  for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    await store.begin();
    if ((await write()) && (await store.commit(message))) return;
  }
  throw new TufsealError("conflict", `other jobs kept writing to ${store.location} first: run this job again`);
}

function sameStore({ location }: Store): TufsealError {
  return new TufsealError("usage", `${location} is the store itself: name another to move to`);
}
