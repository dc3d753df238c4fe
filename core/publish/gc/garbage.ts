import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Body, Document, Snapshot, Targets } from "../../metadata/documents.ts";
import { digestOf, parseDocument } from "../../metadata/envelope.ts";
import { extensionOf } from "../../metadata/extension.ts";
import { parseRolePath, parseTargetPath, rolePath, stagedRootPath, targetPath } from "../../metadata/file-names.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Entry, Store } from "../../stores/store.ts";
import type { Repository } from "../../trust/repository.ts";
import { readRelatedQueues } from "../pending/read.ts";
import { cloneMarkPath, isCloneMark, replacedSnapshots } from "../state/clone-marks.ts";
import { aliasesAmong, recordedCopies } from "../state/copies.ts";
import { claimedBy, readGraph, requireIntact } from "../state/graph.ts";
import { leaseListPath } from "../state/lease.ts";
import { RoleOverlay } from "../state/role-overlay.ts";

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
  const waiting = (await readRelatedQueues(live)).flatMap(({ entries }) =>
    entries.flatMap((one) => ("documents" in one ? [...one.documents] : [])),
  );
  const files = await store.list("metadata/");
  const roles = new Map<string, number[]>();
  const needed = new Set<string>();
  for (const { signed } of await snapshotsInUse(store, live, files, cutoff)) {
    needed.add(rolePath("snapshot", signed.version));
    for (const [file, { version }] of Object.entries(signed.meta)) {
      const role = file.replace(/\.json$/, "");
      if (role === "root" || needed.has(rolePath(role, version))) continue;
      needed.add(rolePath(role, version));
      roles.set(role, [...(roles.get(role) ?? []), version]);
    }
  }
  // Whether a stale change has been made again is told from the version that it built on.
  for (const [role, { signed }] of waiting) needed.add(rolePath(role, extensionOf(signed).previous?.version));
  const isOld = ({ modified }: Entry): boolean => modified <= cutoff;
  const metadata = files.filter((file) => isOld(file) && !needed.has(file.path) && isSuperseded(live, file));
  if (!withArtifacts) return { metadata, artifacts: [] };

  const named = await artifactsNamed(
    store,
    live,
    roles,
    waiting.map(([, { signed }]) => signed),
  );
  const stored = await store.list("targets/");
  const names = new Set([...named].map((path) => parseTargetPath(path)?.name));
  const plain = recordedCopies(live).includes("plain") ? aliasesAmong(stored, ["plain"]) : [];
  const unusedPlain = new Set(plain.filter(({ name }) => !names.has(name)).map(({ path }) => path));
  const artifacts = stored.filter((file) => {
    // Only what is named by a hash is TUF's, with its plain name; anything else in the folder is someone's own.
    const isTufs = /(^|\/)[0-9a-f]{64}\./.test(file.path) || unusedPlain.has(file.path);
    return isOld(file) && !named.has(file.path) && isTufs;
  });
  return { metadata, artifacts };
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
  ];
  // These are written just before the swap that names them, so they get a day whatever the grace period.
  const settled = live.trusted.policy.now.getTime() - modified.getTime() > 86_400_000;
  return (
    (/^metadata\/[0-9a-f]{64}\.(root\.staged|sweep)$/.test(path) || isCloneMark(path)) &&
    settled &&
    !current.includes(path)
  );
}

/** The live snapshot, and each one before it that was replaced after the cutoff. */
async function snapshotsInUse(store: Store, live: Repository, files: readonly Entry[], cutoff: Date) {
  const stored = new Map(
    files.flatMap((file) => {
      const { role, version = 0 } = parseRolePath(file.path) ?? {};
      return role === "snapshot" ? [[version, file] as const] : [];
    }),
  );
  const newestFirst = [...stored.keys()].sort((a, b) => b - a);
  const snapshots: Document<Snapshot>[] = [live.snapshot];
  for (const { signed } of snapshots) {
    if ((stored.get(signed.version)?.modified ?? cutoff) <= cutoff) break;
    const named = extensionOf(signed).previous;
    // A clone lacks the versions that were published between two of its runs.
    const version =
      named && stored.has(named.version) ? named.version : newestFirst.find((one) => one < signed.version);
    const previous = version && version < signed.version && (await readSnapshot(store, version, named));
    if (!previous) break;
    snapshots.push(previous);
  }
  for (const version of await replacedSnapshots(store, files, cutoff)) {
    const replaced =
      !snapshots.some(({ signed }) => signed.version === version) && (await readSnapshot(store, version));
    if (replaced) snapshots.push(replaced);
  }
  return snapshots;
}

async function readSnapshot(store: Store, version: number, named?: { version: number; sha256: string }) {
  const path = rolePath("snapshot", version);
  const file = await store.read(path, LIMITS.metadataBytes);
  if (!file) return undefined;
  const snapshot = parseDocument(file.bytes, "snapshot", path);
  if (snapshot.signed.version !== version || (named?.version === version && named.sha256 !== digestOf(snapshot)))
    throw new TufsealError("mismatch", `${path} was altered, so nothing was removed: restore or delete it`);
  return snapshot;
}

/** Being listed only ever spares a file, so old versions and proposals need no verifying here. */
async function artifactsNamed(
  store: Store,
  live: Repository,
  roles: ReadonlyMap<string, number[]>,
  waiting: readonly Body[],
): Promise<Set<string>> {
  const named = new Set<string>();
  const spare = ({ targets }: Targets): void => {
    for (const [name, { hashes }] of Object.entries(targets)) {
      for (const hash of Object.values(hashes)) named.add(targetPath(name, hash)).add(`targets/${hash}.${name}`);
    }
  };
  for (const body of waiting) if (body._type === "targets") spare(body);
  const graph = await readGraph(new RoleOverlay(live), { bins: true, unsigned: true });
  const versions = [...roles].flatMap(([role, all]) => all.map((version) => ({ role, version })));
  await mapLimited(versions, DEFAULT_PARALLEL, async ({ role, version }) => {
    const current = live.entryOf(role)?.version === version ? claimedBy(graph.get(role)) : undefined;
    const file = current ? undefined : await store.read(rolePath(role, version), LIMITS.metadataBytes);
    const document = current ?? (file && parseDocument(file.bytes, "targets", rolePath(role, version)));
    if (document) spare(document.signed);
  });
  return named;
}
