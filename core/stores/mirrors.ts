import { hasCode } from "../errors.ts";
import type { Host } from "../host.ts";
import type { Consume, Source, StoredFile, StorePath } from "./store.ts";

/** Every refresh ends by asking for a root that does not exist yet. One answer to that is enough. */
const NEXT_ROOT = /^metadata\/(?!1\.)\d+\.root\.json$/;

/** Tries each copy of a repository in order. One that is down goes to the back, so that it is waited for only once. */
export class MirroredSource implements Source {
  readonly location: string;
  readonly #host: Host;
  #sources: Source[];

  constructor(primary: Source, mirrors: Source[], host: Host) {
    this.location = primary.location;
    this.#sources = [primary, ...mirrors];
    this.#host = host;
  }

  read(path: StorePath, maxBytes: number, expected = false): Promise<StoredFile | undefined> {
    return this.#first(!expected && NEXT_ROOT.test(path), (source) => source.read(path, maxBytes));
  }

  async download<T>(path: StorePath, consume: Consume<T>, held?: () => number) {
    const boxed: Consume<{ value: T }> = async (...given) => ({ value: await consume(...given) });
    return (await this.#first(false, (source) => source.download(path, boxed, held)))?.value;
  }

  denialOf(path: StorePath) {
    return this.#sources.map((source) => source.denialOf?.(path)).find(Boolean);
  }

  async checkServing(): Promise<void> {
    for (const source of this.#sources) await source.checkServing?.();
  }

  async close(): Promise<void> {
    await Promise.all(this.#sources.map((source) => source.close()));
  }

  async #first<T>(absenceIsFinal: boolean, ask: (source: Source) => Promise<T | undefined>): Promise<T | undefined> {
    const sources = this.#sources;
    let failure: Error | undefined;
    for (const source of sources) {
      try {
        const answer = await ask(source);
        if (answer !== undefined || absenceIsFinal) return answer;
      } catch (error) {
        if (!hasCode(error, "store", "mismatch", "limit")) throw error;
        failure ??= error;
        const next = source === sources.at(-1) ? "no mirror is left" : "trying the next mirror";
        this.#host.emit({ type: "warning", message: `${error.message}; ${next}` });
        if (error.code === "store") this.#sources = [...this.#sources.filter((other) => other !== source), source];
      }
    }
    if (failure) throw failure;
    return undefined;
  }
}
