// The one writer of the log. The order of its steps is what keeps two signed checkpoints from ever conflicting.

import { backOff } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import type { Signer, SwappedRecord } from "../keys/signer.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "../metadata/canonical.ts";
import type { Root } from "../metadata/documents.ts";
import { logListingOf } from "../metadata/log-listing.ts";
import { fingerprint, type PublicKey } from "../metadata/public-key.ts";
import type { LogEntry } from "../results.ts";
import type { Session } from "../session.ts";
import { isClone } from "../state/clone-marks.ts";
import { finish, hasMoved, openPublisher, type Publisher, Superseded } from "../state/job.ts";
import { readLive } from "../state/live.ts";
import { isRoleFault } from "../state/role-overlay.ts";
import { type Backlog, entriesOf, findBacklog, liveAgain } from "./backlog.ts";
import {
  CHECKPOINT_BYTES,
  CHECKPOINT_PATH,
  compareHeads,
  LOST_PATH,
  parseCheckpoint,
  seriesOf,
  signCheckpoint,
  type TreeHead,
  tileFolder,
} from "./checkpoint.ts";
import { encodeEntry } from "./entry.ts";
import { type Head, headIn, openHead } from "./head.ts";
import { type Edge, EMPTY_EDGE, extended, joinEntries, splitEntries } from "./merkle.ts";
import { unlessLost } from "./past-state.ts";
import { readCheckpoint } from "./read.ts";
import { Snapshots } from "./snapshots.ts";
import { StoredLog, type TrustedCheckpoint, trustCheckpoint } from "./stored-log.ts";
import { Tree } from "./tree.ts";
import { forkedLog, lostEntries, RESTART } from "./verify.ts";
import { batchPath, putFiles, swapCheckpoint } from "./write.ts";

const MOST_ATTEMPTS = 20;

export interface AppendOptions {
  /** The live root, if the caller has read it. */
  root?: Root;
  /** If the log has lost entries, go on without them under a new origin. */
  restart?: boolean;
  /** Do nothing if the key that the root lists has signed the checkpoint. */
  unlessSigned?: boolean;
  onLogged?: (entries: readonly LogEntry[]) => void;
}

/** As `appendToLog`, but a fault is only a warning: the job's own work is done, and `status` reports the rest. */
export async function tryToAppend(publisher: Publisher, options: AppendOptions = {}): Promise<number | undefined> {
  return appendToLog(publisher, options).catch((error: unknown) => {
    if (!(error instanceof TufsealError)) throw error;
    publisher.host.emit({ type: "warning", message: `the log was not brought up to date: ${error.message}` });
    return undefined;
  });
}

/** Logs what was published since the last entry, and counts it. Undefined if there is no log, or it is not this job's. */
export async function appendToLog(publisher: Publisher, options: AppendOptions = {}): Promise<number | undefined> {
  const { store, host } = publisher;
  let { root } = options;
  for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    try {
      const { origin, key } = logListingOf(root ?? (await readAfresh(publisher)).root.signed) ?? {};
      const held = key && (await historyKey(publisher, key));
      if (!origin || !held) return undefined;
      const stored = options.unlessSigned && attempt === 0 && (await readCheckpoint(store));
      if (stored && parseCheckpoint(stored)?.isSignedBy(key)) return 0;
      // A clone gets its log from the original, which has the same head.
      if (await isClone(store)) return undefined;
      const record = await openHead(publisher, held.ref);
      return await new Append(publisher, origin, held.signer, record, options.onLogged).run(options.restart);
    } catch (error) {
      if (!(error instanceof Superseded)) throw error;
    }
    root = undefined;
    await backOff(attempt, 20, 2000, host.signal);
  }
  throw new TufsealError(
    "conflict",
    `other jobs kept writing first, ${MOST_ATTEMPTS} times: run "tufseal refresh" again`,
  );
}

/** After a new root, which may have turned the log on or given it another key. */
export async function followHistoryKey(session: Session): Promise<void> {
  await tryToAppend(await openPublisher(session), { unlessSigned: true });
}

/** For a job that is failing or recovering, and so may meet a fault that it reports itself. It leaves its attempt as it is. */
export async function appendQuietly(publisher: Publisher): Promise<undefined> {
  const apart = { ...publisher, contradicting: new Set<string>() };
  await appendToLog(apart).catch((error: unknown) => {
    if (!(error instanceof TufsealError)) throw error;
  });
}

