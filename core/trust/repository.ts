import { hasCode, TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { type Edge, topEdge } from "../metadata/delegations.ts";
import type { Document, MetaEntry, Root, Snapshot, Targets, Timestamp } from "../metadata/documents.ts";
import { rolePath, TIMESTAMP_PATH } from "../metadata/file-names.ts";
import type { Authority } from "../metadata/signatures.ts";
import type { Source, StoredFile } from "../stores/store.ts";
import type { MetadataCache } from "./cache.ts";
import { claimedRoot, explainedByLag } from "./lag.ts";
import { retirementWarnings } from "./retirement.ts";
import { snapshotEntry, TrustedSet, type TrustPolicy } from "./trusted-set.ts";

export interface ReadOptions extends TrustPolicy {
  cache?: MetadataCache;
  /** Read every file from the source, and use the cache only against rollback. */
  fresh?: boolean;
  warn?(message: string): void;
}

/** The targets roles of one snapshot. */
export interface RoleGraph {
  readonly top: Edge;
  /** The role, verified against this delegation. */
  load(edge: Edge): Promise<Targets>;
  /** 0 for a role that is not listed. */
  versionOf(role: string): number;
}

/** The store answered, and lacks a file that is signed for. */
export class MissingFile extends TufsealError {}

/** Follows the root chain to its end (5.3). */
export async function followRoots(source: Source, start: Document<Root>, options: ReadOptions): Promise<TrustedSet> {
  const trusted = new TrustedSet(start, options);
  await advanceRoots(source, trusted, options);
  trusted.finishRoots();
  return trusted;
}

/** Roots up to version `expected` are asked of every mirror. */
async function advanceRoots(source: Source, trusted: TrustedSet, options: ReadOptions, expected = 0): Promise<void> {
  for (let followed = 0; ; followed++) {
    const version = trusted.root.signed.version + 1;
    const next = await source.read(rolePath("root", version), LIMITS.rootBytes, version <= expected);
    if (!next) break;
    if (followed === LIMITS.rootRotations) {
      throw new TufsealError(
        "limit",
        `new roots are over the limit of ${LIMITS.rootRotations} in one run: pin a newer root`,
      );
    }
    if (trusted.updateRoot(next.bytes)) {
      options.cache?.forget("timestamp");
      options.cache?.forget("snapshot");
    }
    options.cache?.advance(trusted.root);
  }
}

export async function readTimestamp(source: Source): Promise<StoredFile> {
  const file = await source.read(TIMESTAMP_PATH, LIMITS.timestampBytes);
  if (file) return file;
  const advice = `check the store setting and access to it, or start one with "tufseal init"`;
  throw new TufsealError("not-found", `there is no repository at ${source.location} (no ${TIMESTAMP_PATH}): ${advice}`);
}

/** The read path: root chain, timestamp and snapshot. Targets roles are read when a look-up needs them. */
export async function readRepository(source: Source, start: Document<Root>, options: ReadOptions): Promise<Repository> {
  const trusted = new TrustedSet(start, options);
  await advanceRoots(source, trusted, options);
  let { bytes } = await readTimestamp(source);
  const claimed = claimedRoot(bytes) ?? 0;
  if (claimed > trusted.root.signed.version) {
    // In mid-rotation no copy has that root yet and the old one still serves, so a mirror that is down is no failure.
    await advanceRoots(source, trusted, options, claimed).catch((error: unknown) => {
      if (!hasCode(error, "store")) throw error;
    });
    if (trusted.root.signed.version > claimed) ({ bytes } = await readTimestamp(source));
  }
  try {
    trusted.finishRoots();
    return await Repository.at(source, trusted, bytes, options);
  } catch (error) {
    throw explainedByLag(error, bytes, trusted.root, source.location);
  }
}

/** One verified state of a repository. It fetches and caches; `TrustedSet` decides. */
export class Repository implements RoleGraph {
  readonly top: Edge;
  private readonly documents = new Map<string, Promise<Document<Targets>>>();
  private readonly verified = new Map<string, Set<Authority>>();
  private readonly uncached = new Set<string>();

  private constructor(
    readonly source: Source,
    readonly trusted: TrustedSet,
    readonly timestamp: Document<Timestamp>,
    readonly snapshot: Document<Snapshot>,
    private readonly options: ReadOptions,
  ) {
    this.top = topEdge(this.root.signed);
  }

  /** The state that a timestamp file names (5.4, 5.5). */
  static async at(source: Source, trusted: TrustedSet, bytes: Buffer, options: ReadOptions): Promise<Repository> {
    const { cache } = options;
    for (const warning of retirementWarnings(trusted.root.signed, options.now)) options.warn?.(warning);

    unlessInvalid(cache?.load("timestamp"), (seen) => trusted.recallTimestamp(seen));
    const timestamp = trusted.updateTimestamp(bytes);
    cache?.advance(timestamp);

    const entry = snapshotEntry(timestamp);
    const seenSnapshot = cache?.load("snapshot");
    unlessInvalid(seenSnapshot, (seen) => trusted.recallSnapshot(seen));
    let snapshot = unlessInvalid(options.fresh ? undefined : seenSnapshot, (seen) =>
      trusted.updateSnapshot(seen, entry),
    );
    if (!snapshot) {
      snapshot = trusted.updateSnapshot(await fetchListed(source, trusted, "snapshot", entry), entry);
      cache?.advance(snapshot);
    }
    return new Repository(source, trusted, timestamp, snapshot, options);
  }

  /** A snapshot that the caller has verified, under a timestamp that stands in for a lost one. */
  static recovered(source: Source, trusted: TrustedSet, timestamp: Document<Timestamp>, snapshot: Document<Snapshot>) {
    return new Repository(source, trusted, timestamp, snapshot, trusted.policy);
  }

  get root(): Document<Root> {
    return this.trusted.root;
  }

  entryOf(role: string): MetaEntry | undefined {
    return this.snapshot.signed.meta[`${role}.json`];
  }

  versionOf(role: string): number {
    return this.entryOf(role)?.version ?? 0;
  }

  async load(edge: Edge): Promise<Targets> {
    const { role, authority } = edge;
    const document = await this.listed(role, edge);
    if (!this.verified.get(role)?.has(authority)) {
      this.verify(document, edge);
      if (this.uncached.delete(role)) this.options.cache?.save(role, document.bytes);
    }
    return document.signed;
  }

  /** The file that the snapshot lists, with its signatures unchecked. Only `load` gives a role that can be trusted. */
  listed(role: string, cachedFor?: Edge): Promise<Document<Targets>> {
    const document = this.documents.get(role) ?? this.fetchRole(role, cachedFor);
    this.documents.set(role, document);
    return document;
  }

  private async fetchRole(role: string, edge: Edge | undefined): Promise<Document<Targets>> {
    const entry = this.entryOf(role);
    if (!entry)
      throw new TufsealError(
        "malformed",
        `role ${role} is set up, but the snapshot does not list it: ask the repository's publisher to publish it`,
      );
    const { cache, fresh } = this.options;
    const cached = unlessInvalid(fresh ? undefined : edge && cache?.load(role), (bytes) => {
      return edge && this.verify(this.trusted.matchRole(bytes, role, entry), edge);
    });
    if (cached) return cached;
    if (!fresh) this.uncached.add(role);
    return this.trusted.matchRole(await fetchListed(this.source, this.trusted, role, entry), role, entry);
  }

  private verify(document: Document<Targets>, edge: Edge): Document<Targets> {
    try {
      this.trusted.verifyRole(document, edge);
    } catch (error) {
      const byRoot = edge.role === "targets" && hasCode(error, "signature");
      throw byRoot ? explainedByLag(error, this.timestamp.bytes, this.root, this.source.location) : error;
    }
    this.verified.set(edge.role, (this.verified.get(edge.role) ?? new Set<Authority>()).add(edge.authority));
    if (edge.role === "targets") {
      for (const warning of retirementWarnings(document.signed, this.options.now)) this.options.warn?.(warning);
    }
    return document;
  }
}

async function fetchListed(source: Source, trusted: TrustedSet, role: string, entry: MetaEntry): Promise<Buffer> {
  const path = rolePath(role, trusted.root.signed.consistent_snapshot ? entry.version : undefined);
  const { length = LIMITS.unlistedBytes } = entry;
  if (length > LIMITS.metadataBytes) {
    throw new TufsealError("limit", `${path} has ${length} bytes, over the limit of ${LIMITS.metadataBytes}`);
  }
  const file = await source.read(path, length).catch((error: unknown) => {
    if (!hasCode(error, "limit") || entry.length === undefined) throw error;
    throw new TufsealError("mismatch", `${path} does not match what was signed: it is over the signed ${length} bytes`);
  });
  if (file) return file.bytes;
  const advice = "restore that file, unless a CDN or mirror has yet to show it";
  const denial = source.denialOf?.(path);
  const cause = denial ? `was not sent: ${denial.message}` : `is missing from ${source.location}: ${advice}`;
  throw new MissingFile("store", `${path} belongs to the repository, but ${cause}`);
}

/** A cached file that no longer verifies is as good as none. */
function unlessInvalid<T>(cached: Buffer | undefined, use: (bytes: Buffer) => T): T | undefined {
  try {
    return cached && use(cached);
  } catch (error) {
    if (error instanceof TufsealError) return undefined;
    throw error;
  }
}
