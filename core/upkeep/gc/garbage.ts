import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Body, Snapshot } from "../../metadata/documents.ts";
import { digestOf, parseDocument } from "../../metadata/envelope.ts";
import { extensionOf, type VersionRef } from "../../metadata/extension.ts";
import { parseRolePath, rolePath, stagedRootPath, targetPath } from "../../metadata/file-names.ts";
import { readRelatedQueues } from "../../pending/read.ts";
import { matcherOf } from "../../releases/members.ts";
import { removalsOf } from "../../releases/stored.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import { aliasesAmong, recordedCopies } from "../../state/aliases.ts";
import { cloneMarkPath, isCloneMark, replacedSnapshots } from "../../state/clone-marks.ts";
import { claimedBy, readGraph, requireIntact } from "../../state/graph.ts";
import { leaseListPath } from "../../state/lease.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import type { Entry, Store } from "../../stores/store.ts";
import { clonedPaths, clonedPathsFile } from "../../trust/partial-clone.ts";
import type { Repository } from "../../trust/repository.ts";

export interface Garbage {
  metadata: Entry[];
  artifacts: Entry[];
}

/** The files that no client can have needed since `cutoff`, and that no running job can be counting on. */
export async function findGarbage(
  store: Store,
  live: Repository,
  cutoff: Date,
  withArtifacts: boolean,
): Promise<Garbage> {
  // Which snapshot was live before a recovery is not known, so any file may have been in use until then.
  if (Date.parse(extensionOf(live.timestamp.signed).recovered ?? "") > cutoff.getTime())
    return { metadata: [], artifacts: [] };
  requireIntact((await readGraph(new RoleOverlay(live), { bins: true })).values());
  const entries = (await readRelatedQueues(live)).flatMap((queue) => queue.entries);
  const waiting = entries.flatMap((one) => ("documents" in one ? [...one.documents] : []));
  const files = await store.list("metadata/");
  const versions = new Map<string, Set<number>>();
  for await (const { version, meta } of snapshotsInUse(store, live, files, cutoff)) {
    for (const [file, entry] of [...Object.entries(meta), ["snapshot.json", { version }] as const]) {
      versions.set(file, (versions.get(file) ?? new Set<number>()).add(entry.version));
    }
  }
  const inUse = [...versions].flatMap(([file, all]) =>
    [...all].map((version) => ({ role: file.replace(/\.json$/, ""), version })),
  );
  const needed = new Set(inUse.map(({ role, version }) => rolePath(role, version)));
  // Whether a stale change has been made again is told from the version that it built on.
  for (const [role, { signed }] of waiting) needed.add(rolePath(role, extensionOf(signed).previous?.version));
  const isOld = ({ modified }: Entry): boolean => modified <= cutoff;
  const metadata = files.filter((file) => isOld(file) && !needed.has(file.path) && isSuperseded(live, file));
  if (!withArtifacts) return { metadata, artifacts: [] };

  const stored = await store.list("targets/");
  const plain = recordedCopies(live).includes("plain") ? aliasesAmong(stored, ["plain"]) : [];
  const plainPaths = new Set(plain.map(({ path }) => path));
  // Only what is named by a hash is TUF's, with its plain name; anything else in the folder is someone's own.
  const isTufs = ({ path }: Entry): boolean => /(^|\/)[0-9a-f]{64}\./.test(path) || plainPaths.has(path);
  const unused = new Map(stored.filter((file) => isOld(file) && isTufs(file)).map((file) => [file.path, file]));
  const plainOf = new Map(plain.map(({ name, path }) => [name, path]));
  const isHeld = matcherOf({ paths: await clonedPaths(live) });
  const spare = (body: Body | undefined): void => {
    if (body?._type !== "targets") return;
    // A release is promoted with its own content of a name that has moved on.
    const moved = removalsOf(body).flatMap(({ key, entry }) => (entry ? [[key, entry] as const] : []));
    for (const [name, { hashes }] of [...Object.entries(body.targets), ...moved]) {
      if (!isHeld(name)) continue;
      const hashed = Object.values(hashes).flatMap((hash) => [targetPath(name, hash), `targets/${hash}.${name}`]);
      for (const path of [...hashed, plainOf.get(name) ?? ""]) unused.delete(path);
    }
  };
  // Being listed only ever spares a file, so old versions and proposals need no verifying here.
  for (const [, { signed }] of waiting) spare(signed);
  const graph = await readGraph(new RoleOverlay(live), { bins: true, unsigned: true });
  for (const node of graph.values()) spare(claimedBy(node)?.signed);
  const earlier = inUse.filter(({ role, version }) => {
    return role !== "root" && role !== "snapshot" && claimedBy(graph.get(role))?.signed.version !== version;
  });
  await mapLimited(earlier, DEFAULT_PARALLEL, async ({ role, version }) => {
    const file = unused.size > 0 ? await store.read(rolePath(role, version), LIMITS.metadataBytes) : undefined;
    spare(file && parseDocument(file.bytes, "targets", rolePath(role, version)).signed);
  });
  const unreadable = entries.find((one) => "problem" in one);
  if (unreadable && unused.size > 0) {
    const advice = `Restore that file, or drop it with "tufseal reject --expect ${unreadable.digest.slice(0, 16)}"`;
    throw new TufsealError(
      "refused",
      `no artifact is removed, since a pending change may need it: ${unreadable.problem}. ${advice}`,
    );
  }
  return { metadata, artifacts: [...unused.values()] };
}

