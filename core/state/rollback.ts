// A publisher refuses a store that is older than what Vault's watermark or this machine's memory says was published.

import { TufsealError } from "../errors.ts";
import type { Watermark } from "../keys/signer.ts";
import { digestOf } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import type { MetadataCache } from "../trust/cache.ts";
import { departureFrom, departureFromState, type RepositoryState } from "../trust/history.ts";
import { isRemembered, recall } from "../trust/memory.ts";
import { type Publisher, Superseded } from "./job.ts";
import { isOfAnotherRepository, usedByAnother } from "./watermark.ts";

/** A published timestamp that the state in the store cannot have followed. */
export interface Contradiction {
  digest: string;
  error: TufsealError;
}

const WAY_OUT = 'The store was rolled back: restore its newest files, or go back on purpose with "tufseal recover"';

/**
 * The timestamp may be that of a job which published after this one read the store. So it proves a rollback only in a
 * later attempt, which reads the store after the timestamp was known.
 */
export function refuseRollback({ contradicting }: Publisher, found: readonly Contradiction[]): void {
  const proof = found.find(({ digest }) => contradicting.has(digest));
  if (proof) throw proof.error;
  for (const { digest } of found) contradicting.add(digest);
  if (found.length > 0) throw new Superseded();
}

/** Judges by each mark as it was last read. */
export function againstWatermarks(
  { store }: Publisher,
  watermarks: readonly Watermark[],
  live: RepositoryState,
): Contradiction[] {
  return watermarks.flatMap((watermark) => {
    const { last: mark, entry } = watermark;
    if (!mark) return [];
    const { digest, version } = mark;
    const isHere = (mark.store ?? store.location) === store.location;
    const isAnother = isOfAnotherRepository(mark, live);
    if (isAnother && !isHere) return { digest, error: usedByAnother(watermark, mark) };
    const held = isAnother ? "an earlier repository" : departureFrom(mark, live.timestamp);
    if (!held) return [];
    const problem = `${store.location} holds ${held}, but Vault's watermark ${entry} says that version ${version} was published`;
    const elsewhere = `${problem} to ${mark.store}. If that is another repository, give this one keys of its own, and until then a vault.watermark of its own. Otherwise publish there`;
    return {
      digest,
      error: new TufsealError(
        "rollback",
        isHere ? `${problem}. ${WAY_OUT}` : `${elsewhere}, or make this store the newest with "tufseal recover"`,
      ),
    };
  });
}

/** `caches` may also hold a consumer's cache of the store, which can date from another repository there. */
export function againstMemory(
  { store }: Publisher,
  caches: readonly (MetadataCache | undefined)[],
  live: RepositoryState,
): Contradiction[] {
  return caches.flatMap((cache) => {
    const seen = cache && !isRemembered(cache, live) && recallSameRepository(cache, live);
    const held = seen && departureFromState(seen, live);
    if (!seen || !held) return [];
    const problem = `${store.location} holds ${held}, but this machine has seen version ${seen.timestamp.signed.version}, in ${cache.folder}`;
    // Another job may be half-way through saving a later state.
    const digest = [seen.root, seen.snapshot, seen.timestamp].map(digestOf).join();
    return { digest, error: new TufsealError("rollback", `${problem}. ${WAY_OUT}`) };
  });
}

export function recallSameRepository(cache: MetadataCache, state: Pick<RepositoryState, "snapshot">) {
  const seen = recall(cache);
  const [one, other] = [seen, state].map((some) => some && extensionOf(some.snapshot.signed).repository);
  return one === other ? seen : undefined;
}
