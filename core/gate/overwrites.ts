import { quoteName } from "../artifacts/names.ts";
import { isOnlyInDrafts, membershipsOf, promotionOf, releasesAndDrafts } from "../metadata/target-fields.ts";
import { contentDifference } from "../releases/edits.ts";
import { isNamedRelease } from "../releases/stored.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { Allowance } from "./change.ts";
import type { Effect, EntryChange } from "./effect.ts";
import { outdated } from "./refuse.ts";

/** A published name keeps its content and its releases. The signers of a pending change have consented to its effect. */
export function checkOverwrites({ targets }: Effect, changes: readonly EntryChange[], allow: Allowance): void {
  const overwritten = targets.filter(({ before, after }) => before && after);
  const written = new Set(overwritten.length > 0 ? changes.flatMap((one) => (one.after ? one.name : [])) : []);
  for (const { name, before, after } of overwritten)
    if (before && after && written.has(name)) checkOverwrite(before, after, allow);
}

export function checkOverwrite(before: Found, after: Found, { replace, moving }: Allowance): void {
  const name = quoteName(before.name);
  const [wasCopy, isCopy] = [!!promotionOf(before.entry), !!promotionOf(after.entry)];
  if (wasCopy && isCopy) return;
  if (wasCopy && !replace)
    outdated(`${name} belongs to a channel. Promote a release to it, or take the name over with replace (--replace)`);
  if (isCopy && !replace)
    outdated(`${name} was signed there directly. Promote to a prefix of the channel's own, or replace it (--replace)`);

  const difference = contentDifference(before.entry, after.entry);
  const what = { bytes: "other bytes", mode: "another executable bit", fields: "other custom fields" };
  const [holder] = membershipsOf(before.entry);
  if (difference && holder && isOnlyInDrafts(after.entry)) {
    const problem = `${name} has ${what[difference]} in release ${quoteName(holder.name)}, and clients would get the draft's at once`;
    outdated(`${problem}. Put {release} in the prefix, and promote the release to fixed names`);
  }
  if (replace) return;
  const isTakenOver = before.step.role !== after.step.role;
  if (difference && (isTakenOver || !moving?.has(before.name))) {
    const [old, now] = [before, after].map(({ entry: { hashes } }) => hashes.sha256 ?? Object.values(hashes)[0]);
    const digests = difference === "bytes" ? `: it is signed as ${old}, and this is ${now}` : "";
    const advice = "Give it a new name, let it move with each release (--moving), or replace it once (--replace)";
    outdated(`${name} already has ${what[difference]}${digests}. ${advice}`);
  }
  // Clients would stop at this role, and no longer see the releases that the other role has it in.
  const kept = new Set(releasesAndDrafts(after.entry).map((one) => one.name));
  const hidden =
    isTakenOver && membershipsOf(before.entry).find((one) => !kept.has(one.name) && isNamedRelease(one.name));
  if (!hidden) return;
  const problem = `${name} is in release ${quoteName(hidden.name)} of role ${ownerOf(before.step)}, which would lose it`;
  outdated(`${problem}. Give it a new name, or take it over with replace (--replace)`);
}
