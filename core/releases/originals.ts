import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { membershipsOf, promotionOf } from "../metadata/target-fields.ts";
import { type Found, visitRoles } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";
import { defiedBy } from "./members.ts";
import { isAboutFolder, isRevocation, removalsAbout, shortHash, whyGone } from "./removals.ts";
import { wouldRestore } from "./restoring.ts";
import { isNamedRelease, type Removal } from "./stored.ts";

/**
 * Why a promoted copy must not be served: the revocation of its original, or "dropped" if that went without a record,
 * as when its role was emptied. An original that was replaced or pruned does not take the copy along.
 */
export async function whyUnsupported(graph: RoleGraph, copy: TargetEntry): Promise<Removal | "dropped" | undefined> {
  const { from, installer } = promotionOf(copy) ?? {};
  const [release] = membershipsOf(copy);
  if (!from || !release) return undefined;
  const bodies: Targets[] = [];
  let original: Found | undefined;
  await visitRoles(graph, from, (step, body) => {
    bodies.push(body);
    const entry = body.targets[from];
    original = entry && { name: from, entry, step };
    return !!original;
  });
  const current = original?.entry;
  const isListed = !!current && membershipsOf(current).some(({ name }) => name === release.name);
  if (original && isListed && shortHash(original.entry) === shortHash(copy))
    return (await defiedBy(graph, original)).find((one) => one.cause === "target" || one.release === release.name);

  const records = bodies.flatMap((body) => removalsAbout(body, from, [release.name]));
  const proposed = { name: from, hashes: copy.hashes, release, current };
  const revocation = records.find((one) => isRevocation(one) && wouldRestore(proposed, one));
  const isExplained = (one: Removal): boolean =>
    one.release === release.name || (!isAboutFolder(one) && one.cause !== "release" && one.sha256 === shortHash(copy));
  // Before projects were recorded, `keep` spared no channel, and recorded only some folders of a release with a name.
  const mayBePruned =
    release.project === undefined && (!isNamedRelease(release.name) || !!whyGone(bodies, release.name));
  return revocation ?? (records.some(isExplained) || mayBePruned || installer ? undefined : "dropped");
}
