// The head says which tree the history key may sign next. It is kept where whoever writes the store cannot put it back.
import { basename, dirname, join } from "node:path";
import * as z from "zod/mini";
import { TufsealError } from "../errors.ts";
import type { SwappedRecord } from "../keys/signer.ts";
import { logHeadPath } from "../keys/vault/watermark-path.ts";
import { sha256 } from "../metadata/canonical.ts";
import type { Publisher } from "../state/job.ts";
import { cacheFolder } from "../stores/cache-folder.ts";
import { DirectoryStore } from "../stores/directory/store.ts";
import { CHECKPOINT_BYTES, seriesOf, type TreeHead } from "./checkpoint.ts";
import { parsedJson } from "./entry.ts";

export interface Head extends TreeHead {
  /** The SHA-256 of the entries that were appended last. Absent in a head that was taken from a checkpoint. */
  batch?: string;
}

const headSchema = z.object({
  origin: z.string(),
  size: z.int().check(z.minimum(1)),
  root: z.string(),
  batch: z.optional(z.string().check(z.regex(/^[0-9a-f]{64}$/))),
});

export async function openHead({ session, keyring }: Publisher, ref: string): Promise<SwappedRecord> {
  if (ref.startsWith("vault:")) return keyring.provider.record(logHeadPath(ref, session.settings.vault));
  const key = /^file:(.*)/s.exec(ref)?.[1];
  // The key's own .gitignore lines cover this name.
  if (key) return fileRecord(dirname(key), `.${basename(key)}.head`);
  const cache = cacheFolder(session);
  if (cache) return fileRecord(join(cache, ".stores"), `${sha256(`${session.settings.store}\n${ref}`)}.head`);
  throw new TufsealError(
    "usage",
    `the head of a log that ${ref} signs is kept in the cache, and there is none: set cache`,
  );
}

/** Undefined for none, and for that of an earlier repository which had the same key. */
export function headIn(value: unknown, { name }: SwappedRecord, listed: string): Head | undefined {
  if (value === undefined) return undefined;
  const head = z.safeParse(headSchema, value).data;
  if (head) return seriesOf(head.origin, listed) ? head : undefined;
  throw new TufsealError(
    "malformed",
    `${name} should hold the log's head, and holds something else: restore or delete it`,
  );
}

/** A folder store has the compare-and-swap between processes that this needs. */
function fileRecord(folder: string, file: string): SwappedRecord {
  const inFolder = async <T>(use: (store: DirectoryStore) => Promise<T>): Promise<T> => {
    const store = new DirectoryStore(folder, undefined);
    return use(store).finally(() => store.close());
  };
  return {
    name: join(folder, file),
    async read() {
      const stored = await inFolder((store) => store.read(file, CHECKPOINT_BYTES));
      return { value: stored && (parsedJson(stored.bytes) ?? null), tag: stored?.tag };
    },
    swap: (value, tag) => inFolder((store) => store.swap(file, Buffer.from(`${JSON.stringify(value)}\n`), tag)),
  };
}
