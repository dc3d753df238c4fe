import { LIMITS } from "../limits.ts";
import type { Document, Snapshot } from "../metadata/documents.ts";
import { digestOf, parseDocument } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import { rolePath, TIMESTAMP_PATH } from "../metadata/file-names.ts";
import type { Publisher } from "../state/job.ts";
import { readLive } from "../state/live.ts";

/**
 * Whether a swap that seemed to fail published `ours` after all: its reply was lost, and other jobs built on it before
 * this one could look. Replaying it would undo what they did to it, such as a revocation.
 */
export async function landedUnseen(publisher: Publisher, ours: Document<Snapshot>): Promise<boolean> {
  if (!publisher.store.mayHaveLanded?.(TIMESTAMP_PATH)) return false;
  let snapshot = (await readLive(publisher)).snapshot;
  while (snapshot.signed.version > ours.signed.version) {
    const { previous } = extensionOf(snapshot.signed);
    if (!previous) return false;
    const path = rolePath("snapshot", previous.version);
    const file = await publisher.store.read(path, LIMITS.metadataBytes);
    if (!file) return false;
    snapshot = parseDocument(file.bytes, "snapshot", path);
    if (digestOf(snapshot) !== previous.sha256) return false;
  }
  return digestOf(snapshot) === digestOf(ours);
}
