import { quoteName } from "../artifacts/names.ts";
import { sameJson } from "../metadata/canonical.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import { draftsOf, membershipsOf, promotionOf, releasesAndDrafts } from "../metadata/target-fields.ts";
import { whyUnsupported } from "../releases/originals.ts";
import { isRevocation, removalsAbout, wordsFor } from "../releases/removals.ts";
import { wouldRestore } from "../releases/restoring.ts";
import { isNamedRelease, type Removal, removalsOf } from "../releases/stored.ts";
import type { Lookup, RoleOverlay } from "../state/role-overlay.ts";
import type { Step } from "../trust/lookup.ts";
import type { Effect } from "./effect.ts";
import { refuse } from "./refuse.ts";

/** A record that stands against signing a target, and the role that keeps it. */
export interface Objection {
  name: string;
  step: Step;
  removal: Removal;
}

/** The removals that signing this entry would undo. */
export function objectionsTo({ visited, found }: Lookup, name: string, entry: TargetEntry): Objection[] {
  if (!visited.some(({ body }) => removalsOf(body).length > 0)) return [];
  const [sha256, current] = [entry.hashes.sha256 ?? "", found?.entry];
  const newIn = (list: typeof membershipsOf, had: typeof membershipsOf) => {
    const held = new Set(current?.hashes.sha256 === sha256 ? had(current).map((one) => one.name) : []);
    return list(entry).filter((one) => !held.has(one.name) && isNamedRelease(one.name));
  };
  const joined = [...newIn(membershipsOf, membershipsOf), ...newIn(draftsOf, releasesAndDrafts)];
  const undoes = (removal: Removal): boolean =>
    (joined.length > 0 ? joined : [undefined]).some((release) =>
      wouldRestore({ name, hashes: entry.hashes, release, current }, removal),
    );
  const releases = joined.map((one) => one.name);
  return visited.flatMap(({ step, body }) =>
    removalsAbout(body, name, releases).flatMap((removal) => (undoes(removal) ? { name, step, removal } : [])),
  );
}

/** Names a revocation before anything else, since that is what a person must weigh. */
export function refuseObjections(objections: readonly Objection[], { found }: Lookup): void {
  const objection = objections.find(({ removal }) => isRevocation(removal)) ?? objections[0];
  if (!objection) return;
  const { name, removal } = objection;
  const { cause, release = "" } = removal;
  const advice = "This may be an old job that ran again. To publish it all the same, sign it with restore (--restore)";
  if (cause === "pruned") refuse(`release ${quoteName(release)} ${wordsFor(removal)} (keep). ${advice}`);
  const what = cause === "release" ? `release ${quoteName(release)}, with ${quoteName(name)},` : quoteName(name);
  if (cause !== "replaced") refuse(`${what} ${wordsFor(removal)}. ${advice}`);
  const newer = found && membershipsOf(found.entry).at(-1)?.name;
  const old = release && isNamedRelease(release) ? `of release ${quoteName(release)}` : "with these bytes";
  refuse(`${what} ${old} was replaced${newer ? ` by release ${quoteName(newer)}` : ""}. ${advice}`);
}

/** A promotion may have waited for approval while its release was withdrawn. The channel's keys cannot overrule that. */
export async function checkOriginalsStand(before: RoleOverlay, { targets }: Effect): Promise<void> {
  for (const { name, before: old, after } of targets) {
    const from = after && promotionOf(after.entry)?.from;
    const why = from && !sameJson(old?.entry, after.entry) && (await whyUnsupported(before, after.entry));
    if (!why) continue;
    const words = why === "dropped" ? "is no longer published" : wordsFor(why);
    refuse(`${quoteName(name)} is promoted from ${quoteName(from)}, which ${words}: promote another release`);
  }
}

/** What was revoked, replaced or pruned does not come back. */
export async function checkNotWithdrawn(before: RoleOverlay, { targets }: Effect): Promise<void> {
  for (const { name, after } of targets) {
    if (!after) continue;
    const lookup = await before.lookUp(name);
    refuseObjections(objectionsTo(lookup, name, after.entry), lookup);
  }
}
