import { quoteName } from "../../artifacts/names.ts";
import { LIMITS } from "../../limits.ts";
import { edgesFor } from "../../metadata/delegations.ts";
import { exampleName } from "../../metadata/glob.ts";
import { readGraph } from "../../state/graph.ts";
import type { RoleOverlay } from "../../state/role-overlay.ts";
import { ownerOf } from "../../trust/lookup.ts";

/** One line for each role that clients give up before, tried with a name from its first path. */
export async function beyondLookupLimit(overlay: RoleOverlay): Promise<string[]> {
  const named = [...(await readGraph(overlay))].filter(([, { steps }]) => steps[0].edge.paths?.length);
  if (named.length < LIMITS.rolesPerLookup) return [];
  const problems: string[] = [];
  for (const [role, { steps, verified }] of named) {
    const name = exampleName(steps[0].edge.paths?.[0]);
    const { visited, complete } = await overlay.lookUp(name);
    const spread = verified && edgesFor(verified.signed, name).some(({ bin }) => bin);
    if (complete || visited.some(({ step }) => ownerOf(step) === role && (!spread || step.edge.bin))) continue;
    const limit = `a look-up visits at most ${LIMITS.rolesPerLookup} delegated roles`;
    problems.push(
      `clients never reach role ${role} for a name such as ${quoteName(name)}, since ${limit}: narrow the paths of the roles before it`,
    );
  }
  return problems;
}
