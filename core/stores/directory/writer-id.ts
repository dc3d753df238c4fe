import { createHash, randomBytes } from "node:crypto";
import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { systemCode } from "../../errors.ts";

/** Names the processes whose IDs this one can look up. Another container, or another boot, has another name. */
function processSpace(): string {
  let space = hostname();
  try {
    space += readFileSync("/proc/sys/kernel/random/boot_id", "utf8") + readlinkSync("/proc/self/ns/pid");
  } catch {
    // Without /proc there are no PID namespaces to tell apart.
  }
  return createHash("sha256").update(space).digest("hex").slice(0, 16);
}

export function newWriterId(): string {
  return `${processSpace()}-${process.pid}-${randomBytes(8).toString("hex")}`;
}

/** True only where it is certain. It saves waiting; safety never rests on it. */
export function isDead(writerId: string): boolean {
  const [space, pid] = writerId.split("-");
  if (space !== processSpace() || !(Number(pid) > 0)) return false;
  try {
    process.kill(Number(pid), 0);
    return false;
  } catch (error) {
    return systemCode(error) === "ESRCH";
  }
}
