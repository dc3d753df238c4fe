import type { ExistingCopy } from "../../commit/clone.ts";
import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { sha256 } from "../../metadata/canonical.ts";
import type { Bodies, Document, MetaEntry, Root, Snapshot, Timestamp, TopRole } from "../../metadata/documents.ts";
import { digestOf, parseDocument } from "../../metadata/envelope.ts";
import { extensionOf } from "../../metadata/extension.ts";
import { rolePath, TIMESTAMP_PATH } from "../../metadata/file-names.ts";
import { checkSignatures, rootAuthority } from "../../metadata/signatures.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Store, StoredFile } from "../../stores/store.ts";
import { snapshotEntry } from "../../trust/trusted-set.ts";
import type { Original } from "./original.ts";

/** Refuses a destination that holds another repository, a newer state, or a history of its own. */
export async function readExistingCopy(dest: Store, original: Original): Promise<ExistingCopy> {
  const { roots, repository } = original;
  // Read first: a root that appears meanwhile then refuses this run, and a timestamp fails its swap.
  const file = await dest.read(TIMESTAMP_PATH, LIMITS.timestampBytes);
  const held = await mapLimited(roots, DEFAULT_PARALLEL, async (root) => {
    const path = rolePath("root", root.signed.version);
    const stored = await dest.read(path, LIMITS.rootBytes);
    if (stored && digestIn(stored, "root") !== digestOf(root)) throw another(dest, `its ${path} differs`);
    return stored !== undefined;
  });
  const next = repository.root.signed.version + 1;
  if (await dest.stat(rolePath("root", next))) throw newer(dest, "root", next, next - 1);
  const timestamp = file && parsed(file, "timestamp");
  if (file && !(timestamp && roots.some((root) => isSignedUnder(root, timestamp))))
    throw another(dest, "its timestamp is not signed by this one's keys");
  if (file && !held.some(Boolean)) throw another(dest, "it has none of this one's roots");
  const listed = timestamp && (await listedBy(dest, timestamp, original));
  if (timestamp) await requireEarlier(dest, timestamp, listed ?? {}, original);
  for (const [path, failure] of original.unsigned) {
    // A file that was verified when it was copied may stay, or the removal of its key would never reach the copy.
    const stored = await dest.read(path, LIMITS.metadataBytes);
    if (!stored || !original.files.get(path)?.equals(stored.bytes)) throw failure;
  }
  const versions = Object.entries({ ...listed, ...timestamp?.signed.meta });
  const gap = held.indexOf(false, held.indexOf(true));
  return {
    timestamp: file,
    downloads: timestamp ? extensionOf(timestamp.signed).downloads : undefined,
    root: held.some(Boolean) ? roots.at(gap < 0 ? -1 : gap - 1) : undefined,
    missingRoots: roots.filter((_, at) => !held[at]),
    versionsInUse: new Map(versions.map(([name, { version }]) => [name.replace(/\.json$/, ""), version])),
  };
}

/** The roles in the copy's snapshot. Undefined if that file is lost. */
async function listedBy(dest: Store, timestamp: Document<Timestamp>, { repository }: Original) {
  if (digestOf(timestamp) === digestOf(repository.timestamp)) return repository.snapshot.signed.meta;
  const entry = snapshotEntry(timestamp);
  const file = await dest.read(rolePath("snapshot", entry.version), LIMITS.metadataBytes);
  return file && isListedAs(entry, file.bytes) ? parsed(file, "snapshot")?.signed.meta : undefined;
}

async function requireEarlier(
  dest: Store,
  old: Document<Timestamp>,
  listed: Snapshot["meta"],
  { repository }: Original,
): Promise<void> {
  const { root, timestamp, snapshot, source } = repository;
  if (digestOf(old) === digestOf(timestamp)) return;
  // As for a client, versions start afresh once the timestamp's key has been replaced (5.3.11).
  const comparable = isSignedUnder(root, old);
  const entry = snapshotEntry(old);
  const { version } = timestamp.signed;
  if (comparable) {
    if (old.signed.version > version) throw newer(dest, "timestamp", old.signed.version, version);
    if (entry.version > snapshot.signed.version) throw newer(dest, "snapshot", entry.version, snapshot.signed.version);
    const { previous } = extensionOf(timestamp.signed);
    if (
      old.signed.version === version ||
      (previous?.version === old.signed.version && previous.sha256 !== digestOf(old))
    )
      throw forked(dest, `timestamp version ${old.signed.version}`);
  }
  // What was published into the copy itself shows as a snapshot that the original never had, until gc removes its own.
  const path = rolePath("snapshot", entry.version);
  const own = entry.version <= snapshot.signed.version ? await source.read(path, LIMITS.metadataBytes) : undefined;
  if (own && !isListedAs(entry, own.bytes)) throw forked(dest, `snapshot version ${entry.version}`);
  for (const [file, was] of Object.entries(listed)) {
    const now = snapshot.signed.meta[file];
    if (comparable && now && was.version > now.version) throw newer(dest, file, was.version, now.version);
    if (now ? was.version === now.version && was.hashes?.sha256 !== now.hashes?.sha256 : comparable)
      throw forked(dest, `${file} version ${was.version}`);
  }
}

function isListedAs({ hashes }: MetaEntry, bytes: Buffer): boolean {
  return hashes?.sha256 === undefined || hashes.sha256 === sha256(bytes);
}

function isSignedUnder(root: Document<Root>, document: Document): boolean {
  return checkSignatures(document, rootAuthority(root.signed, document.signed._type)).met;
}

function parsed<Type extends TopRole>({ bytes }: StoredFile, type: Type): Document<Bodies[Type]> | undefined {
  try {
    return parseDocument(bytes, type, type);
  } catch (error) {
    if (error instanceof TufsealError) return undefined;
    throw error;
  }
}

function digestIn(file: StoredFile, type: TopRole): string | undefined {
  const document = parsed(file, type);
  return document && digestOf(document);
}

const START_AGAIN = `copy to an empty place, or clear this one with "tufseal destroy"`;

function another({ location }: Store, evidence: string): TufsealError {
  return new TufsealError(
    "refused",
    `${location} holds another repository, or a damaged copy (${evidence}): ${START_AGAIN}`,
  );
}

export function forked({ location }: Store, what: string): TufsealError {
  return new TufsealError("conflict", `${location} has a ${what} of its own, so it was published to: ${START_AGAIN}`);
}

function newer({ location }: Store, what: string, held: number, offered: number): TufsealError {
  const problem = `${location} is ahead: its ${what} is at version ${held}, and the original's at ${offered}`;
  return new TufsealError("rollback", `${problem}. A copy is never taken backwards: clone from a current source`);
}
