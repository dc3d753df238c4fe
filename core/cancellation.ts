import { setMaxListeners } from "node:events";

/** How long a stopped run still waits for a server, to take back what it began there. */
export const CLEAN_UP_MS = 3000;

/** Calls `listener` once the signal is aborted, even if it is already. Gives the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener("abort", listener, { once: true });
  return () => signal?.removeEventListener("abort", listener);
}

/** Stops waiting for work that cannot be told to stop. */
export function unlessAborted<T>(work: T | Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, () => reject(signal?.reason));
    Promise.resolve(work).then(resolve, reject).finally(stopListening);
  });
}

/** A controller whose signal any number of requests may listen to at once. */
export function sharedController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** A signal that is aborted `milliseconds` after this one. */
export function delayed(signal: AbortSignal | undefined, milliseconds: number): AbortSignal {
  const later = sharedController();
  onAbort(signal, () => setTimeout(() => later.abort(signal?.reason), milliseconds).unref());
  return later.signal;
}
