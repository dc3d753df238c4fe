import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { quoteName } from "../../artifacts/names.ts";
import { TufsealError } from "../../errors.ts";
import { readSavedCheckpoint, verifierKey } from "../../history/checkpoint.ts";
import { filterOf } from "../../history/filter.ts";
import { unlessLost } from "../../history/past-state.ts";
import { openHistory } from "../../history/read.ts";
import { requireNoLoss, verifyLog } from "../../history/verify.ts";
import { formerNamesOf } from "../../metadata/former-names.ts";
import { breaksOf } from "../../report/log.ts";
import type { LogResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { folderHint } from "../../trust/listing.ts";
import type { Repository } from "../../trust/repository.ts";
import { writeNamedFile } from "../../whole-file.ts";

export async function log(
  session: Session,
  { verify, checkpoint: named, role, ...asked }: Input<"log">,
): Promise<LogResult> {
  const { host } = session;
  const filter = filterOf({ ...asked, roles: role }, host.now());
  const file = named && resolve(host.cwd, named);
  const saved = file && existsSync(file) ? await readSavedCheckpoint(file) : undefined;
  const verifies = Boolean(verify || file);
  const history = await openHistory(session, { strict: verifies });
  for (const entry of verifies ? await verifyLog(history, saved) : [])
    for (const words of breaksOf(entry)) host.emit({ type: "warning", message: `entry ${entry.index}: ${words}` });
  // Otherwise a list that lacks entries would look whole.
  if (!verifies && history.listing?.key)
    await requireNoLoss(history).catch((error: unknown) => {
      if (!(error instanceof TufsealError)) throw error;
      host.emit({ type: "warning", message: error.message });
    });
  filter.roles &&= await withFormerNames(history.live, filter.roles);
  // A job that only verifies should not have to read, or print, years of entries.
  const lists = !verifies || Object.values(filter).some((value) => value !== undefined);
  const [listed, lag] = [lists ? await history.entries(filter) : { entries: [] }, await history.lag()];
  for (const pattern of listed.entries.length > 0 ? [] : (filter.paths ?? [])) {
    const hint = await folderHint(history.live, pattern, undefined);
    if (hint) host.emit({ type: "warning", message: `no change matches ${quoteName(pattern)}${hint}` });
  }
  const { checkpoint, listing } = history;
  if (file && checkpoint) writeNamedFile(file, checkpoint.bytes.toString());
  const origin = checkpoint?.origin ?? listing?.origin;
  const about = lag && origin && listing?.key && { origin, key: verifierKey(origin, listing.key), ...lag };
  return { ...listed, ...(about && { log: about }), ...(verifies && { verified: { from: saved?.size ?? 0 } }) };
}

/** Entries keep the name that a role had then. */
async function withFormerNames(live: Repository, roles: readonly string[]): Promise<string[]> {
  const files = await Promise.all(roles.map((role) => live.listed(role).catch(unlessLost)));
  return [...roles, ...files.flatMap((file) => (file ? formerNamesOf(file.signed) : []))];
}