/** The history key, if it is at hand. */
export async function historyKey({ session, keyring }: Publisher, listed: PublicKey) {
  for (const ref of session.settings.keys ?? [session.layout?.historyKey ?? []].flat()) {
    const versions = await keyring.provider.versions(ref);
    const signer =
      "absent" in versions ? undefined : versions.find(({ key }) => fingerprint(key) === fingerprint(listed))?.signer;
    if (signer) return { ref, signer };
  }
  return undefined;
}

async function readAfresh(publisher: Publisher) {
  publisher.tag = undefined;
  await publisher.store.begin();
  return readLive(publisher);
}

/** One attempt. It throws `Superseded` if another job came first. */
class Append {
  #head: Head | undefined;
  #headTag: string | undefined;
  #stored: TrustedCheckpoint | undefined;
  #storedTag: string | undefined;

  constructor(
    private readonly publisher: Publisher,
    private readonly listed: string,
    private readonly signer: Signer,
    private readonly record: SwappedRecord,
    private readonly onLogged: AppendOptions["onLogged"],
  ) {}

  async run(restart = false): Promise<number> {
    // The head comes first. Read after the store, it could be ahead of it, which would be logged as a rollback.
    const { value, tag } = await this.record.read();
    [this.#head, this.#headTag] = [headIn(value, this.record, this.listed), tag];
    const snapshots = new Snapshots(await readAfresh(this.publisher));
    const { origin, key } = logListingOf(snapshots.live.root.signed) ?? {};
    if (origin !== this.listed || !key || fingerprint(key) !== fingerprint(this.signer.key)) throw new Superseded();
    let log: StoredLog | undefined;
    let edge = EMPTY_EDGE;
    try {
      log = await this.#catchUp(snapshots);
      if (log) edge = await log.tree.edge();
      if (log && restart) for await (const _ of log.from(0));
    } catch (error) {
      if (!isRoleFault(error) || ["vault", "key", "unsupported"].includes(error.code)) throw error;
      // `gc` may have removed a file, after another job had appended.
      if ((await this.record.read()).tag !== tag) throw new Superseded();
      if (restart) return this.#restart(snapshots);
      await this.#markLost();
      throw error.message.includes(RESTART)
        ? error
        : new TufsealError(error.code, `${error.message.split(". Restore")[0]}. ${RESTART}`);
    }
    return this.#append(snapshots, this.#head?.origin ?? this.listed, edge, [], log, await findBacklog(snapshots, log));
  }

  /** Gives the log if the stored checkpoint and the head agree. Otherwise it makes them agree, and starts again. */
  async #catchUp(snapshots: Snapshots): Promise<StoredLog | undefined> {
    const { store } = this.publisher;
    const head = this.#head;
    const file = await store.read(CHECKPOINT_PATH, CHECKPOINT_BYTES);
    this.#storedTag = file?.tag;
    // With a head, a damaged checkpoint is simply signed again.
    this.#stored =
      file &&
      (await trustCheckpoint(snapshots, file.bytes).catch((error) =>
        head ? unlessLost(error) : Promise.reject(error),
      ));
    const stored = this.#stored;
    // A key that was replaced, perhaps as stolen, cannot move a head on.
    const isAhead = stored && compareHeads(stored, head, this.listed) > 0 && (stored.isSignedNow || !head);
    const newest = isAhead ? stored : head;
    if (!newest) return undefined;
    const log = new StoredLog(store, newest, this.listed);
    if (isAhead) {
      // There is no head yet, or Vault was restored to an older one, or another job has just appended.
      if (head?.origin === stored.origin && !(await log.tree.extends(head))) throw forkedLog(head);
      await log.tree.edge();
      await this.#moveHead({ origin: stored.origin, size: stored.size, root: stored.root });
      // That checkpoint was read after the live state, and may be ahead of it.
      throw new Superseded();
    }
    if (head && (stored?.origin !== head.origin || stored.root !== head.root)) {
      await this.#finishBatch(head, log);
      if (stored?.isSignedNow && stored.origin === head.origin && !(await log.tree.extends(stored)))
        throw forkedLog(head);
    } else if (stored?.isSignedNow) return log;
    await this.#sign(newest);
    throw new Superseded();
  }

