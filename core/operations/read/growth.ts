import { hasIndex } from "../../metadata/release-index.ts";
import { formatBytes } from "../../report/text.ts";
import { binsOf, type DelegationGraph } from "../../state/graph.ts";

/** Each release writes its role anew, and each client then downloads it. */
const LARGE_ROLE_BYTES = 1_000_000;

/** What still works, and will not for long. */
export function growthWarnings(graph: DelegationGraph): string[] {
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
      warnings.push(`role ${role} has outgrown a single file (${size}): ${bins}, or prune releases with keep`);
    }
  }
  return warnings;
}
