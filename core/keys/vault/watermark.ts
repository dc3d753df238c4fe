import * as z from "zod/mini";
import { backOff } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import type { Mark, Watermark } from "../signer.ts";
import type { VaultClient } from "./client.ts";
import { isAbsent } from "./reply.ts";
import { apiPath } from "./settings.ts";

const MOST_ATTEMPTS = 50;

const entrySchema = z.object({ data: z.object({ data: z.unknown(), metadata: z.object({ version: z.number() }) }) });
/** `vault kv put` writes every value as text. */
const markSchema = z.object({
  version: z.union([z.int(), z.string().check(z.regex(/^\d{1,15}$/))]),
  digest: z.string(),
});

interface Entry {
  mark?: Mark;
  /** The KV engine's own count of writes, which check-and-set compares. */
  revision: number;
}

export class KvWatermark implements Watermark {
  readonly #vault: VaultClient;
  readonly #path: string;
  #seen: Entry | undefined;

  /** The location is `MOUNT/PATH`, or `MOUNT/data/PATH` where the mount itself holds a slash. */
  constructor(vault: VaultClient, location: string) {
    const path = apiPath(location, "vault.watermark");
    if (!path.includes("/"))
      throw new TufsealError("usage", "vault.watermark must be MOUNT/PATH, as in secret/tufseal");
    this.#vault = vault;
    this.#path = path.includes("/data/") ? path : path.replace("/", "/data/");
  }

  async read(): Promise<Mark | undefined> {
    return (await this.#fetch()).mark;
  }

  async raise(mark: Mark): Promise<void> {
    // A mark never falls, so what was last read is enough to skip the write or to try it.
    let entry = this.#seen ?? (await this.#fetch());
    for (let attempt = 0; (entry.mark?.version ?? 0) < mark.version; attempt++) {
      if (attempt === MOST_ATTEMPTS) {
        throw new TufsealError("vault", `other jobs keep writing the watermark at ${this.#path}: run this again`);
      }
      if (await this.#swap(entry, mark)) return;
      if (attempt > 0) await backOff(attempt, 10, 500);
      entry = await this.#fetch();
    }
    if (entry.mark?.version !== mark.version || entry.mark.digest === mark.digest) return;
    const problem = `the watermark at ${this.#path} names another version ${mark.version} than the store holds`;
    throw new TufsealError("rollback", `${problem}. The store was rolled back under this job: find out who wrote it`);
  }

  async #swap({ revision }: Entry, { version, digest }: Mark): Promise<boolean> {
    const reply = await this.#vault.send("POST", this.#path, { options: { cas: revision }, data: { version, digest } });
    if (reply.says(/check-and-set/)) return false;
    if (reply.check('create" and "update').status === 204) throw this.#notVersioned();
    this.#seen = { mark: { version, digest }, revision: reply.data(z.object({ version: z.number() })).version };
    return true;
  }

  async #fetch(): Promise<Entry> {
    const reply = await this.#vault.send("GET", this.#path);
    const stored = z.safeParse(entrySchema, reply.body).data?.data;
    if (reply.status === 404 && (stored || isAbsent(reply))) {
      // Deleting the entry is how an operator starts over; the engine goes on counting its writes.
      this.#seen = { revision: stored?.metadata.version ?? 0 };
      return this.#seen;
    }
    reply.check();
    if (!stored) throw this.#notVersioned();
    const mark = z.safeParse(markSchema, stored.data).data;
    if (!mark) {
      throw new TufsealError("vault", `${this.#path} holds something else: give vault.watermark a path of its own`);
    }
    this.#seen = { mark: { version: Number(mark.version), digest: mark.digest }, revision: stored.metadata.version };
    return this.#seen;
  }

  #notVersioned(): TufsealError {
    return new TufsealError("vault", `${this.#path} is not in a KV version 2 engine, which vault.watermark needs`);
  }
}