  /** For a job that died after it had moved the head: writes the same bytes that it would have. */
  async #finishBatch(head: Head, log: StoredLog): Promise<void> {
    const { store } = this.publisher;
    const file = head.batch && (await store.read(batchPath(head, this.listed, head.batch), LIMITS.metadataBytes));
    const entries = file && sha256(file.bytes) === head.batch ? splitEntries(file.bytes) : undefined;
    const { folder } = log.tree;
    const edge =
      entries && (await new Tree(store, folder, head.size - entries.length, undefined).edge().catch(unlessLost));
    const grown = edge && extended(edge, entries);
    if (grown?.root === head.root) await putFiles(store, grown.files, folder);
    const known = this.#stored?.origin === head.origin ? this.#stored.size : 0;
    // Without its batch, the tree may still be whole, as when only the checkpoint was lost.
    try {
      for await (const _ of log.from(Math.min(known, head.size - 1)));
    } catch (error) {
      throw unlessLost(error) ?? lostEntries(head, this.#stored);
    }
  }

  /** The entries that can still be proved go first, so that one log stays the whole history. */
  async #restart(snapshots: Snapshots): Promise<number> {
    const { store } = this.publisher;
    const old = this.#stored && new StoredLog(store, this.#stored, this.listed);
    const kept = (await old?.readableStart()) ?? [];
    const log = this.#stored && new StoredLog(store, this.#stored, this.listed, kept.length);
    const known = [this.#head, this.#stored]
      .flatMap((one) => one ?? [])
      .sort((a, b) => compareHeads(b, a, this.listed))[0];
    const backlog = await findBacklog(snapshots, log);
    if (backlog.links.length === 0) {
      backlog.links.push(liveAgain(snapshots, backlog.last));
      backlog.marks.returned = snapshots.newest.snapshot;
    }
    backlog.marks.follows = known && { origin: known.origin, size: known.size, root: known.root };
    const origin = `${this.listed}/${seriesOf(known?.origin ?? this.listed, this.listed) + 1}`;
    const count = await this.#append(snapshots, origin, EMPTY_EDGE, kept, log, backlog);
    const message = `the log had lost entries, and goes on as ${origin} with the ${kept.length} that were left. Saved checkpoints show that`;
    this.publisher.host.emit({ type: "warning", message });
    return count;
  }

  async #append(
    snapshots: Snapshots,
    origin: string,
    edge: Edge,
    kept: Buffer[],
    log: StoredLog | undefined,
    backlog: Backlog,
  ) {
    const { publisher } = this;
    const { store, host } = publisher;
    const found = await entriesOf(snapshots, log, backlog, (error) => {
      throw error;
    }).catch(async (error: unknown) => {
      throw (await hasMoved(publisher)) ? new Superseded() : error;
    });
    if (found.length === 0) return 0;
    await host.beforeWrite?.({ outcome: "unchanged", targets: [] });
    const [files, loggedAt] = [new Map<string, Buffer>(), host.now().toISOString()];
    const entries = [...kept, ...found.map((entry) => encodeEntry({ ...entry, loggedAt }, files))];
    const { size, root, files: tiles } = extended(edge, entries);
    const batch = joinEntries(entries);
    const head = { origin, size, root, batch: sha256(batch) };
    await putFiles(store, files.set(batchPath(head, this.listed, head.batch), batch));
    await finish(publisher, "Prepare entries for the log");
    // The log's commit point. Only its winner may write tiles, since their paths never get other bytes.
    await this.#moveHead(head);
    await putFiles(store, tiles, tileFolder(origin, this.listed));
    await this.#sign(head);
    this.onLogged?.(found);
    return found.length;
  }

  async #moveHead(head: Head): Promise<void> {
    if (!(await this.record.swap({ ...head }, this.#headTag))) throw new Superseded();
  }

  async #sign(head: TreeHead): Promise<void> {
    const { store } = this.publisher;
    const bytes = await signCheckpoint(head, this.signer);
    await swapCheckpoint(store, head, this.listed, bytes, this.#storedTag);
    await finish(this.publisher, `Sign the log at ${head.size} entries`);
  }

  /** Signing the head is always safe, and lets `status` see with no key that the store has fallen behind it. */
  async #markLost(): Promise<void> {
    if (!this.#head) return;
    await putFiles(this.publisher.store, new Map([[LOST_PATH, await signCheckpoint(this.#head, this.signer)]]));
    await finish(this.publisher, "Note that the log has lost entries");
  }
}
