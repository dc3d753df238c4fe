import { quoteName } from "../artifacts/names.ts";
import { membershipsOf, promotionOf } from "../metadata/target-fields.ts";
import { channelsOf } from "../releases/channels.ts";
import { removalsOfName } from "../releases/removals.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import type { Effect } from "./effect.ts";
import { outdated } from "./refuse.ts";

/** A release may have been promoted while the change that prunes it waited for approval. */
export async function checkChannelsStayLive(before: RoleOverlay, after: RoleOverlay, { targets }: Effect) {
  // Pruning comes with a release. A change that only empties a role takes the copies along.
  if (!targets.some((one) => one.after)) return;
  const pruned: { name: string; release: string }[] = [];
  for (const { name, before: old, after: next } of targets) {
    if (!old || promotionOf(old.entry)) continue;
    const kept = new Set(next && membershipsOf(next.entry).map((one) => one.name));
    const left = membershipsOf(old.entry).filter((one) => !kept.has(one.name));
    if (left.length === 0) continue;
    // Only pruning takes a target from a release without a record of its name.
    const records = (await after.lookUp(name)).visited.flatMap(({ body }) => removalsOfName(body, name));
    for (const { name: release } of left)
      if (!records.some((one) => (one.release ?? release) === release)) pruned.push({ name, release });
  }
  for (const { folder, held, previous } of pruned.length > 0 ? await channelsOf(before.passingOver()) : []) {
    for (const { name: needed, project } of previous ? [held, previous] : [held]) {
      if (pruned.some(({ name, release }) => release === needed && name.startsWith(project)))
        outdated(`it retires release ${quoteName(needed)}, which has since been promoted to ${quoteName(folder)}`);
    }
  }
}
