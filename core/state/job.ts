import { backOff } from "../concurrency.ts";
import { hasCode, TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import { LIMITS } from "../limits.ts";
import { rolePath, TIMESTAMP_PATH } from "../metadata/file-names.ts";
import type { Session } from "../session.ts";
import type { Store } from "../stores/store.ts";
import { Keyring } from "./keyring.ts";

/** One job's means of writing, and what it has learnt across its attempts. */
export interface Publisher {
  readonly session: Session;
  readonly host: Host;
  readonly store: Store;
  readonly keyring: Keyring;
  /** For each role, the lowest version that no other job's file was seen to hold. */
  readonly free: Map<string, number>;
  /** The digests of published timestamps that the store fell short of in an earlier attempt. */
  readonly contradicting: Set<string>;
  /** The tag of the timestamp that the current attempt read. */
  tag: string | undefined;
  /** This machine's clock was found to be right, whatever the live metadata says. */
  trustsClock?: boolean;
  /** A waiting change that it published before its own left promoted copies without their originals. */
  leftCopies?: boolean;
  /** It only removes old files from a clone, which a store that the repository has left may be. */
  tidiesClone?: boolean;
}

/** Another writer came first: read again and replay. */
export class Superseded extends Error {}

const MOST_ATTEMPTS = 120;
const PROBES_AT_ONCE = 4;

export async function openKeyring(session: Session): Promise<Keyring> {
  return new Keyring(await session.keys(), session.settings.keys, session.layout);
}

export async function openPublisher(session: Session): Promise<Publisher> {
  const [store, keyring] = await Promise.all([session.store(), openKeyring(session)]);
  return { session, host: session.host, store, keyring, free: new Map(), contradicting: new Set(), tag: undefined };
}

/** Runs an attempt until no other writer gets in its way, as a git rebase does. */
export async function replay<T>(publisher: Publisher, attempt: () => Promise<T>): Promise<T> {
  const tags = new Set<string | undefined>();
  for (let count = 0; count < MOST_ATTEMPTS; count++) {
    const started = performance.now();
    try {
      publisher.tag = undefined;
      await publisher.store.begin();
      return await attempt();
    } catch (error) {
      // A file of the state that was read may have been collected since.
      const overtaken = hasCode(error, "store") && publisher.tag && (await hasMoved(publisher).catch(() => false));
      if (!(error instanceof Superseded || overtaken)) throw error;
    }
    tags.add(publisher.tag);
    const took = Math.min(performance.now() - started, 1500);
    await backOff(count, Math.max(took, 20), Math.max(took * 8, 2000), publisher.host.signal);
  }
  if (tags.size === 1) {
    const problem = `${publisher.store.location} turned a write down ${MOST_ATTEMPTS} times, although no job published meanwhile`;
    throw new TufsealError("conflict", `${problem}: find out what else writes to it, or stands where a file should be`);
  }
  const problem = `other jobs kept publishing to ${publisher.store.location} first, ${MOST_ATTEMPTS} times`;
  throw new TufsealError("conflict", `${problem}: run this job again`);
}

/** Whether the timestamp is no longer the one that this attempt read. */
export async function hasMoved({ store, tag }: Publisher): Promise<boolean> {
  return (await store.read(TIMESTAMP_PATH, LIMITS.timestampBytes))?.tag !== tag;
}

/** Steps over the versions, from `from` on, that files of dead or slower jobs hold. */
export async function findFreeVersion({ store, free }: Publisher, role: string, from: number): Promise<void> {
  for (let first = from; ; first += PROBES_AT_ONCE) {
    const versions = Array.from({ length: PROBES_AT_ONCE }, (_, offset) => first + offset);
    const gap = (await Promise.all(versions.map((version) => store.stat(rolePath(role, version))))).indexOf(undefined);
    if (gap >= 0) return void free.set(role, first + gap);
  }
}

/** Ends an attempt's writes. */
export async function finish({ store }: Publisher, message: string): Promise<void> {
  if (!(await store.commit(message))) throw new Superseded();
}
