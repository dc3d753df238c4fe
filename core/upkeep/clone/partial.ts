// A partial clone has all the metadata, and the files of some targets only.
import { quoteName } from "../../artifacts/names.ts";
import { pathMatcher } from "../../artifacts/patterns.ts";
import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { LIMITS } from "../../limits.ts";
import { TIMESTAMP_PATH } from "../../metadata/file-names.ts";
import { isClone } from "../../state/clone-marks.ts";
import type { Store, StorePath } from "../../stores/store.ts";
import type { Signed } from "../../trust/download.ts";
import { folderHint } from "../../trust/listing.ts";
import { clonedPaths, clonedPathsFile } from "../../trust/partial-clone.ts";
import type { Original } from "./original.ts";

/** What the clone is to hold: the paths given, or else its own, or for a new clone those of its source. */
export async function withPaths(
  original: Original,
  dest: Store,
  given: string[] | undefined,
  host: Host,
): Promise<Original> {
  const timestamp = await dest.read(TIMESTAMP_PATH, LIMITS.timestampBytes);
  const paths = given?.length
    ? given
    : await clonedPaths(timestamp ? { source: dest, timestamp } : original.repository);
  if (!paths || paths.includes("**")) return original;
  if (recordOf(paths).length > LIMITS.timestampBytes)
    throw new TufsealError(
      "limit",
      `the paths are over the limit of ${LIMITS.timestampBytes} bytes: use wider patterns`,
    );
  // `gc` would remove the other files there.
  if (timestamp && !(await isClone(dest))) {
    const fix = "copy to an empty place, or leave out paths (--path)";
    throw new TufsealError("refused", `${dest.location} is not a clone, so it must keep all its files: ${fix}`);
  }
  const names = [...original.artifacts.values()].map(({ name }) => name);
  for (const pattern of paths) {
    // No refusal: when all that a pattern matched is revoked, the clone must still learn of that.
    if (names.some(pathMatcher([pattern]))) continue;
    const hint = await folderHint(original.repository, pattern, undefined);
    host.emit({ type: "warning", message: `no stored target matches ${quoteName(pattern)}${hint}` });
  }
  const matches = pathMatcher(paths);
  const held = (all: Map<StorePath, Signed>) => new Map([...all].filter(([, { name }]) => matches(name)));
  return { ...original, paths, artifacts: held(original.artifacts), optional: held(original.optional) };
}

/** After the files and before the swap, so that the record never names more than is there. Gives what it wrote. */
export async function recordPaths(dest: Store, { repository, paths }: Original) {
  const path = clonedPathsFile(repository.timestamp.bytes);
  const [stored, bytes] = [await dest.read(path, LIMITS.timestampBytes), paths && recordOf(paths)];
  if (stored && !bytes) await dest.remove([path]);
  if (!bytes || stored?.bytes.equals(bytes)) return undefined;
  if (await dest.swap(path, bytes, stored?.tag)) return { path, size: bytes.length };
  if ((await dest.read(path, LIMITS.timestampBytes))?.bytes.equals(bytes)) return undefined;
  throw new TufsealError("conflict", `another job is cloning other paths to ${dest.location}: run this job again`);
}

function recordOf(paths: string[]): Buffer {
  return Buffer.from(`${JSON.stringify(paths)}\n`);
}
