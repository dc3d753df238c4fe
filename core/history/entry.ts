// An entry as the log stores it: one JSON object.
import * as z from "zod/mini";
import { TufsealError } from "../errors.ts";
import { isObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "../metadata/canonical.ts";
import { FORMAT } from "../metadata/extension.ts";
import type { LogEntry } from "../results.ts";
import type { Source } from "../stores/store.ts";
import { FOLDER } from "./checkpoint.ts";
import { alteredInLog, missingFromLog } from "./tree.ts";

/** Each append stores its bundle anew, so longer lists get a file of their own. Shorter ones cost a reader no request. */
const MOST_INLINE_BYTES = 8 * 1024;

/** The part of an entry that has no bound on its size. */
export type Changes = Pick<LogEntry, "madeBy" | "roles" | "added" | "removed">;
export type Header = Omit<LogEntry, keyof Changes>;
/** `changes` is the lists, or the SHA-256 of the file that holds them. */
export type StoredEntry = Header & { index: number; changes: Changes | string };

const ofRole = <Shape extends z.core.$ZodLooseShape>(shape: Shape) =>
  z.array(z.looseObject({ role: z.string(), ...shape }));
const itemsSchema = z.looseObject({
  releases: ofRole({ release: z.string() }),
  targets: ofRole({ name: z.string(), releases: z.array(z.string()), drafts: z.optional(z.array(z.string())) }),
  keys: ofRole({ id: z.string() }),
  delegations: ofRole({ paths: z.optional(z.array(z.string())) }),
  revocations: ofRole({ name: z.string() }),
});
const changesSchema = z.looseObject({
  madeBy: z.optional(ofRole({ proposal: z.string(), releases: z.array(z.string()) })),
  roles: ofRole({ signedBy: z.array(z.string()) }),
  added: itemsSchema,
  removed: itemsSchema,
});
const entrySchema = z.looseObject({
  snapshot: z.int(),
  digest: z.string(),
  root: z.int(),
  rootDigest: z.string(),
  time: z.optional(z.string()),
  changes: z.union([z.string().check(z.regex(/^[0-9a-f]{64}$/)), changesSchema]),
});

export function changesPath(hash: string): string {
  return `${FOLDER}changes/${hash}`;
}

/** The entry's bytes. Lists that are too long for it are added to `files`. */
export function encodeEntry(
  { madeBy, roles, added, removed, ...header }: LogEntry,
  files: Map<string, Buffer>,
): Buffer {
  const lists = { madeBy, roles, added, removed };
  const bytes = Buffer.from(JSON.stringify(lists));
  if (bytes.length > LIMITS.metadataBytes) {
    const problem = `snapshot ${header.snapshot} changes too much for one entry, whose limit is ${LIMITS.metadataBytes} bytes`;
    throw new TufsealError("limit", `${problem}: take history out of the config, and apply it`);
  }
  const changes = bytes.length > MOST_INLINE_BYTES ? sha256(bytes) : lists;
  if (typeof changes === "string") files.set(changesPath(changes), bytes);
  return Buffer.from(JSON.stringify({ format: FORMAT, ...header, changes }));
}

export function decodeEntry(bytes: Buffer, index: number): StoredEntry {
  const json = parsedJson(bytes);
  const { format, ...entry } = isObject(json) ? json : { format: FORMAT };
  if (format !== FORMAT)
    throw new TufsealError(
      "unsupported",
      `entry ${index} of the log has a later format than ${FORMAT}: upgrade tufseal`,
    );
  if (!z.safeParse(entrySchema, entry).success) throw malformed(`entry ${index} of the log`);
  return { index, ...entry } as StoredEntry;
}

export async function readChangesFile(source: Source, hash: string): Promise<Buffer> {
  const file = await source.read(changesPath(hash), LIMITS.metadataBytes);
  if (!file) throw missingFromLog(source, changesPath(hash));
  if (sha256(file.bytes) !== hash) throw alteredInLog(changesPath(hash));
  return file.bytes;
}

export async function withChanges(source: Source, { changes, ...header }: StoredEntry): Promise<LogEntry> {
  if (typeof changes !== "string") return { ...header, ...changes };
  const lists = parsedJson(await readChangesFile(source, changes));
  if (!z.safeParse(changesSchema, lists).success) throw malformed(changesPath(changes));
  return { ...header, ...(lists as Changes) };
}

export function parsedJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
}

function malformed(what: string): TufsealError {
  return new TufsealError("malformed", `${what} was not written by tufseal: find out who else holds the history key`);
}
