import { CLEAN_UP_MS, delayed, onAbort, sharedController, unlessAborted } from "./cancellation.ts";
import { TufsealError } from "./errors.ts";
import type { Host, HostSigner, Publication } from "./host.ts";
import { alreadyPublished } from "./report/published.ts";

/** Work that has not ended this long after it was stopped is left to fail by itself, on closed connections. */
const LONGEST_UNWINDING_MS = CLEAN_UP_MS + 1000;

/**
 * Stands between one run and the program around it. The caller's signal and a failing `emit` both stop the run, and a
 * stopped run waits for no callback.
 */
export class HostGuard {
  readonly host: Host;
  readonly #stopping = sharedController();
  readonly #stopListening: () => void;
  readonly #published: Publication[] = [];
  #cause: { error: unknown; isFault: boolean } | undefined;
  #ended = false;

  constructor(given: Partial<Host>) {
    const { signal } = given;
    if (signal !== undefined && typeof signal?.addEventListener !== "function")
      throw new TufsealError("usage", "host.signal must be an AbortSignal");
    this.#stopListening = onAbort(signal, () => this.#stop(signal?.reason, false));
    this.host = this.#guard(given);
  }

  /** Fails with what stopped the run, in place of the errors that followed from that. */
  async watch<T extends object>(work: () => Promise<T>): Promise<T> {
    const { signal } = this.#stopping;
    try {
      signal.throwIfAborted();
      const result = await unlessAborted(work(), delayed(signal, LONGEST_UNWINDING_MS));
      // Any other result may lack what the run could not read.
      const hasWritten = "outcome" in result && result.outcome !== "unchanged";
      if (!hasWritten || this.#cause?.isFault) signal.throwIfAborted();
      return result;
    } catch (error) {
      throw this.#withPublished(this.#cause ? this.#cause.error : error);
    }
  }

  /** Nobody must repeat a change because its job failed later. An error of the caller's own is passed on as it is. */
  #withPublished(error: unknown): unknown {
    if (this.#published.length === 0) return error;
    const message = alreadyPublished(this.#published);
    if (error instanceof TufsealError) return new TufsealError(error.code, `${error.message}\n${message}`);
    this.host.emit({ type: "warning", message });
    return error;
  }

  /** Stops whatever a failure left running. The host hears nothing more. */
  end(): void {
    this.#ended = true;
    this.#stopListening();
    this.#stop(undefined, false);
  }

  #stop(error: unknown, isFault: boolean): void {
    this.#cause ??= { error, isFault };
    this.#stopping.abort(new Error("the run was stopped"));
  }

  #guard(given: Partial<Host>): Host {
    const { signal } = this.#stopping;
    const fail = (error: unknown) => this.#stop(error, true);
    // Nothing awaits these callbacks, so the rejection of an async one would end the process.
    const watchPromise = (returned: unknown) => returned instanceof Promise && returned.catch(fail);
    const awaited = <Args extends unknown[], T>(call: ((...args: Args) => T | Promise<T>) | undefined, self: object) =>
      call &&
      (async (...args: Args): Promise<T> => {
        signal.throwIfAborted();
        return unlessAborted(call.apply(self, args), signal);
      });
    const signerOf = (found: HostSigner | undefined) =>
      found && { publicKey: found.publicKey, sign: awaited<[Uint8Array], Uint8Array | ArrayBuffer>(found.sign, found) };
    const signers = Object.entries(given.signers ?? {}).map(([scheme, find]) => [
      scheme,
      awaited(async (name: string) => signerOf(await find.call(given.signers, name)), given),
    ]);
    return {
      ...given,
      cwd: given.cwd ?? process.cwd(),
      env: given.env ?? {},
      now: given.now?.bind(given) ?? (() => new Date()),
      signal,
      emit: (event) => {
        try {
          if (!this.#ended) watchPromise(given.emit?.(event));
        } catch (error) {
          fail(error);
        }
        // Every loop over an artifact's bytes reports progress, so each stops here.
        if (event.type === "progress") signal.throwIfAborted();
      },
      beforeRead: given.beforeRead && ((file) => void watchPromise(given.beforeRead?.(file))),
      published: (publication) => {
        this.#published.push(publication);
        try {
          if (!this.#ended) watchPromise(given.published?.(publication));
        } catch (error) {
          fail(error);
        }
      },
      beforeWrite: awaited(given.beforeWrite, given),
      confirm: awaited(given.confirm, given),
      ask: awaited(given.ask, given),
      passphrase: awaited(given.passphrase, given),
      pin: awaited(given.pin, given),
      output: awaited(given.output, given),
      identityToken: awaited(given.identityToken, given),
      signers: given.signers && Object.fromEntries(signers),
    };
  }
}
