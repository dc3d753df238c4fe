import { mapLimited } from "../../concurrency.ts";
import { forgottenRule } from "../../downloads/forgotten.ts";
import { TufsealError } from "../../errors.ts";
import { dictionary } from "../../json.ts";
import { LIMITS } from "../../limits.ts";
import type { Document, Root, Snapshot, Timestamp } from "../../metadata/documents.ts";
import { digestOf, parseDocument, unsignedDocument } from "../../metadata/envelope.ts";
import { checkFormat, extensionOf, withExtension } from "../../metadata/extension.ts";
import { parseRolePath, rolePath, TIMESTAMP_PATH } from "../../metadata/file-names.ts";
import { checkSignatures, rootAuthority } from "../../metadata/signatures.ts";
import { UNVERSIONED } from "../../roles/next-version.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Session } from "../../session.ts";
import type { Publisher } from "../../state/job.ts";
import { memoryOf } from "../../state/memory.ts";
import { refuseMoved } from "../../state/moved.ts";
import { recallSameRepository } from "../../state/rollback.ts";
import { readStagedRoot, requireRoot, rootChain, rootNamedBy } from "../../state/roots.ts";
import type { Source, Store, StoredFile } from "../../stores/store.ts";
import type { MetadataCache } from "../../trust/cache.ts";
import { departureFromState, departureOfRoles, type RepositoryState } from "../../trust/history.ts";
import { recallFile } from "../../trust/memory.ts";
import { startTrust } from "../../trust/open.ts";
import { followRoots, Repository } from "../../trust/repository.ts";
import { snapshotEntry } from "../../trust/trusted-set.ts";

/** What is left to go on from when the timestamp is lost or names the wrong snapshot, or the store is a backup. */
export interface Recovery {
  /** The chosen snapshot, under a timestamp of version 0 that has the fields which outlive a recovery. */
  live: Repository;
  /** False if its signatures are by keys that the root has dropped since. */
  isSignedNow: boolean;
  /** The stored snapshots above it, which clients may have seen, oldest first. */
  later: Repository[];
  /** The stored timestamp, if it verifies. */
  timestamp: Document<Timestamp> | undefined;
  /** The newest state that this machine has seen. */
  seen: RepositoryState | undefined;
  /** As much of that state as the machine has kept, if the store has lost it. */
  lost: Repository | undefined;
}

const CANDIDATES_SHOWN = 5;

export async function readRecovery(publisher: Publisher, version: string | undefined): Promise<Recovery> {
  const { store, host, session } = publisher;
  const { root: start, cache } = await startTrust(session, store);
  const file = await store.read(TIMESTAMP_PATH, LIMITS.metadataBytes);
  await refuseMoved(store);
  const trusted = await followRoots(store, start, { now: host.now(), acceptExpired: true });
  const roots = await rootChain(store, trusted.root);
  publisher.tag = file?.tag;
  roots.push(...(await stagedAfter(store, trusted.root, file)));
  const readSigned = <Type extends "snapshot" | "timestamp">(bytes: Buffer, type: Type, path: string) => {
    const document = parseDocument(bytes, type, path);
    if (roots.some((root) => checkSignatures(document, rootAuthority(root.signed, type)).met)) return document;
    throw new TufsealError("signature", `${path} was not signed by the ${type}'s keys: name another snapshot`);
  };
  const timestamp = unlessFaulty(() => file && readSigned(file.bytes, "timestamp", TIMESTAMP_PATH));
  if (timestamp) checkFormat(timestamp.signed, "the timestamp");

  const stored = await storedSnapshots(store);
  // Never simply the highest: that may be a thief's, or that of a job which lost its race.
  const chosen = stored.find((one) => `${one.version}` === version);
  const bytes = chosen && (await store.read(chosen.path, LIMITS.metadataBytes))?.bytes;
  if (!chosen || !bytes) {
    const newest = stored
      .slice(-CANDIDATES_SHOWN)
      .reverse()
      .map((one) => `${one.version} (${one.modified.toISOString()})`);
    const advice = `name the snapshot version that your last successful job reported (--snapshot)`;
    throw new TufsealError(
      version ? "not-found" : "usage",
      `${advice}. The newest are: ${newest.join(", ") || "none"}`,
    );
  }
  const snapshot = readSigned(bytes, "snapshot", chosen.path);
  if (snapshot.signed.version !== chosen.version) {
    throw new TufsealError(
      "mismatch",
      `${chosen.path} holds version ${snapshot.signed.version}: name another snapshot`,
    );
  }
  const memories = [memoryOf(publisher, { snapshot }), cache].filter((memory) => memory !== undefined);
  // The publisher's own memory comes first: a consumer's cache keeps a thief's versions after a recovery.
  const seen = memories.map((memory) => recallSameRepository(memory, { snapshot })).find(Boolean);
  requireRoot(store, trusted.root, seen?.root.signed.version);
  const remembered = seen && unlessFaulty(() => readSigned(seen.timestamp.bytes, "timestamp", TIMESTAMP_PATH));
  const lasting = lastingFields(session, timestamp?.signed, remembered?.signed);
  const downloads =
    extensionOf(lasting).downloads ?? (timestamp ? undefined : await forgottenRule(store, session.settings));
  const kept = withExtension(lasting, { downloads });
  const at = (one: Document<Snapshot>, source: Source = store): Repository => {
    const meta = { ...kept.meta, "snapshot.json": { version: one.signed.version } };
    return Repository.recovered(source, trusted, unsignedDocument({ ...kept, meta }), one);
  };
  const above = await mapLimited(
    stored.filter((one) => one.version > chosen.version),
    DEFAULT_PARALLEL,
    async ({ path }) => {
      const held = await store.read(path, LIMITS.metadataBytes);
      return unlessFaulty(() => held && at(readSigned(held.bytes, "snapshot", path))) ?? [];
    },
  );
  const isSignedNow = checkSignatures(snapshot, rootAuthority(trusted.root.signed, "snapshot")).met;
  const [live, later] = [at(snapshot), above.flat()];
  // An attempt that died has left a snapshot above these, whose roles may be missing, and hide the remembered ones.
  const published = Math.max(timestamp ? snapshotEntry(timestamp).version : 0, seen?.snapshot.signed.version ?? 0);
  const highest = (later.findLast((state) => state.snapshot.signed.version <= published) ?? live).snapshot;
  const isStored = seen && [live, ...later].some((state) => digestOf(state.snapshot) === digestOf(seen.snapshot));
  const lacksRoles = (state: RepositoryState) =>
    timestamp
      ? departureFromState(state, { root: trusted.root, timestamp, snapshot: highest })
      : departureOfRoles(state.snapshot, highest);
  const isLost = seen && !isStored && (seen.snapshot.signed.version >= chosen.version || lacksRoles(seen));
  const lost = isLost ? at(...withRememberedRoles(store, highest, seen.snapshot, memories)) : undefined;
  return { live, isSignedNow, later, timestamp, seen, lost };
}

