import { LIMITS } from "../limits.ts";
import { parseDocument } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import { rolePath } from "../metadata/file-names.ts";
import { isRoleFault } from "../state/role-overlay.ts";
import type { Repository } from "../trust/repository.ts";

const SNAPSHOTS_READ = 100;

/**
 * The version of a role that was published before its present one. Any between the two is that of a job that died. The
 * earlier snapshots are not verified, so this is a hint. Undefined where they do not reach back that far.
 */
export async function versionListedBefore(live: Repository, role: string): Promise<number | undefined> {
  let snapshot = live.snapshot.signed;
  for (let read = 0; read < SNAPSHOTS_READ; read++) {
    const { previous } = extensionOf(snapshot);
    if (!previous) return undefined;
    try {
      const file = await live.source.read(rolePath("snapshot", previous.version), LIMITS.metadataBytes);
      if (!file) return undefined;
      snapshot = parseDocument(file.bytes, "snapshot", "an earlier snapshot").signed;
    } catch (error) {
      if (isRoleFault(error)) return undefined;
      throw error;
    }
    const version = snapshot.meta[`${role}.json`]?.version;
    if (version !== live.versionOf(role)) return version;
  }
  return undefined;
}
