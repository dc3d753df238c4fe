import { quoteName } from "../artifacts/names.ts";
import { mapLimited } from "../concurrency.ts";
import { hasCode } from "../errors.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import { extensionOf } from "../metadata/extension.ts";
import { parseTargetPath, rolePath } from "../metadata/file-names.ts";
import { isStored } from "../metadata/target-fields.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Entry, Source, Store } from "../stores/store.ts";
import { checkChunks } from "../trust/download.ts";
import { findTarget } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { type DelegationGraph, readGraph } from "./graph.ts";
import type { Publisher } from "./job.ts";
import { RoleOverlay } from "./role-overlay.ts";

// Some clients ask for a file under another name than the specification's. tufseal stores every file under the
// specification's name, and keeps copies for them. The timestamp records which kinds, so that every job keeps them.

const COPY_KINDS = ["tough", "plain", "unversioned"] as const;
export type CopyKind = (typeof COPY_KINDS)[number];

export interface SignedTarget {
  name: string;
  entry: TargetEntry;
}

/** One further name of a target. */
export interface Alias {
  path: string;
  target: SignedTarget;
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
    tough: nested ? await has(aliasesOf([nested], ["tough"])[0]?.path) : live.root.signed.spec_version === "1.0.0",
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

/** The same, without those that no client gets because another role hides them or no delegation leads to them. */
export async function servedTargets(overlay: RoleOverlay, graph: DelegationGraph): Promise<SignedTarget[]> {
  const served: SignedTarget[] = [];
  const roles = overlay.passingOver();
  for (const name of new Set(storedTargets(graph).map(({ name }) => name))) {
    const found = await findTarget(roles, name);
    if (found) served.push(found);
  }
  return served;
}

export function hasAliases(kinds: readonly CopyKind[]): boolean {
  return kinds.some((kind) => kind !== "unversioned");
}

/**
 * Where these kinds of copies put the targets that are stored, beside the specification's place. `everyHash` adds the
 * names that a target had before it gained SHA-256.
 */
export function aliasesOf(targets: readonly SignedTarget[], kinds: readonly CopyKind[], everyHash = false): Alias[] {
  return targets.flatMap((target) => {
    const { sha256 } = target.entry.hashes;
    const hashes =
      sha256 && !everyHash ? [sha256] : Object.values(target.entry.hashes).filter((one) => /^[0-9a-f]+$/.test(one));
    return isStored(target.entry) ? aliasPaths(target.name, hashes, kinds).map((path) => ({ path, target })) : [];
  });
}

function aliasPaths(name: string, hashes: readonly string[], kinds: readonly CopyKind[]): string[] {
  return [
    ...(kinds.includes("tough") && name.includes("/") ? hashes.map((hash) => `targets/${hash}.${name}`) : []),
    ...(kinds.includes("plain") ? [`targets/${name}`] : []),
  ];
}

/** The files that are further names of a file under the specification's name. Any other may be its owner's own. */
export function aliasesAmong(files: readonly Entry[], kinds: readonly CopyKind[]): { path: string; name: string }[] {
  const paths = new Set(files.map(({ path }) => path));
  return files.flatMap((file) => {
    const { name, hash = "" } = parseTargetPath(file.path) ?? {};
    if (!name) return [];
    return aliasPaths(name, [hash], kinds).flatMap((path) => (paths.has(path) ? { path, name } : []));
  });
}

/** The further names that are missing, or hold other bytes. */
export async function missingCopies(
  live: Repository,
  graph: DelegationGraph,
  isHeld: (name: string) => boolean,
): Promise<string[]> {
  const kinds = recordedCopies(live);
  const aliases = hasAliases(kinds) ? aliasesOf(await servedTargets(new RoleOverlay(live), graph), kinds) : [];
  const problems = await mapLimited(aliases, DEFAULT_PARALLEL, async ({ path, target }) => {
    if (!isHeld(target.name) || (await holdsBytes(live.source, path, target))) return [];
    return [`the copy ${quoteName(path)} is missing or has other bytes: sign or promote its release again`];
  });
  return problems.flat();
}

export function holdsBytes(source: Source, path: string, { name, entry }: SignedTarget): Promise<boolean> {
  return source
    .download(path, (chunks) => checkChunks(chunks, entry, name))
    .then(Boolean, (error: unknown) => (hasCode(error, "mismatch") ? false : Promise.reject(error)));
}