/** A version above the live one may be a running job's, or carry signatures that a proposal will reuse. */
function isSuperseded(live: Repository, { path, modified }: Entry): boolean {
  const file = parseRolePath(path);
  if (file) {
    const current = file.role === "snapshot" ? live.snapshot.signed : live.entryOf(file.role);
    return file.role !== "root" && file.version < (current?.version ?? 0);
  }
  const { root, sweep } = extensionOf(live.timestamp.signed);
  const current = [
    root && stagedRootPath(root.sha256),
    sweep?.list && leaseListPath(sweep.list),
    cloneMarkPath(live.timestamp.bytes),
    clonedPathsFile(live.timestamp.bytes),
  ];
  // These are written just before the swap that names them, so they get a day whatever the grace period.
  const settled = live.trusted.policy.now.getTime() - modified.getTime() > 86_400_000;
  return (
    (/^metadata\/[0-9a-f]{64}\.(root\.staged|sweep|paths)$/.test(path) || isCloneMark(path)) &&
    settled &&
    !current.includes(path)
  );
}

/** The live snapshot, and each one before it that was replaced after the cutoff. One at a time, since there are many. */
async function* snapshotsInUse(store: Store, live: Repository, files: readonly Entry[], cutoff: Date) {
  const stored = new Map(
    files.flatMap((file) => {
      const { role, version = 0 } = parseRolePath(file.path) ?? {};
      return role === "snapshot" ? [[version, file] as const] : [];
    }),
  );
  const newestFirst = [...stored.keys()].sort((a, b) => b - a);
  const seen = new Set<number>();
  for (let snapshot: Snapshot | undefined = live.snapshot.signed; snapshot; ) {
    const { version: current }: Snapshot = snapshot;
    const named: VersionRef | undefined = extensionOf(snapshot).previous;
    seen.add(current);
    yield snapshot;
    if ((stored.get(current)?.modified ?? cutoff) <= cutoff) break;
    // A clone lacks the versions that were published between two of its runs.
    const version: number | undefined =
      named && stored.has(named.version) ? named.version : newestFirst.find((one) => one < current);
    snapshot = version && version < current ? await readSnapshot(store, version, named) : undefined;
  }
  for (const version of new Set(await replacedSnapshots(store, files, cutoff))) {
    const replaced = seen.has(version) ? undefined : await readSnapshot(store, version);
    if (replaced) yield replaced;
  }
}

async function readSnapshot(store: Store, version: number, named?: VersionRef): Promise<Snapshot | undefined> {
  const path = rolePath("snapshot", version);
  const file = await store.read(path, LIMITS.metadataBytes);
  if (!file) return undefined;
  const snapshot = parseDocument(file.bytes, "snapshot", path);
  if (snapshot.signed.version !== version || (named?.version === version && named.sha256 !== digestOf(snapshot)))
    throw new TufsealError("mismatch", `${path} was altered, so nothing was removed: restore or delete it`);
  return snapshot.signed;
}
