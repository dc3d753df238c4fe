import { mapLimited } from "../concurrency.ts";
import { hasCode, messageOf, TufsealError } from "../errors.ts";
import { isObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "../metadata/canonical.ts";
import { FORMAT } from "../metadata/extension.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { isDenial, type Source, type Store, type StoredFile } from "../stores/store.ts";
import { checkChangeJson, parseChangeJson } from "./change-json.ts";
import { decodeProposal, encodeProposal, type Parked } from "./proposal.ts";

/** A larger file that cannot be read is not carried along beside new proposals. */
const MOST_KEPT_BYTES = 1024 * 1024;
const MOST_PROBLEM_LENGTH = 500;

/** Something in `pending/` that is no proposal. It stays as it is until someone rejects it. */
export interface Unreadable {
  digest: string;
  problem: string;
  /** Absent for a whole file that is too large to keep. */
  stored?: unknown;
  /** The store does not let this job read the file, which may be whole. */
  denied?: boolean;
}

/** One role's waiting changes, oldest first: the file `pending/<role>.json`. Untrusted. */
export interface Queue {
  role: string;
  tag: string | undefined;
  /** The file was not read, so it has no tag to be replaced by. */
  unread?: boolean;
  entries: (Parked | Unreadable)[];
}

function queuePath(role: string): string {
  return `pending/${encodeURIComponent(role)}.json`;
}

/** Every queue. One that the store denies is reported as unreadable, so that it does not hide the others. */
export async function readAllQueues(store: Store): Promise<Queue[]> {
  return mapLimited(await queuedRoles(store), DEFAULT_PARALLEL, (role) =>
    readQueue(store, role).catch((error: unknown) => {
      if (!isDenial(error)) throw error;
      const entries = [{ ...unreadable(queuePath(role), undefined, error), denied: true }];
      return { role, tag: undefined, unread: true, entries };
    }),
  );
}

async function queuedRoles(store: Store): Promise<string[]> {
  const names = (await store.list("pending/")).flatMap(({ path }) => /^pending\/([^/]+)\.json$/.exec(path)?.[1] ?? []);
  // A name that no role encodes to is not a queue.
  return names
    .flatMap((name) => [...new URLSearchParams(name).keys()].filter((role) => encodeURIComponent(role) === name))
    .sort();
}

export function readQueues(source: Source, roles: readonly string[]): Promise<Queue[]> {
  return mapLimited([...new Set(roles)], DEFAULT_PARALLEL, (role) => readQueue(source, role));
}

export async function anyWaiting(source: Source, roles: readonly string[]): Promise<boolean> {
  return (await readQueues(source, roles)).some(({ entries }) => entries.length > 0);
}

function unreadable(path: string, stored: unknown, error: unknown): Unreadable {
  const problem = `${path} cannot be read: ${messageOf(error).slice(0, MOST_PROBLEM_LENGTH)}`;
  return { digest: sha256(`${path}\n${JSON.stringify(stored)}`), problem, stored };
}

async function readQueue(source: Source, role: string): Promise<Queue> {
  const path = queuePath(role);
  let file: StoredFile | undefined;
  try {
    file = await source.read(path, LIMITS.metadataBytes);
    if (!file) return { role, tag: undefined, entries: [] };
    const entries = storedProposals(file.bytes).map((stored) => {
      try {
        return decodeProposal(stored);
      } catch (error) {
        return unreadable(path, stored, error);
      }
    });
    return { role, tag: file.tag, entries };
  } catch (error) {
    if (!file && !hasCode(error, "limit", "malformed", "refused")) throw error;
    const kept = file && file.bytes.length <= MOST_KEPT_BYTES ? file.bytes.toString() : undefined;
    return { role, tag: file?.tag, unread: !file, entries: [unreadable(path, kept, error)] };
  }
}

function storedProposals(bytes: Buffer): unknown[] {
  const file = parseChangeJson(bytes, "it");
  if (isObject(file) && file.signed) {
    throw new TufsealError("refused", `it is a bare role file, which comes in only through "tufseal accept FILE"`);
  }
  if (!isObject(file) || file.format !== FORMAT || !Array.isArray(file.proposals)) {
    throw new TufsealError("unsupported", `it is not a list of pending changes in format ${FORMAT}`);
  }
  checkCount(file.proposals.length);
  return file.proposals;
}

function checkCount(count: number): void {
  if (count <= LIMITS.proposalsPerRole) return;
  const advice = "publish or reject those that wait";
  throw new TufsealError("limit", `a role can have at most ${LIMITS.proposalsPerRole} pending changes: ${advice}`);
}

/** False if the queue is no longer the one that was read. */
export async function writeQueue(store: Store, { role, tag, unread, entries }: Queue): Promise<boolean> {
  checkCount(entries.length);
  const proposals = entries.map((entry) => {
    if (!("problem" in entry)) return encodeProposal(entry);
    if (entry.stored !== undefined) return entry.stored;
    throw new TufsealError("refused", `${entry.problem}. Restore it, or remove it with "tufseal reject ${role}"`);
  });
  if (unread) {
    await store.remove([queuePath(role)]);
    return true;
  }
  const bytes = Buffer.from(`${JSON.stringify({ format: FORMAT, proposals })}\n`);
  if (bytes.length > LIMITS.metadataBytes) {
    throw new TufsealError("limit", `the pending changes of role ${role} are too large: publish or reject some`);
  }
  checkChangeJson(bytes, `with this change, ${queuePath(role)}`);
  return store.swap(queuePath(role), bytes, tag);
}
