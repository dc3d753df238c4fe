// A change of trust may take targets away, as `--empty` and `--strand` do. Their promoted copies must not outlive them.
import { quoteNames } from "../artifacts/names.ts";
import { Edits } from "../releases/edits.ts";
import type { WriteResult } from "../results.ts";
import { rolesAt } from "../roles/planned-change.ts";
import type { Publisher } from "../state/job.ts";
import { orphanedCopies, orphanProblems } from "../state/orphans.ts";
import { chainOf, type Found } from "../trust/lookup.ts";
import { withinReach } from "./promoted-copies.ts";
import { publish } from "./publish.ts";

/** Removes the orphaned copies that this job's keys can, and names the rest in `problems`. It records nothing, as the change did not. */
export async function removeOrphanedCopies(publisher: Publisher): Promise<WriteResult> {
  let [removed, left]: [Found[], Found[]] = [[], []];
  const result = await publish(publisher, async ({ overlay }) => {
    ({ copies: removed, left } = await withinReach(publisher.keyring, await orphanedCopies(overlay), true));
    const edits = new Edits();
    for (const { name, step } of removed) edits.put(step, name, undefined);
    return {
      message: "Remove promoted copies of withdrawn targets",
      roles: rolesAt(edits.steps),
      targets: removed.map(({ name, step }) => ({ name, roles: chainOf(step) })),
      withdraws: true,
      changes: async () => edits.list,
    };
  });
  if (result.outcome === "published") {
    const message = `these promoted copies went with their originals: ${quoteNames(removed.map(({ name }) => name))}`;
    publisher.host.emit({ type: "warning", message });
  }
  const served = result.outcome === "parked" ? [...removed, ...left] : left;
  return { ...result, problems: [...orphanProblems(served), ...(result.problems ?? [])] };
}
