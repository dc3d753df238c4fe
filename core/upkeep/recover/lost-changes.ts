// What a backup lacks, as far as a clone, a log or a saved checkpoint still shows it.
import { resolve } from "node:path";
import { TufsealError } from "../../errors.ts";
import {
  CHECKPOINT_BYTES,
  CHECKPOINT_PATH,
  compareHeads,
  LOST_PATH,
  readSavedCheckpoint,
} from "../../history/checkpoint.ts";
import { unlessLost } from "../../history/past-state.ts";
import { Snapshots } from "../../history/snapshots.ts";
import { StoredLog, type TrustedCheckpoint, trustCheckpoint } from "../../history/stored-log.ts";
import { digestOf } from "../../metadata/envelope.ts";
import { logListingOf } from "../../metadata/log-listing.ts";
import { withoutUrlSecrets } from "../../net/urls.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Publisher } from "../../state/job.ts";
import { requireRoot } from "../../state/roots.ts";
import { openSource } from "../../stores/open.ts";
import type { Source } from "../../stores/store.ts";
import { type Repository, readRepository } from "../../trust/repository.ts";
import { consumerSettings } from "../mirrors/check.ts";
import { LoggedRevocations } from "./logged-revocations.ts";

export interface LostChanges {
  /** The states that clones hold, and the store does not. */
  states: Repository[];
  logs: LoggedRevocations[];
  /** What is known to exist, and cannot be read. */
  unread: string[];
  /** A clone whose log has entries that the store cannot give. */
  longerLog?: { from: Source; checkpoint: Buffer };
}

/** The config's mirrors are asked too, but only a place that was named must answer. */
export async function withLostChanges<T>(
  publisher: Publisher,
  known: readonly [live: Repository, ...later: Repository[]],
  { url: named = [], checkpoint }: Input<"recover">,
  use: (lost: LostChanges) => Promise<T>,
): Promise<T> {
  const { host, store, session } = publisher;
  const [live] = known;
  const urls = [...new Set([...named, ...(session.settings.mirrors ?? [])])];
  const [sources, states, unread]: [Source[], Repository[], string[]] = [[], [], []];
  try {
    for (const url of urls) {
      const read = async () => {
        const settings = consumerSettings(session.settings, url, named[0]);
        const source = await openSource(settings, host);
        sources.push(source);
        return readRepository(source, live.root, live.trusted.policy);
      };
      const state = await read().catch((error: unknown) => {
        if (!(error instanceof TufsealError)) throw error;
        const problem = `cannot read ${withoutUrlSecrets(url)}, which may know of later revocations: ${error.message}`;
        // One that dates from an older root is only too old to know any.
        if (named.includes(url) && error.code !== "rollback") throw new TufsealError(error.code, problem);
        return void host.emit({ type: "warning", message: problem });
      });
      if (!state || state.snapshot.signed.version < live.snapshot.signed.version) continue;
      requireRoot(store, live.root, state.root.signed.version);
      if (!known.some(({ snapshot }) => digestOf(snapshot) === digestOf(state.snapshot))) states.push(state);
    }
    const found = await readLogs(live, [store, ...sources], checkpoint && resolve(host.cwd, checkpoint), unread);
    return await use({ states, ...found, unread });
  } finally {
    await Promise.all(sources.map((source) => source.close()));
  }
}

/** A checkpoint proves its entries wherever they lie, also in a store whose own checkpoint was put back. */
async function readLogs(live: Repository, sources: readonly Source[], saved: string | undefined, unread: string[]) {
  const snapshots = new Snapshots(live);
  const held = saved && (await readSavedCheckpoint(saved));
  const heads = saved ? [await trustCheckpoint(snapshots, held ? held.bytes : Buffer.of(), saved)] : [];
  const { origin } = logListingOf(live.root.signed) ?? {};
  if (!origin) return { logs: [] };
  const passOver = (error: unknown): undefined => (error instanceof TufsealError ? undefined : unlessLost(error));
  for (const source of sources) {
    for (const path of [CHECKPOINT_PATH, LOST_PATH]) {
      const file = await source.read(path, CHECKPOINT_BYTES).catch(passOver);
      const head = file && (await trustCheckpoint(snapshots, file.bytes).catch(passOver));
      if (head) heads.push(head);
    }
  }
  const read: { log: StoredLog; head: TrustedCheckpoint; revocations: LoggedRevocations }[] = [];
  const isWithinRead = async (head: TrustedCheckpoint): Promise<boolean> => {
    for (const one of read)
      if (one.head.origin === head.origin && (await one.log.tree.extends(head).catch(passOver))) return true;
    return false;
  };
  for (const head of heads.sort((a, b) => compareHeads(b, a, origin))) {
    if (await isWithinRead(head)) continue;
    let revocations: LoggedRevocations | undefined;
    for (const source of sources) {
      const log = new StoredLog(source, head, origin);
      revocations ??= await LoggedRevocations.of(log).then((found) => {
        read.push({ log, head, revocations: found });
        return found;
      }, passOver);
    }
    // A log that was restarted has owned up to its loss already.
    const isNewest = head.origin === heads[0]?.origin;
    if (!revocations && isNewest)
      unread.push(`all ${head.size} entries that the log has had (name a clone that has them with --url)`);
  }
  const [longest] = read;
  const isElsewhere = longest?.head.isSignedNow && longest.log.source !== sources[0];
  return {
    logs: read.map(({ revocations }) => revocations),
    ...(isElsewhere && { longerLog: { from: longest.log.source, checkpoint: longest.head.bytes } }),
  };
}
