import { checkTargetName, quoteName } from "../../artifacts/names.ts";
import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { readCheckpoint } from "../../history/read.ts";
import type { Host } from "../../host.ts";
import { LIMITS } from "../../limits.ts";
import { type Document, isExpired, type Root, type Targets } from "../../metadata/documents.ts";
import { digestOf, parseDocument } from "../../metadata/envelope.ts";
import { extensionOf } from "../../metadata/extension.ts";
import { rolePath, stagedRootPath, targetPath } from "../../metadata/file-names.ts";
import { isStored } from "../../metadata/target-fields.ts";
import { removalsOf } from "../../releases/stored.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import { aliasesOf, hasAliases, recordedCopies, servedTargets } from "../../state/aliases.ts";
import { claimedBy, readGraph, requireIntact } from "../../state/graph.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import { readStagedRoot } from "../../state/roots.ts";
import type { StorePath } from "../../stores/store.ts";
import type { Signed } from "../../trust/download.ts";
import { openRepository, type Reader } from "../../trust/open.ts";
import type { Repository } from "../../trust/repository.ts";
import { TrustedSet } from "../../trust/trusted-set.ts";

/** The live state of the repository that is being copied, with its metadata verified. */
export interface Original {
  repository: Repository;
  /** The log's, unverified, as it was just before this state was read. */
  checkpoint: Buffer | undefined;
  /** Oldest first, byte for byte as stored, since a pin may be a file's digest. */
  roots: Document<Root>[];
  /** The targets roles' files and the snapshot, and a root that a rotation under way has staged. */
  files: Map<StorePath, Buffer>;
  artifacts: Map<StorePath, Signed>;
  /** What no client needs: what releases had under names that have moved on, and in a move what pending changes add. */
  optional: Map<StorePath, Signed>;
  /** Those of the files whose signatures do not hold, as after the removal of a key. */
  unsigned: Map<StorePath, TufsealError>;
  /** For a partial clone: the patterns that `artifacts` and `optional` are limited to. */
  paths?: string[];
  /** How many targets were signed without an upload. */
  unstored: number;
}

export async function readOriginal(session: Reader, { acceptExpired = false } = {}): Promise<Original> {
  const checkpoint = await readCheckpoint(await session.source()).catch(() => undefined);
  // One team's expired role must not keep every other team's releases and revocations from the copy.
  const repository = await openRepository(session, { acceptExpired: true });
  const { root, snapshot, timestamp, source } = repository;
  if (!root.signed.consistent_snapshot) {
    const why = "without them a copy cannot be updated in one step";
    throw new TufsealError("unsupported", `${source.location} has no consistent snapshots, and ${why}`);
  }
  for (const { signed } of [root, timestamp, snapshot]) {
    if (acceptExpired || !isExpired(signed, repository.trusted.policy.now)) continue;
    const problem = `role ${signed._type} expired at ${signed.expires}, so ${source.location} may be stale`;
    throw new TufsealError("expired", `${problem}: renew it with "tufseal refresh" before it is copied`);
  }
  const original: Original = {
    repository,
    checkpoint,
    roots: [],
    files: new Map(),
    artifacts: new Map(),
    optional: new Map(),
    unsigned: new Map(),
    unstored: 0,
  };
  original.roots = await readRoots(repository, session.host);
  await addRoles(original, session.host);
  original.files.set(rolePath("snapshot", snapshot.signed.version), snapshot.bytes);
  const named = extensionOf(timestamp.signed).root;
  const staged = named && named.version > root.signed.version && (await readStagedRoot(source, named, root.signed));
  if (staged) original.files.set(stagedRootPath(named.sha256), staged.bytes);
  return original;
}

/** Trust may start at any root, so the earlier ones are held to the same chain, from the newest down. */
async function readRoots({ source, root: newest, trusted }: Repository, host: Host): Promise<Document<Root>[]> {
  const roots: Document<Root>[] = [];
  for (let version = newest.signed.version; version > 0; version--) {
    const [path, next] = [rolePath("root", version), roots[0]];
    const named = next ? extensionOf(next.signed).previous : { version, sha256: digestOf(newest) };
    const expected = named?.version === version ? named.sha256 : undefined;
    const file = await source.read(path, LIMITS.rootBytes, true);
    if (!file && expected)
      throw new TufsealError(
        "store",
        `${source.location} lacks ${path}: restore it from a backup, since clients need every version of the root`,
      );
    if (!file) {
      // Another tool's repository may have dropped the roots that are older than its clients.
      host.emit({ type: "warning", message: `${source.location} lacks ${path}, so the copy's roots start after it` });
      break;
    }
    const root = parseDocument(file.bytes, "root", path);
    if (root.signed.version !== version || (expected && expected !== digestOf(root)))
      throw new TufsealError("mismatch", `${path} in ${source.location} is not the root that was published`);
    const chain = new TrustedSet(root, trusted.policy);
    if (next) chain.updateRoot(next.bytes);
    roots.unshift(root);
  }
  return roots;
}

async function addRoles(original: Original, host: Host): Promise<void> {
  const { repository, files } = original;
  const graph = await readGraph(new RoleOverlay(repository), { bins: true, unsigned: true });
  requireIntact(graph.values());
  const addFile = (role: string, { signed, bytes }: Document<Targets>) => {
    if (/[/\\]/.test(role)) throw new TufsealError("refused", `no store can hold a role named ${quoteName(role)}`);
    files.set(rolePath(role, signed.version), bytes);
  };
  const expired: string[] = [];
  for (const [role, node] of graph) {
    const document = claimedBy(node);
    if (!document) throw node.failure;
    if (node.failure) original.unsigned.set(rolePath(role, document.signed.version), node.failure);
    if (isExpired(document.signed, repository.trusted.policy.now)) expired.push(role);
    addFile(role, document);
    addArtifacts(original, document.signed);
  }
  const kinds = recordedCopies(repository);
  const served = hasAliases(kinds) ? await servedTargets(new RoleOverlay(repository), graph) : [];
  for (const { path, target } of aliasesOf(served, kinds)) original.artifacts.set(path, target);
  if (expired.length > 0)
    host.emit({ type: "warning", message: `clients refuse these expired roles: ${expired.slice(0, 10).join(", ")}` });

  // No client asks for a role that is no longer delegated to, but a publisher reads it if it is again.
  const listed = Object.keys(repository.snapshot.signed.meta).map((file) => file.replace(/\.json$/, ""));
  const dropped = listed.filter((role) => role !== "root" && !graph.has(role) && repository.entryOf(role)?.hashes);
  await mapLimited(dropped, DEFAULT_PARALLEL, async (role) => {
    try {
      addFile(role, await repository.listed(role));
    } catch (error) {
      if (!(error instanceof TufsealError)) throw error;
    }
  });
}

function addArtifacts(original: Original, body: Targets): void {
  for (const { key: name, entry } of removalsOf(body)) {
    if (!entry?.hashes.sha256 || !isStored(entry)) continue;
    checkTargetName(name);
    original.optional.set(targetPath(name, entry.hashes.sha256), { name, entry });
  }
  for (const [name, entry] of Object.entries(body.targets)) {
    if (!isStored(entry)) {
      original.unstored++;
      continue;
    }
    checkTargetName(name);
    // A client may ask by any of a target's hashes.
    for (const hash of Object.values(entry.hashes)) original.artifacts.set(targetPath(name, hash), { name, entry });
  }
}
