// What channels hold. Finding them means reading other teams' roles, which most commands must not do.
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { type Held, membershipsOf, promotionOf } from "../metadata/target-fields.ts";
import { listTargets } from "../trust/listing.ts";
import { type Found, visitRoles } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";
import { binsWith } from "./indexed-bins.ts";
import { defiedBy, releaseRoles } from "./members.ts";
import { commonFolder } from "./project.ts";
import { grouped, isAboutFolder, isRevocation, removalsAbout, shortHash, whyGone, wouldRestore } from "./removals.ts";
import { isNamedRelease, type Removal } from "./stored.ts";

export interface Channel {
  folder: string;
  copies: Found[];
  held: Held;
  previous: Held | undefined;
}

/** Every channel; or those that may hold one of these releases. */
export async function channelsOf(graph: RoleGraph, releases?: readonly string[]): Promise<Channel[]> {
  const bins = binsWith(graph, ({ hasCopies }, name) => hasCopies && (releases?.includes(name) ?? true));
  return channelsIn(await listTargets(graph, {}, await releaseRoles(graph, {}, bins), (one) => !!promotionOf(one)));
}

export function channelsIn(listing: readonly Found[]): Channel[] {
  const byFolder = grouped(listing, ({ entry }) => promotionOf(entry)?.to);
  return [...byFolder].flatMap(([folder, copies]) => {
    if (folder === undefined) return [];
    const [{ entry }] = copies as [Found];
    const project = commonFolder(copies.map((copy) => heldBy(copy).project));
    return { folder, copies, held: { ...heldBy(copies[0] as Found), project }, previous: promotionOf(entry)?.previous };
  });
}

/** The release that a copy is of. Its project is the folder for which the channel's prefix stands. */
export function heldBy({ name, entry }: Pick<Found, "name" | "entry">): Held {
  const { from = "", to = "", paths } = promotionOf(entry) ?? {};
  const project = from.slice(0, Math.max(0, from.length - (name.length - to.length)));
  return { project, name: membershipsOf(entry)[0]?.name ?? "", paths };
}

/**
 * Why a promoted copy must not be served: the revocation of its original, or "dropped" if that went without a record,
 * as when its role was emptied. An original that was replaced or pruned does not take the copy along.
 */
export async function whyUnsupported(graph: RoleGraph, copy: TargetEntry): Promise<Removal | "dropped" | undefined> {
  const { from } = promotionOf(copy) ?? {};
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
  const proposed = { name: from, sha256: copy.hashes.sha256 ?? "", release, current };
  const revocation = records.find((one) => isRevocation(one) && wouldRestore(proposed, one));
  const isExplained = (one: Removal): boolean =>
    one.release === release.name || (!isAboutFolder(one) && one.cause !== "release" && one.sha256 === shortHash(copy));
  // Before projects were recorded, `keep` spared no channel, and recorded only some folders of a release with a name.
  const mayBePruned =
    release.project === undefined && (!isNamedRelease(release.name) || !!whyGone(bodies, release.name));
  return revocation ?? (records.some(isExplained) || mayBePruned ? undefined : "dropped");
}
