import { unlessAborted } from "./cancellation.ts";

/** Like `Promise.all`, but a failure waits for the rest, so that nothing is still writing when the caller cleans up. */
export async function allFinished<T>(work: Iterable<Promise<T>>): Promise<T[]> {
  return (await Promise.allSettled(work)).map((result) => {
    if (result.status === "rejected") throw result.reason;
    return result.value;
  });
}

/** Maps in order with at most `limit` calls under way. After a failure no new call starts. */
export async function mapLimited<T, R>(
  items: readonly T[],
  limit: number,
  work: (item: T, index: number) => Promise<R>,
): Promise<R[]> {
  const results = new Array<R>(items.length);
  let next = 0;
  const worker = async (): Promise<void> => {
    try {
      for (let index = next++; index < items.length; index = next++) {
        results[index] = await work(items[index] as T, index);
      }
    } catch (error) {
      next = items.length;
      throw error;
    }
  };
  await allFinished(Array.from({ length: Math.min(limit, items.length) }, worker));
  return results;
}

export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout;
  const waiting = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, milliseconds);
  });
  return unlessAborted(waiting, signal).finally(() => clearTimeout(timer));
}

/** Exponential back-off with jitter, so that jobs that collided once do not collide again. `attempt` starts at 0. */
export function backOff(attempt: number, firstMs = 100, mostMs = 3000, signal?: AbortSignal): Promise<void> {
  return sleep(Math.min(mostMs, firstMs * 2 ** attempt) * (0.25 + Math.random() * 0.75), signal);
}
