import { quoteName } from "../../artifacts/names.ts";
import { mapLimited } from "../../concurrency.ts";
import { hasCode } from "../../errors.ts";
import type { TargetEntry } from "../../metadata/documents.ts";
import { extensionOf } from "../../metadata/extension.ts";
import { rolePath } from "../../metadata/file-names.ts";
import { isStored } from "../../metadata/target-fields.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Source, Store } from "../../stores/store.ts";
import { checkChunks } from "../../trust/download.ts";
import type { Repository } from "../../trust/repository.ts";
import type { Publisher } from "../job.ts";
import { type DelegationGraph, readGraph } from "./graph.ts";
import { RoleOverlay } from "./role-overlay.ts";

// Some clients ask for a file under another name than the specification's. tufseal stores every file under the
// specification's name, and keeps copies for them. The timestamp records which kinds, so that every job keeps them.

export const COPY_KINDS = ["tough", "plain", "unversioned"] as const;
export type CopyKind = (typeof COPY_KINDS)[number];

export interface SignedTarget {
  name: string;
  entry: TargetEntry;
}

/** The kinds of copies that the repository has, and those that it will have after this job's write. */
export async function copyKinds({ store, session }: Publisher, live: Repository | undefined) {
  const had = live ? await copiesOf(store, live) : [];
  const asked = session.settings.copies;
  return { had, wanted: asked ? COPY_KINDS.filter((kind) => asked.includes(kind)) : had };
}

/** The kinds of copies that a repository has. They are looked for once, if another tool wrote it. */
export async function copiesOf(store: Store, live: Repository): Promise<CopyKind[]> {
  if (extensionOf(live.timestamp.signed).copies || !isForeign(live)) return recordedCopies(live);
  const targets = storedTargets(await readGraph(new RoleOverlay(live), { bins: true }));
  const has = async (path: string | undefined): Promise<boolean> => !!path && !!(await store.stat(path));
  const nested = targets.find(({ name }) => name.includes("/"));
  const found = {
    // With no folder in any name, only the version that tough writes gives it away.
    tough: nested ? await has(copyPaths("tough", nested)[0]) : live.root.signed.spec_version === "1.0.0",
    plain: !live.root.signed.consistent_snapshot || (await has(targets[0] && `targets/${targets[0].name}`)),
    unversioned: await has(rolePath("snapshot", undefined)),
  };
  return COPY_KINDS.filter((kind) => found[kind]);
}

export function recordedCopies({ timestamp }: Repository): CopyKind[] {
  const { copies = [] } = extensionOf(timestamp.signed);
  return COPY_KINDS.filter((kind) => copies.includes(kind));
}

export function isForeign({ root, timestamp }: Repository): boolean {
  return [root, timestamp].some(({ signed }) => !extensionOf(signed).role);
}

export function storedTargets(graph: DelegationGraph): SignedTarget[] {
  return [...graph.values()].flatMap(({ verified }) =>
    Object.entries(verified?.signed.targets ?? {}).flatMap(([name, entry]) =>
      isStored(entry) ? [{ name, entry }] : [],
    ),
  );
}

/** Where a kind of copy puts a target, beside the specification's place. */
export function copyPaths(kind: CopyKind, { name, entry }: SignedTarget): string[] {
  if (kind === "plain") return [`targets/${name}`];
  const { sha256 } = entry.hashes;
  return kind === "tough" && sha256 && name.includes("/") ? [`targets/${sha256}.${name}`] : [];
}

/** The recorded copies of targets that are missing, or hold other bytes. */
export async function missingCopies(live: Repository, graph: DelegationGraph): Promise<string[]> {
  const kinds = recordedCopies(live);
  const copies = storedTargets(graph).flatMap((target) => {
    return kinds.flatMap((kind) => copyPaths(kind, target)).map((path) => ({ path, target }));
  });
  const problems = await mapLimited(copies, DEFAULT_PARALLEL, async ({ path, target }) => {
    if (await holdsBytes(live.source, path, target)) return [];
    return [`the copy ${quoteName(path)} is missing or has other bytes: store the target's bytes there again`];
  });
  return problems.flat();
}

export function holdsBytes(source: Source, path: string, { name, entry }: SignedTarget): Promise<boolean> {
  return source
    .download(path, (chunks) => checkChunks(chunks, entry, name))
    .then(Boolean, (error: unknown) => (hasCode(error, "mismatch") ? false : Promise.reject(error)));
}
