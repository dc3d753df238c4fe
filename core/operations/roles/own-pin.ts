import { dirname, join } from "node:path";
import { isPinned } from "../../config/found.ts";
import { TufsealError } from "../../errors.ts";
import { sha256 } from "../../metadata/canonical.ts";
import type { PinResult } from "../../results.ts";
import type { Session } from "../../session.ts";
import { pinnedFile, readPinMove, rootKeysDiffer, writePin } from "../../trust/move-pin.ts";

/**
 * After a write that may have changed root's keys: the new pin, if they differ from the pin's. A replaced key could still
 * sign a root that the old pin accepts, so the project's own pinned file moves with them.
 */
export async function followRootKeys(session: Session): Promise<PinResult | undefined> {
  const reader = { ...session, source: () => session.store() };
  try {
    const move = await readPinMove(reader, { acceptExpired: true });
    const { root } = move.repository;
    if (!rootKeysDiffer(move.pinned, root)) return undefined;
    const named = pinnedFile(session, move);
    const file = named && isProjectsOwn(session, named) ? named : undefined;
    if (file) await writePin(reader, file, move);
    return { from: move.pinned.signed.version, version: root.signed.version, rootSha256: sha256(root.bytes), file };
  } catch (error) {
    if (!(error instanceof TufsealError)) throw error;
    const advice = 'Do not repeat the change: once that is mended, run "tufseal pin"';
    throw new TufsealError(error.code, `the root is published, but the pin has not moved: ${error.message}. ${advice}`);
  }
}

/** The config's pin, unless its name says which version it holds. */
function isProjectsOwn({ hasConfig, asked, configFile }: Session, file: string): boolean {
  const isConfigs = !isPinned(asked) || file === join(dirname(configFile), "root.json");
  return hasConfig && isConfigs && !/(^|[\\/])\d+\.root\.json$/.test(file);
}
