import { sleep } from "../concurrency.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "../metadata/canonical.ts";
import { extensionOf } from "../metadata/extension.ts";
import type { Repository } from "../trust/repository.ts";
import { hasMoved, type Publisher, Superseded } from "./job.ts";

// No store can delete a file on condition that nobody needs it. So gc announces its list in the timestamp, with a
// lease, and a publisher that needs a listed file waits for the end and then sends it again.

export const LEASE_MS = 60_000;
const POLL_MS = 500;

export function leaseListPath(digest: string): string {
  return `metadata/${digest}.sweep`;
}

/** Those of the paths that gc has announced. Waits while it may still delete one, and replays once it has ended. */
export async function awaitAnnounced(
  publisher: Publisher,
  live: Repository,
  paths: readonly string[],
): Promise<string[]> {
  const { store, host } = publisher;
  const { list, until } = extensionOf(live.timestamp.signed).sweep ?? {};
  if (!list || paths.length === 0) return [];
  const file = await store.read(leaseListPath(list), LIMITS.metadataBytes);
  const announced = file && sha256(file.bytes) === list ? new Set(file.bytes.toString().split("\n")) : undefined;
  const affected = paths.filter((path) => announced?.has(path) ?? true);
  if (affected.length > 0) await awaitLease(publisher, until, host.now());
  return affected;
}

export async function awaitLease(publisher: Publisher, until: string | undefined, now: Date): Promise<void> {
  const remaining = Math.min(Date.parse(until ?? "") - now.getTime(), LEASE_MS);
  if (remaining > 0) publisher.host.emit({ type: "info", message: "Waiting for a running gc to end" });
  for (const end = performance.now() + remaining; performance.now() < end; ) {
    await sleep(POLL_MS);
    await publisher.store.begin();
    if (await hasMoved(publisher)) throw new Superseded();
  }
}
