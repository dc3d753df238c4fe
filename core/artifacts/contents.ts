import { closeSync, openSync, readSync } from "node:fs";
import { dirname } from "node:path";
import { TufsealError } from "../errors.ts";
import { FilePatterns, pathFrom } from "./exclusions.ts";
import type { FoundFile } from "./expand.ts";
import { quoteName, quoteNames, someOf } from "./names.ts";
import type { OmissionListener } from "./omissions.ts";
import { isVersionControl, secretKind } from "./secrets.ts";

/** How much of each file is looked at. Key files are far smaller. */
const START_BYTES = 32 * 1024;
/** Files that were read whole stay in memory up to this total, so that they need not be opened again. */
const KEPT_BYTES = 64 * 1024 * 1024;

/** Git LFS takes no larger file for a pointer. */
const LARGEST_LFS_POINTER = 1024;
const LFS_POINTER = /^version https:\/\/(git-lfs|hawser)\.github\.com\/spec\/v1\r?\n(ext-.*\r?\n)*oid sha256:/;

/**
 * Refuses secrets, and Git LFS pointers. Naming a file is no consent, since a shell turns `dist/*` into names. Gives the
 * bytes of the files that it read whole.
 */
export function checkContents(
  files: readonly FoundFile[],
  allowSecret: readonly string[],
  { cwd, emit }: OmissionListener,
): Map<string, Buffer> {
  const allowed = new FilePatterns(allowSecret, cwd);
  const total = files.reduce((sum, { stats }) => sum + (stats.size < START_BYTES ? stats.size : 0), 0);
  // A release may have thousands of files, and a buffer for each is half the cost.
  const buffer = Buffer.allocUnsafeSlow(Math.min(total, KEPT_BYTES) + START_BYTES);
  const whole = new Map<string, Buffer>();
  let kept = 0;
  const secrets = new Set<string>();
  const pointers = new Set<string>();
  for (const { file, real, relative, stats } of files) {
    let path = pathFrom(cwd, file);
    const start = readStart(file, buffer.subarray(kept, kept + START_BYTES));
    if (start?.length === stats.size && stats.size < START_BYTES && kept + stats.size <= KEPT_BYTES) {
      whole.set(file, start);
      kept += stats.size;
    }
    if (start && start.length < LARGEST_LFS_POINTER && LFS_POINTER.test(start.toString("latin1"))) pointers.add(path);
    const kind = secretKind(real && real !== file ? [path, pathFrom(cwd, real)] : [path], start ?? Buffer.of());
    if (!kind || allowed.has(file, relative) || allowed.has(file, path)) continue;
    while (isVersionControl(dirname(path))) path = dirname(path);
    secrets.add(`${quoteName(path)} (${kind})`);
  }
  if (secrets.size > 0) {
    throw new TufsealError(
      "refused",
      `this would publish what looks secret: ${someOf([...secrets], 50)}. ` +
        "Leave each out (--exclude PATTERN), or if it is meant to be public, allow it (--allow-secret PATTERN)",
    );
  }
  if (pointers.size > 0) {
    throw new TufsealError(
      "refused",
      `this would publish a Git LFS pointer in place of ${quoteNames([...pointers])}. ` +
        'Check out with Git LFS, or run "git lfs pull", before the build',
    );
  }
  for (const pattern of allowed.unused())
    emit?.({ type: "warning", message: `${quoteName(pattern)} is allowed, but matches nothing that looks secret` });
  return whole;
}

function readStart(file: string, buffer: Buffer): Buffer | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, "r");
    return buffer.subarray(0, readSync(descriptor, buffer, 0, buffer.length, 0));
  } catch {
    // What cannot be read cannot be published either, and hashing it says why.
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
