import { hasIndex } from "../../metadata/release-index.ts";
import { storedTargets } from "../../publish/state/copies.ts";
import { binsOf, type DelegationGraph } from "../../publish/state/graph.ts";
import { formatBytes } from "../../report/text.ts";
import type { Source } from "../../stores/store.ts";
import { isStore } from "../../stores/store.ts";

/** Each release writes its role anew, and each client then downloads it. */
const LARGE_ROLE_BYTES = 1_000_000;
/** Half of what GitHub Pages serves. */
const LARGE_GIT_BYTES = 500_000_000;

/** What still works, and will not for long. */
export async function growthWarnings(source: Source, graph: DelegationGraph, deep = false): Promise<string[]> {
  const warnings: string[] = [];
  for (const [role, { steps, verified }] of graph) {
    if (!verified || steps[0].edge.bin) continue;
    if (binsOf(graph, role).length > 0) {
      if (role !== "targets" && !hasIndex(verified.signed))
        warnings.push(
          `role ${role} has no index of its releases, so each check reads all its bins: add one with "tufseal apply --upgrade"`,
        );
    } else if (verified.bytes.length > LARGE_ROLE_BYTES) {
      const bins = role === "targets" ? "move its targets to a delegation with bins" : "give it bins in the config";
      const size = formatBytes(verified.bytes.length);
      warnings.push(`role ${role} has outgrown a single file (${size}): ${bins}, or retire releases with keep`);
    }
  }
  if (isStore(source) && source.location.startsWith("git+")) {
    // Listing a branch fetches its history, so only a deep status counts old metadata.
    const metadata = deep ? (await source.list("metadata/")).map(({ size }) => size) : [];
    const bytes = [...metadata, ...storedTargets(graph).map(({ entry }) => entry.length)].reduce((a, b) => a + b, 0);
    const cure = `retire releases with keep and run "tufseal gc --artifacts", or move to S3 with "tufseal clone"`;
    if (bytes > LARGE_GIT_BYTES)
      warnings.push(`the branch holds at least ${formatBytes(bytes)}, and GitHub Pages stops at 1 GB: ${cure}`);
  }
  return warnings;
}
