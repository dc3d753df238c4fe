import { quoteName } from "../../artifacts/names.ts";
import { sameJson } from "../../metadata/canonical.ts";
import type { TargetEntry } from "../../metadata/documents.ts";
import { placeOf, wasRetired } from "../../metadata/retired.ts";
import { membershipsOf, promotionOf, releasesAndDrafts } from "../../metadata/target-fields.ts";
import { hasRecords, isNamedRelease, undoes, type Withdrawal, withdrawalsAbout } from "../../metadata/withdrawals.ts";
import { revokedWords } from "../../releases/gone.ts";
import { isOriginalRevoked } from "../../releases/members.ts";
import type { Step } from "../../trust/lookup.ts";
import { type Found, ownerOf } from "../../trust/lookup.ts";
import type { Effect } from "../differences/effect.ts";
import type { Change } from "../draft/changes.ts";
import type { Lookup, RoleOverlay } from "../state/role-overlay.ts";
import { refuse } from "./refuse.ts";

/** A record that stands against signing a target, and where it is kept. */
export interface Objection {
  name: string;
  step: Step;
  key: string;
  withdrawal: Withdrawal;
  current: TargetEntry | undefined;
}

/** Whether any role on the name's path has a record that could stand against it. */
export function hasWithdrawals({ visited }: Lookup, name: string, release: string | undefined): boolean {
  return visited.some(({ body }) => {
    if (!hasRecords(body)) return false;
    if (release && wasRetired(body, name, release)) return true;
    return withdrawalsAbout(body, name).some(([key, withdrawal]) => key === name || withdrawal.release === release);
  });
}

/** The revocations and replacements that signing this entry would undo. */
export function objectionsTo({ visited, found }: Lookup, name: string, entry: TargetEntry): Objection[] {
  if (!visited.some(({ body }) => hasRecords(body))) return [];
  const records = visited.flatMap(({ step, body }) => {
    return withdrawalsAbout(body, name).map(([key, withdrawal]) => ({
      name,
      step,
      key,
      withdrawal,
      current: found?.entry,
    }));
  });
  const sha256 = entry.hashes.sha256 ?? "";
  const held = new Set(
    found?.entry.hashes.sha256 === sha256 ? releasesAndDrafts(found.entry).map((one) => one.name) : [],
  );
  const joined = releasesAndDrafts(entry).flatMap((one) =>
    held.has(one.name) || !isNamedRelease(one.name) ? [] : [one.name],
  );
  const retirements = visited.flatMap(({ step, body }) => {
    return joined
      .filter((release) => wasRetired(body, name, release))
      .map((release): Objection => {
        return {
          name,
          step,
          key: placeOf(name, release),
          withdrawal: { cause: "retired", release },
          current: found?.entry,
        };
      });
  });
  const undone = records.filter(({ withdrawal, current }) => {
    return (joined.length > 0 ? joined : [undefined]).some((release) =>
      undoes({ sha256, release, current }, withdrawal),
    );
  });
  return [...undone, ...retirements];
}

/** The records that `restore` drops. Without it, refuses here as the gate would, before anything is uploaded. */
export async function restoredBy(
  overlay: RoleOverlay,
  targets: readonly Found[],
  restore = false,
): Promise<Objection[]> {
  const dropped: Objection[] = [];
  for (const { name, entry, step } of targets) {
    for (const objection of objectionsTo(await overlay.lookUp(name), name, entry)) {
      if (!restore) refuseObjection(objection);
      if (ownerOf(objection.step) === ownerOf(step)) dropped.push(objection);
    }
  }
  return dropped;
}

export function forgetting({ step, key, withdrawal }: Objection): Change {
  return { kind: "forget", role: step.role, key, withdrawal };
}

function refuseObjection({ name, withdrawal: { cause, release = "", at, reason }, current }: Objection): never {
  const advice = "This may be an old job that ran again. To publish it all the same, sign it with restore (--restore)";
  if (cause === "retired")
    refuse(`release ${quoteName(release)} was retired to make room for newer ones (keep). ${advice}`);
  const what = cause === "release" ? `release ${quoteName(release)}, with ${quoteName(name)},` : quoteName(name);
  if (cause !== "replaced") refuse(`${what} ${revokedWords({ at, reason })}. ${advice}`);
  const newer = current && membershipsOf(current).at(-1)?.name;
  const old = release ? `of release ${quoteName(release)}` : "with these bytes";
  return refuse(`${what} ${old} was replaced${newer ? ` by release ${quoteName(newer)}` : ""}. ${advice}`);
}

/** A promotion may have waited for approval while its release was revoked. The channel's keys cannot overrule that. */
export async function checkOriginalsStand(before: RoleOverlay, { targets }: Effect): Promise<void> {
  for (const { name, before: old, after } of targets) {
    if (!after || sameJson(old?.entry, after.entry) || !(await isOriginalRevoked(before, after.entry))) continue;
    refuse(
      `${quoteName(name)} is promoted from ${quoteName(promotionOf(after.entry)?.from ?? "")}, which was revoked: promote another release`,
    );
  }
}

/** What was revoked, replaced or retired does not come back. */
export async function checkNotWithdrawn(before: RoleOverlay, { targets }: Effect): Promise<void> {
  for (const { name, after } of targets) {
    const [objection] = after ? objectionsTo(await before.lookUp(name), name, after.entry) : [];
    if (objection) refuseObjection(objection);
  }
}
