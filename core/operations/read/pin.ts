import { sha256 } from "../../metadata/canonical.ts";
import type { PinResult } from "../../results.ts";
import type { Session } from "../../session.ts";
import { pinnedFile, readPinMove, writePin } from "../../trust/move-pin.ts";

/** Moves a pinned file to the newest root. A pin of another kind has no file, so its owner gets the hash to pin. */
export async function pin(session: Session): Promise<PinResult> {
  const move = await readPinMove(session);
  const { root } = move.repository;
  const from = move.pinned.signed.version;
  const file = root.signed.version > from ? pinnedFile(session, move) : undefined;
  if (file) await writePin(session, file, move);
  return { from, version: root.signed.version, rootSha256: sha256(root.bytes), file };
}
