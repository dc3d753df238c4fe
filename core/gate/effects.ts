import { quoteName } from "../artifacts/names.ts";
import { sameJson } from "../metadata/canonical.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import { extensionOf, type Membership, signedAt } from "../metadata/extension.ts";
import { releasesAndDrafts } from "../metadata/target-fields.ts";
import { isNamedRelease } from "../releases/stored.ts";
import type { Documents, RoleOverlay } from "../state/role-overlay.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { Allowance } from "./change.ts";
import { type Effect, type EntryChange, sampleOf, type TargetEffect } from "./effect.ts";
import { outdated } from "./refuse.ts";

/** For a write of entries alone: clients get what it puts, and nothing in place of what it removes. */
export async function checkEntryEffect(
  next: RoleOverlay,
  changes: readonly EntryChange[],
  effect: Effect,
  allow: Allowance,
): Promise<void> {
  const effects = new Map(effect.targets.map((one) => [one.name, one]));
  const written = new Map<string, string[]>();
  for (const { role, name, after } of changes) if (after) written.set(name, [...(written.get(name) ?? []), role]);
  for (const { role, name, before: old, after: entry } of changes) {
    // An equal entry in an earlier role is no effect, and yet that role answers from then on.
    const found = effects.has(name) ? effects.get(name)?.after : (await next.lookUp(name)).found;
    const isNew =
      entry &&
      (!sameJson(old?.hashes, entry.hashes) ||
        releasesAndDrafts(entry).length > releasesAndDrafts(old ?? entry).length);
    if (isNew && found?.step.role !== role) {
      const holder = found
        ? `role ${ownerOf(found.step)} lists that name first`
        : "they stop looking before that role: check the order and paths of the roles in the config";
      outdated(`clients would not get ${quoteName(name)} from role ${role}: ${holder}`);
    }
    if (found && effects.has(name) && !allow.uncover && !written.get(name)?.includes(found.step.role)) {
      const problem = `role ${ownerOf(found.step)} also lists ${quoteName(name)}, and clients would get that one`;
      outdated(`${problem}: revoke it there too, or accept that by naming the role to revoke from (--role)`);
    }
  }
}

/** For a change of trust: each effect that was not asked for, with the way to ask for it. */
export function unintendedEffects({ targets, unsigned, adopted, abandoned }: Effect, allow: Allowance): string[] {
  const asked = (role: string): boolean => !!allow.adopt?.has(role) || !!allow.empty?.has(role);
  const problems = adopted.flatMap((role) => {
    return asked(role)
      ? []
      : `role ${role} lacks valid signatures, so its files may have been altered: review and sign them with "tufseal witness ${role}"`;
  });
  if (allow.strand) return problems;
  const stranded = strandedBy(targets, allow);
  if (stranded.length > 0)
    problems.push(`clients would no longer get ${sampleOf(stranded)}: revoke them first, or pass --strand`);
  else if (unsigned.length > 0)
    problems.push(
      `clients would refuse role ${unsigned.join(", ")}, as too few of the keys it then trusts have signed it: pass --strand to go on`,
    );
  for (const role of abandoned.filter((one) => !asked(one))) {
    problems.push(
      `role ${role} cannot be read, so its targets may be lost with it: restore its file, or pass --strand`,
    );
  }
  return problems;
}

/** Published targets that clients would no longer get, or would get other bytes for, or that a release would lose. */
export function strandedBy(targets: readonly TargetEffect[], { empty, adopt }: Allowance): Found[] {
  return targets.flatMap(({ before, after }) => {
    if (!before || (after && standsFor(after.entry, before.entry)) || empty?.has(ownerOf(before.step))) return [];
    return after && adopt?.has(ownerOf(after.step)) ? [] : [before];
  });
}

function standsFor(entry: TargetEntry, old: TargetEntry): boolean {
  const releases = new Set(releasesAndDrafts(entry).map(({ name }) => name));
  const isKept = ({ name }: Membership): boolean => releases.has(name) || !isNamedRelease(name);
  return sameJson(entry.hashes, old.hashes) && releasesAndDrafts(old).every(isKept);
}

/** Targets that clients do not get now, and would. */
export function surfacedBy(targets: readonly TargetEffect[]): Found[] {
  return targets.flatMap(({ before, after }) =>
    after && !sameJson(after.entry.hashes, before?.entry.hashes) ? [after] : [],
  );
}

/** A proposal does to clients exactly what it did when its signers saw it. */
export function checkSignedEffect(documents: Documents, effect: Effect, digest: string): void {
  if ([...documents.values()].every(({ signed }) => extensionOf(signed).intent?.effect === digest)) return;
  const lost = strandedBy(effect.targets, {});
  const gained = surfacedBy(effect.targets);
  const now = [
    ...(lost.length ? [`take away ${sampleOf(lost)}`] : []),
    ...(gained.length ? [`add ${sampleOf(gained)}`] : []),
  ];
  const problem = "the repository has changed since, so it would no longer do what its signers saw";
  outdated(now.length > 0 ? `${problem}: it would ${now.join(" and ")}` : problem);
}

/** A change of trust from tufseal 1.0 signs no effect. It may affect only roles that were signed before it. */
export async function checkUnsignedEffect(
  before: RoleOverlay,
  documents: Documents,
  { targets }: Effect,
): Promise<void> {
  const made = Math.min(...[...documents.values()].map(({ signed }) => signedAt(signed) ?? 0));
  for (const found of targets.flatMap(({ before: was, after }) => [was ?? [], after ?? []].flat())) {
    const { role } = found.step;
    const holder = documents.has(role) ? undefined : await before.latest(role);
    if (!holder || (signedAt(holder.signed) ?? 0) < made) continue;
    outdated(`role ${role} has changed since, and clients would get something else for ${quoteName(found.name)}`);
  }
}
