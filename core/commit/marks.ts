// What a commit owes to the watermarks and to this machine's memory, before its swap and after it.
import { hasCode, TufsealError } from "../errors.ts";
import type { Publisher } from "../state/job.ts";
import { memoryOf } from "../state/memory.ts";
import { againstMemory, againstWatermarks, refuseRollback } from "../state/rollback.ts";
import { allOf, raiseWatermarks, type Watermarks } from "../state/watermark.ts";
import type { RepositoryState } from "../trust/history.ts";
import { remember } from "../trust/memory.ts";
import type { RoleFile } from "./role-files.ts";

/** A mark detects a fork only against the version just before, so it must not fall two behind. A new key's starts here. */
export async function markLive(publisher: Publisher, watermarks: Watermarks, live: RepositoryState): Promise<void> {
  await Promise.all(allOf(watermarks).map((watermark) => watermark.read({ once: true })));
  refuseRollback(publisher, againstWatermarks(publisher, allOf(watermarks), live));
  await raiseWatermarks(publisher, watermarks, live);
}

/** Whether a job has published since `live` was read. The swap would not tell, if the store has been put back since. */
export async function isOvertaken(
  publisher: Publisher,
  watermarks: Watermarks,
  live: RepositoryState,
): Promise<boolean> {
  await Promise.all(allOf(watermarks).map((watermark) => watermark.read()));
  const found = [
    ...againstWatermarks(publisher, allOf(watermarks), live),
    ...againstMemory(publisher, [memoryOf(publisher, live)], live),
  ];
  for (const { digest } of found) publisher.contradicting.add(digest);
  return found.length > 0;
}

/** The roles are kept for `recover`, which learns from them what a backup lacks. */
export async function markPublished(
  publisher: Publisher,
  watermarks: Watermarks,
  state: RepositoryState,
  roles: readonly RoleFile[],
): Promise<void> {
  const memory = memoryOf(publisher, state);
  for (const { role, document } of roles) if (role !== "root") memory?.save(role, document.bytes);
  if (memory) remember(memory, state);
  await raiseWatermarks(publisher, watermarks, state).catch((error: unknown) => {
    if (!hasCode(error, "vault")) throw error;
    const advice = 'Once that is mended, "tufseal refresh" raises it, in place of a second run of this job';
    throw new TufsealError("vault", `the watermark was not raised: ${error.message}. ${advice}`);
  });
}
