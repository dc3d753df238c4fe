import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Document } from "../metadata/documents.ts";
import { rolePath, targetPath } from "../metadata/file-names.ts";
import { asCount, asObject } from "../metadata/lenient.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { storedTargets } from "../state/aliases.ts";
import { claimedBy, readGraph } from "../state/graph.ts";
import type { Publisher } from "../state/job.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import type { Store } from "../stores/store.ts";
import type { Repository } from "../trust/repository.ts";
import { transferArtifact } from "./artifact-copy.ts";

/** Clients read a new root first, and from then on ask for versioned roles and hashed targets. */
export async function copyToConsistentNames(publisher: Publisher, live: Repository): Promise<void> {
  const graph = await readGraph(new RoleOverlay(live), { bins: true });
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
