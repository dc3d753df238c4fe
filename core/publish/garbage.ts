import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Document, Snapshot, Targets } from "../metadata/documents.ts";
import { digestOf, parseDocument } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import { parseRolePath, rolePath, stagedRootPath, targetPath } from "../metadata/file-names.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Entry, Store } from "../stores/store.ts";
import type { Repository } from "../trust/repository.ts";
import { queuedRoles, readQueues } from "./pending/queue.ts";
import { requireIntact, survey } from "./survey.ts";
import { sweepListPath } from "./sweep.ts";
import { View } from "./view.ts";

export interface Garbage {
  metadata: Entry[];
  artifacts: Entry[];
}

/** The files that no client can have needed since `cutoff`, and that no running job can be counting on. */
export async function findGarbage(
  store: Store,
  base: Repository,
  cutoff: Date,
  withArtifacts: boolean,
): Promise<Garbage> {
  requireIntact(await survey(new View(base), { bins: true }));
  const files = await store.list("metadata/");
  const roles = new Map<string, number[]>();
  const needed = new Set<string>();
  for (const { signed } of await snapshotsInUse(store, base, files, cutoff)) {
    needed.add(rolePath("snapshot", signed.version));
    for (const [file, { version }] of Object.entries(signed.meta)) {
      const role = file.replace(/\.json$/, "");
      if (role === "root" || needed.has(rolePath(role, version))) continue;
      needed.add(rolePath(role, version));
      roles.set(role, [...(roles.get(role) ?? []), version]);
    }
  }
  const isOld = ({ modified }: Entry): boolean => modified <= cutoff;
  const metadata = files.filter((file) => isOld(file) && !needed.has(file.path) && isSuperseded(base, file));
  if (!withArtifacts) return { metadata, artifacts: [] };

  const named = await artifactsNamed(store, base, roles);
  const artifacts = (await store.list("targets/")).filter((file) => {
    // Only what is named by a hash is TUF's; anything else in the folder is someone's own.
    return isOld(file) && !named.has(file.path) && /(^|\/)[0-9a-f]{64}\./.test(file.path);
  });
  return { metadata, artifacts };
}

/** A version above the live one may be a running job's, or carry signatures that a proposal will reuse. */
function isSuperseded(base: Repository, { path, modified }: Entry): boolean {
  const file = parseRolePath(path);
  if (file) {
    const live = file.role === "snapshot" ? base.snapshot.signed : base.entryOf(file.role);
    return file.role !== "root" && file.version < (live?.version ?? 0);
  }
  const { root, sweep } = extensionOf(base.timestamp.signed);
  const current = [root && stagedRootPath(root.sha256), sweep?.list && sweepListPath(sweep.list)];
  // These are written just before the swap that names them, so they get a day whatever the grace period.
  const settled = base.trusted.policy.now.getTime() - modified.getTime() > 86_400_000;
  return /^metadata\/[0-9a-f]{64}\.(root\.staged|sweep)$/.test(path) && settled && !current.includes(path);
}

/** The live snapshot, and each one before it that was replaced after the cutoff. */
async function snapshotsInUse(store: Store, base: Repository, files: readonly Entry[], cutoff: Date) {
  const stored = new Map(
    files.flatMap((file) => {
      const { role, version = 0 } = parseRolePath(file.path) ?? {};
      return role === "snapshot" ? [[version, file] as const] : [];
    }),
  );
  const newestFirst = [...stored.keys()].sort((a, b) => b - a);
  const snapshots: Document<Snapshot>[] = [base.snapshot];
  for (const { signed } of snapshots) {
    if ((stored.get(signed.version)?.modified ?? cutoff) <= cutoff) break;
    const named = extensionOf(signed).previous;
    const version = named?.version ?? newestFirst.find((one) => one < signed.version) ?? 0;
    const file =
      version < signed.version ? await store.read(rolePath("snapshot", version), LIMITS.metadataBytes) : undefined;
    if (!file) break;
    const previous = parseDocument(file.bytes, "snapshot", rolePath("snapshot", version));
    if (previous.signed.version !== version || (named && named.sha256 !== digestOf(previous))) {
      throw new TufsealError(
        "mismatch",
        `${rolePath("snapshot", version)} was altered, so nothing was removed: restore or delete it`,
      );
    }
    snapshots.push(previous);
  }
  return snapshots;
}

/** Being listed only ever spares a file, so old versions and proposals need no verifying here. */
async function artifactsNamed(
  store: Store,
  base: Repository,
  roles: ReadonlyMap<string, number[]>,
): Promise<Set<string>> {
  const named = new Set<string>();
  const spare = ({ targets }: Targets): void => {
    for (const [name, { hashes }] of Object.entries(targets)) {
      for (const hash of Object.values(hashes)) named.add(targetPath(name, hash)).add(`targets/${hash}.${name}`);
    }
  };
  for (const { entries } of await readQueues(store, await queuedRoles(store))) {
    for (const { signed } of entries.flatMap((entry) => ("documents" in entry ? [...entry.documents.values()] : []))) {
      if (signed._type === "targets") spare(signed);
    }
  }
  const graph = await survey(new View(base), { bins: true, unsigned: true });
  const versions = [...roles].flatMap(([role, all]) => all.map((version) => ({ role, version })));
  await mapLimited(versions, DEFAULT_PARALLEL, async ({ role, version }) => {
    const live = base.entryOf(role)?.version === version ? graph.get(role)?.document : undefined;
    const file = live ? undefined : await store.read(rolePath(role, version), LIMITS.metadataBytes);
    const document = live ?? (file && parseDocument(file.bytes, "targets", rolePath(role, version)));
    if (document) spare(document.signed);
  });
  return named;
}
