import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { sameJson } from "../../metadata/canonical.ts";
import type { Document, Targets } from "../../metadata/documents.ts";
import { rolePath, targetPath } from "../../metadata/file-names.ts";
import { asCount, asObject } from "../../metadata/lenient.ts";
import { isStored } from "../../metadata/target-fields.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Store } from "../../stores/store.ts";
import type { Repository } from "../../trust/repository.ts";
import type { Publisher } from "../job.ts";
import { type CopyKind, copyKinds, copyPaths, isForeign, type SignedTarget, storedTargets } from "../state/copies.ts";
import { claimedBy, type DelegationGraph, readGraph } from "../state/graph.ts";
import type { RoleDraft } from "../state/required-signers.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import { copyArtifact, transferArtifact } from "./artifact-copy.ts";

/** Stores what clients will ask for once these roles are live. Gives the kinds of copies for the timestamp to record. */
export async function copyBeforeSwap(
  publisher: Publisher,
  live: Repository | undefined,
  roles: readonly RoleDraft[],
): Promise<CopyKind[] | undefined> {
  const { had, wanted: kinds } = await copyKinds(publisher, live);
  if (!live) return kinds.length > 0 ? kinds : undefined;
  const overlay = new RoleOverlay(live);
  const wholeGraph = () => readGraph(overlay, { bins: true });
  if (!live.root.signed.consistent_snapshot) await copyToConsistentNames(publisher, live, await wholeGraph());
  const added = kinds.filter((kind) => !had.includes(kind));
  if (added.length > 0) await copyTargets(publisher, live, storedTargets(await wholeGraph()), added);
  for (const { role, document } of kinds.some((kind) => kind !== "unversioned") ? roles : []) {
    if (document.signed._type !== "targets") continue;
    const before = ((await overlay.latest(role))?.signed as Targets | undefined)?.targets ?? {};
    const fresh = Object.entries(document.signed.targets).flatMap(([name, entry]) => {
      return isStored(entry) && !sameJson(before[name]?.hashes, entry.hashes) ? [{ name, entry }] : [];
    });
    await copyTargets(publisher, live, fresh, kinds);
  }
  // An empty list keeps the next job from looking again.
  return kinds.length > 0 || had.length > 0 || isForeign(live) ? kinds : undefined;
}

/** Clients read a new root first, and from then on ask for versioned roles and hashed targets. */
async function copyToConsistentNames(publisher: Publisher, live: Repository, graph: DelegationGraph): Promise<void> {
  const { store } = publisher;
  for (const [role, node] of graph) {
    const document = claimedBy(node);
    if (!document) continue;
    const path = rolePath(role, document.signed.version);
    if (!(await store.create(path, document.bytes))) await overwrite(store, path, document.bytes);
  }
  await mapLimited(storedTargets(graph), DEFAULT_PARALLEL, async (target) => {
    for (const hash of Object.values(target.entry.hashes).filter((one) => /^[0-9a-f]+$/.test(one)))
      await transferArtifact(publisher, live, target, targetPath(target.name, hash));
  });
}

async function copyTargets(
  publisher: Publisher,
  live: Repository,
  targets: readonly SignedTarget[],
  kinds: readonly CopyKind[],
): Promise<void> {
  await mapLimited(targets, publisher.session.settings.parallel ?? DEFAULT_PARALLEL, async (target) => {
    for (const path of kinds.flatMap((kind) => copyPaths(kind, target)))
      await copyArtifact(publisher, live, target, path);
  });
}

/**
 * Brings `ROLE.json` up to date. The snapshot goes last, so one that is behind `before` shows that a job died here, and
 * then every role is copied.
 */
export async function copyUnversioned(
  { store }: Publisher,
  before: Repository | undefined,
  published: readonly { role: string; document: Document }[],
): Promise<void> {
  const documents = new Map<string, Document>();
  const copied = before && (await store.read(rolePath("snapshot", undefined), LIMITS.metadataBytes));
  if (before && !copied?.bytes.equals(before.snapshot.bytes)) {
    for (const [role, { verified }] of await readGraph(new RoleOverlay(before), { bins: true }))
      if (verified) documents.set(role, verified);
    documents.set("root", before.root).set("snapshot", before.snapshot);
  }
  for (const { role, document } of published) documents.set(role, document);
  const inOrder = [...documents].sort(([a], [b]) => Number(a === "snapshot") - Number(b === "snapshot"));
  for (const [role, { bytes, signed }] of inOrder)
    await overwrite(store, rolePath(role, undefined), bytes, signed.version);
}

/** Leaves a later version, which a faster job wrote, as it is. */
async function overwrite(store: Store, path: string, bytes: Buffer, version = Infinity): Promise<void> {
  for (let attempt = 0; attempt < 5; attempt++) {
    const file = await store.read(path, LIMITS.metadataBytes);
    if (file && (file.bytes.equals(bytes) || versionIn(file.bytes) > version)) return;
    if (await store.swap(path, bytes, file?.tag)) return;
  }
  throw new TufsealError("store", `${path} keeps changing while it is written: run "tufseal refresh" later`);
}

function versionIn(bytes: Buffer): number {
  try {
    return asCount(asObject(asObject(JSON.parse(bytes.toString())).signed).version) ?? 0;
  } catch {
    return 0;
  }
}
