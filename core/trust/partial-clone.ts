// `clone --path` records its patterns beside the timestamp that it swaps in. The record is unsigned: it explains why a
// file is absent, and never makes one trusted. A clone that has been published to has none.
import { quoteNames } from "../artifacts/names.ts";
import { pathMatcher } from "../artifacts/patterns.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "../metadata/canonical.ts";
import type { Source } from "../stores/store.ts";

interface StoredState {
  source: Source;
  timestamp: { bytes: Buffer };
}

export function clonedPathsFile(timestamp: Buffer): string {
  return `metadata/${sha256(timestamp)}.paths`;
}

/** The patterns whose targets' files a partial clone holds. Undefined for a store that should hold them all. */
export async function clonedPaths(state: StoredState): Promise<string[] | undefined> {
  try {
    const file = await state.source.read(clonedPathsFile(state.timestamp.bytes), LIMITS.timestampBytes);
    const paths: unknown = file && JSON.parse(file.bytes.toString());
    return Array.isArray(paths) && paths.length > 0 && paths.every((one) => typeof one === "string")
      ? paths
      : undefined;
  } catch (error) {
    // Some sites answer every unknown path with a page.
    if (error instanceof SyntaxError || hasCode(error, "limit")) return undefined;
    throw error;
  }
}

/** For a target whose file is absent: throws if the store was never meant to hold it. */
export async function explainByPartialClone(state: StoredState, name: string): Promise<void> {
  const paths = await clonedPaths(state).catch(() => undefined);
  if (!paths || pathMatcher(paths)(name)) return;
  const cause = `${state.source.location} is a partial clone, with the files of ${quoteNames(paths)} only`;
  throw new TufsealError("not-found", `${name} is signed, but ${cause}: clone it again with more paths (--path)`);
}