/** A recovery that died before it wrote its new root has left a timestamp which only that root's keys have signed. */
async function stagedAfter(store: Store, root: Document<Root>, timestamp: StoredFile | undefined) {
  const named = timestamp && unlessFaulty(() => rootNamedBy(timestamp));
  const staged = named?.version === root.signed.version + 1 && (await readStagedRoot(store, named, root.signed));
  return staged && checkSignatures(staged, rootAuthority(root.signed, "root")).met ? [staged] : [];
}

/** A lease and a root are the old timestamp's own. A backup has no further copies but those that it records itself. */
function lastingFields({ layout }: Session, stored: Timestamp | undefined, seen: Timestamp | undefined): Timestamp {
  const blank: Timestamp = { _type: "timestamp", ...UNVERSIONED, meta: { "snapshot.json": { version: 0 } } };
  const newest = (seen && seen.version > (stored?.version ?? 0) ? seen : stored) ?? blank;
  checkFormat(newest, "the timestamp");
  const lifetime = layout?.roles.timestamp.lifetime ?? extensionOf(newest).lifetime;
  const { copies } = extensionOf(stored ?? newest);
  return withExtension({ ...newest, ...UNVERSIONED }, { lifetime, copies, sweep: undefined, root: undefined });
}

/** The stored snapshot, with each role's file that only this machine still has, and a source that gives those too. */
function withRememberedRoles(
  store: Store,
  stored: Document<Snapshot>,
  seen: Document<Snapshot>,
  memories: readonly MetadataCache[],
): [Document<Snapshot>, Source] {
  const meta = dictionary(stored.signed.meta);
  const files = new Map<string, StoredFile>();
  for (const [file, listed] of Object.entries(seen.signed.meta)) {
    const role = file.replace(/\.json$/, "");
    const [newest] = memories
      .flatMap((memory) => recallFile(memory, role, "targets") ?? [])
      .filter(
        ({ signed: { version } }) =>
          version === listed.version || (version < listed.version && version > (meta[file]?.version ?? 0)),
      )
      .sort((a, b) => b.signed.version - a.signed.version);
    if (!newest) continue;
    meta[file] = { version: newest.signed.version };
    files.set(rolePath(role, newest.signed.version), { bytes: newest.bytes, tag: "" });
  }
  const source: Source = {
    location: store.location,
    read: async (path, maxBytes) => files.get(path) ?? store.read(path, maxBytes),
    download: (path, consume) => store.download(path, consume),
    close: async () => {},
  };
  return [unsignedDocument({ ...seen.signed, meta }), source];
}

/** Oldest first. */
async function storedSnapshots(store: Store) {
  const snapshots = (await store.list("metadata/")).flatMap((file) => {
    const { role, version = 0 } = parseRolePath(file.path) ?? {};
    return role === "snapshot" ? [{ ...file, version }] : [];
  });
  return snapshots.sort((a, b) => a.version - b.version);
}

function unlessFaulty<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof TufsealError) return undefined;
    throw error;
  }
}
