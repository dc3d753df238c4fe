import { quoteName } from "../../artifacts/names.ts";
import { sameJson } from "../../metadata/canonical.ts";
import { membershipsOf, promotionOf } from "../../metadata/target-fields.ts";
import { channelsOf } from "../../releases/channels.ts";
import { removalsAbout, removalsOfName } from "../../releases/removals.ts";
import type { RoleOverlay } from "../../state/role-overlay.ts";
import type { Effect } from "../effect.ts";
import { outdated, refuse } from "../refuse.ts";

/** The change that prunes a release may have been signed before the promotion, and published while that waited. */
export async function checkPromotedIsLive(before: RoleOverlay, { targets }: Effect) {
  for (const { before: old, after } of targets) {
    const from = after && promotionOf(after.entry)?.from;
    const release = after && membershipsOf(after.entry)[0]?.name;
    if (!from || !release || sameJson(old?.entry, after.entry)) continue;
    const { found, visited } = await before.lookUp(from);
    if (found && membershipsOf(found.entry).some(({ name }) => name === release)) continue;
    if (visited.some(({ body }) => removalsAbout(body, from, [release]).some(({ cause }) => cause === "pruned")))
      refuse(`it promotes release ${quoteName(release)}, which has since been pruned (keep): promote another release`);
  }
}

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
  if (!pruned[0]) return;
  const unsure = `it prunes release ${quoteName(pruned[0].release)}, which a channel may hold`;
  const channels = await channelsOf(before.passingOver(({ message }) => outdated(`${unsure}: ${message}`)));
  for (const { folder, held, previous } of channels) {
    for (const { name: needed, project } of previous ? [held, previous] : [held]) {
      if (pruned.some(({ name, release }) => release === needed && name.startsWith(project)))
        outdated(`it prunes release ${quoteName(needed)}, which has since been promoted to ${quoteName(folder)}`);
    }
  }
}
