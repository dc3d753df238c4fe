import { readdirSync, renameSync, rmdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { backOff } from "../../concurrency.ts";
import { systemCode, TufsealError } from "../../errors.ts";
import { attempt, isAbsent } from "./disk-error.ts";
import type { Staging } from "./staging.ts";
import { isDead } from "./writer-id.ts";

const LOCK = ".tufseal-lock";
/** A holder reads one small file and renames another. One that takes this long is dead or paused. */
const PATIENCE_SECONDS = 2;
const MOST_EVICTIONS = 10;

/**
 * Replaces `file` if `allowed` says so, with no other replacement in between: a compare-and-swap between processes.
 *
 * The lock is a folder that holds the new content, under a name that only this attempt uses. It is taken by renaming a
 * prepared folder onto it, which fails while it is not empty. Renaming the content out is both the write and the release.
 * A lock is broken by deleting that content, so a holder that was only paused has nothing left to rename. Breaking is
 * therefore always safe, and needs no shared clock or process IDs.
 */
export async function replaceIf(
  root: string,
  staging: Staging,
  file: string,
  bytes: Uint8Array,
  allowed: () => boolean,
) {
  const lock = join(root, LOCK);
  for (let evictions = 0; evictions < MOST_EVICTIONS; evictions++) {
    const [prepared, name] = [staging.newPath(), staging.newName()];
    staging.makeFolder(prepared);
    await staging.write(join(prepared, name), bytes);
    await acquire(prepared, lock);
    try {
      if (!allowed()) return false;
      if (attempt(() => renameSync(join(lock, name), file), "ENOENT")) return true;
    } finally {
      evict(lock, [name]);
    }
  }
  throw new TufsealError("store", `cannot write ${file}: other writers keep taking ${lock} from this one`);
}

async function acquire(prepared: string, lock: string): Promise<void> {
  let [holder, since] = ["", process.uptime()];
  // Windows says EPERM where other systems say that the folder is not empty.
  const held = ["ENOTEMPTY", "EEXIST", ...(process.platform === "win32" ? ["EPERM"] : [])];
  for (let tries = 0; !attempt(() => renameSync(prepared, lock), ...held); tries++) {
    const names = holdersOf(lock);
    if (names.join() !== holder) [holder, since] = [names.join(), process.uptime()];
    const waited = process.uptime() - since;
    if (waited > 30 * PATIENCE_SECONDS) throw new TufsealError("store", `cannot take the lock ${lock}`);
    if (waited > PATIENCE_SECONDS || names.every(isDead)) evict(lock, names);
    await backOff(tries, 2, 100);
  }
}

function holdersOf(lock: string): string[] {
  try {
    return readdirSync(lock);
  } catch (error) {
    if (isAbsent(error) || systemCode(error) === "ESTALE") return [];
    throw error;
  }
}

/** Never touches a later holder: its content has another name, and a folder that is not empty cannot be removed. */
function evict(lock: string, names: string[]): void {
  for (const name of names) rmSync(join(lock, name), { recursive: true, force: true });
  attempt(() => rmdirSync(lock), "ENOENT", "ENOTEMPTY", "EEXIST");
}
