import * as z from "zod/mini";
import { backOff, sleep } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import type { Mark, Watermark } from "../signer.ts";
import type { VaultClient } from "./client.ts";
import type { Place } from "./commands.ts";
import { goDurationMs } from "./environment.ts";
import { isAbsent, isUnmounted, type Reply } from "./reply.ts";
import { apiPath } from "./settings.ts";
import { WATERMARK_MOUNT } from "./watermark-path.ts";

const MOST_ATTEMPTS = 50;
const WITHOUT = "To publish without a watermark, set vault.watermark to false";

const metadataSchema = z.object({
  version: z.number(),
  created_time: z.optional(z.string()),
  deletion_time: z.optional(z.string()),
});
const entrySchema = z.object({ data: z.object({ data: z.unknown(), metadata: metadataSchema }) });
const mountSchema = z.object({ data: z.object({ delete_version_after: z.string() }) });
/** `vault kv put` writes every value as text. */
const markSchema = z.object({
  version: z.union([z.int(), z.string().check(z.regex(/^\d{1,15}$/))]),
  digest: z.string(),
  snapshot: z.optional(z.int()),
  root: z.optional(z.int()),
  repository: z.optional(z.string()),
  store: z.optional(z.string()),
  destroyed: z.optional(z.boolean()),
});
/** Stands for no mark, since no job may delete the entry. */
const NO_MARK: Mark = { version: 0, digest: "" };

interface Entry {
  mark?: Mark;
  /** The KV engine's own count of writes, which check-and-set compares. */
  revision: number;
}

export class KvWatermark implements Watermark {
  readonly #vault: VaultClient;
  readonly #path: string;
  readonly #place: Place;
  #seen: Entry | undefined;

  /** The location is `MOUNT/PATH`, or `MOUNT/data/PATH` where the mount itself holds a slash. */
  constructor(
    vault: VaultClient,
    location: string,
    readonly isDefault: boolean,
  ) {
    const path = apiPath(location, "vault.watermark");
    if (!path.includes("/"))
      throw new TufsealError("usage", "vault.watermark must be MOUNT/PATH, as in secret/tufseal");
    this.#vault = vault;
    this.#path = path.includes("/data/") ? path : path.replace("/", "/data/");
    const [mount, ...name] = this.#path.split("/data/");
    this.#place = { mount, name: name.join("/data/") };
  }

  get entry(): string {
    return this.#path.replace("/data/", "/");
  }

  get last(): Mark | undefined {
    return this.#seen?.mark;
  }

  async hasVault(): Promise<boolean> {
    return (await this.#vault.lacks()) === undefined;
  }

  async read({ once = false } = {}): Promise<Mark | undefined> {
    return ((once && this.#seen) || (await this.#fetch())).mark;
  }

  async setUp(): Promise<void> {
    if (!this.isDefault || !isUnmounted(await this.#vault.send("readEntry", this.#place))) return;
    const engine = { type: "kv", options: { version: "2" } };
    // Where this is denied, the next read names the command for an administrator.
    await this.#vault.send("enableEngine", { mount: WATERMARK_MOUNT }, engine);
    // A new engine refuses requests for a moment.
    for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
      if (!(await this.#vault.send("readEntry", this.#place)).says(/upgrading/i)) return;
      await sleep(100);
    }
  }

  async replace(mark = NO_MARK): Promise<boolean> {
    return this.#swap(this.#seen ?? (await this.#fetch()), mark);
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

  async #swap({ revision }: Entry, mark: Mark): Promise<boolean> {
    const reply = await this.#vault.send("writeEntry", this.#place, { options: { cas: revision }, data: mark });
    if (reply.says(/check-and-set/)) return false;
    if (this.#check(reply, 'create" and "update').status === 204) throw this.#notVersioned();
    const written = reply.data(metadataSchema);
    if (written.deletion_time) throw this.#expiring(`will be deleted at ${written.deletion_time}`, written.version);
    this.#seen = { mark: mark.version > 0 ? mark : undefined, revision: written.version };
    return true;
  }

  async #fetch(): Promise<Entry> {
    const reply = await this.#vault.send("readEntry", this.#place);
    const stored = z.safeParse(entrySchema, reply.body).data?.data;
    if (reply.status === 404 && (stored || isAbsent(reply))) {
      if (stored && wasTimedOut(stored.metadata)) throw this.#expiring("was deleted", stored.metadata.version);
      await this.#checkMount();
      // Deleting the entry is how an operator starts over; the engine goes on counting its writes.
      this.#seen = { revision: stored?.metadata.version ?? 0 };
      return this.#seen;
    }
    this.#check(reply);
    if (!stored) throw this.#notVersioned();
    const mark = z.safeParse(markSchema, stored.data).data;
    if (!mark) {
      throw new TufsealError("vault", `${this.#path} holds something else: give vault.watermark a path of its own`);
    }
    const { deletion_time, version } = stored.metadata;
    if (deletion_time) throw this.#expiring(`will be deleted at ${deletion_time}`, version);
    const marked = Number(mark.version);
    this.#seen = { mark: marked > 0 ? { ...mark, version: marked } : undefined, revision: version };
    return this.#seen;
  }

  /** Nobody asked for a default mark, so its failure says what it is and how to set it up. */
  #check(reply: Reply, capabilities?: string): Reply {
    if (!this.isDefault || !(reply.status === 403 || isUnmounted(reply))) return reply.check(capabilities);
    const byHand = `run "vault secrets enable -path=${WATERMARK_MOUNT} kv-v2" unless that engine exists, and add to the job's policy: path "${this.#path}" { capabilities = ["read", "create", "update"] }`;
    throw new TufsealError(
      "vault",
      `${reply.failure(capabilities).message}. That is the watermark, with which a job refuses a store that was rolled back. To set it up, run "tufseal generate" and its vault/setup.sh again; or ${byHand}. ${WITHOUT}`,
    );
  }

  /** Refuses before the first write, if the token may read the mount's settings. Otherwise that write's reply tells. */
  async #checkMount(): Promise<void> {
    const reply = await this.#vault.send("readEngineConfig", this.#place);
    const after = z.safeParse(mountSchema, reply.body).data?.data.delete_version_after;
    if (after && goDurationMs(after)) throw this.#expiring(`would be deleted after ${after}`);
  }

  #expiring(fate: string, revision?: number): TufsealError {
    const problem = `the watermark at ${this.#path} ${fate} by delete_version_after, and a rollback would then go unseen`;
    const restore = revision ? `, then run "vault kv undelete -versions=${revision} ${this.entry}"` : "";
    const fix = `give vault.watermark another mount, or set delete_version_after to 0s on the mount and the entry${restore}`;
    return new TufsealError("vault", `${problem}: ${fix}`);
  }

  #notVersioned(): TufsealError {
    const problem = `${this.#path} is not in a KV version 2 engine, which vault.watermark needs`;
    return new TufsealError("vault", `${problem}: set it to MOUNT/PATH in such an engine. ${WITHOUT}`);
  }
}

/** The engine's own deletion comes a whole number of seconds after the write, to the nanosecond. An operator's does not. */
function wasTimedOut({ created_time, deletion_time }: z.infer<typeof metadataSchema>): boolean {
  const fraction = (time = "") => /\.\d+/.exec(time)?.[0];
  return fraction(deletion_time) !== undefined && fraction(deletion_time) === fraction(created_time);
}
