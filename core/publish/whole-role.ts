// What `revoke --all` takes away: everything that a role, and those below it, list.
import { quoteNames } from "../artifacts/names.ts";
import { sortByCodePoint } from "../metadata/canonical.ts";
import { matcherOf, releaseRoles } from "../releases/members.ts";
import { revocationsIn } from "../releases/notices.ts";
import { releaseNamesOf } from "../releases/release.ts";
import { isRevocation, removalsFor, removalsOfName } from "../releases/removals.ts";
import type { Remembered } from "../releases/revocation.ts";
import { removalsOf } from "../releases/stored.ts";
import type { Keyring } from "../state/keyring.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { type Found, ownerOf, requireRole } from "../trust/lookup.ts";
import { isUnder, notPublished, pathOf, type Selection, take } from "./selection.ts";

export async function selectAll(
  overlay: RoleOverlay,
  keyring: Keyring,
  role: string,
  paths: string[] | undefined,
): Promise<Selection> {
  const scope = { paths, roles: [role] };
  const revokedIn = [await requireRole(overlay, role)];
  const selection: Selection = { found: [], remembered: [], revokedIn, warnings: new Set(), problems: new Set() };
  const roles = await releaseRoles(overlay, scope);
  const matches = matcherOf(scope);
  const names = new Set([...roles.values()].flatMap(({ targets }) => Object.keys(targets).filter(matches)));
  if (paths?.length && names.size + revocationsIn(roles.values(), scope).length === 0)
    throw notPublished(`what matches ${quoteNames(paths)}`, role);
  for (const name of sortByCodePoint([...names])) {
    const { holders } = await pathOf(overlay, name);
    const own = holders.filter(({ step }) => isUnder(step, role));
    await take(selection, keyring, holders, own, () => false);
  }
  for (const [keeper, body] of roles) {
    const moved = removalsOf(body).filter(({ key, cause }) => cause === "moved" && matches(key));
    const step = moved.length > 0 && (await requireRole(overlay, keeper));
    if (step) for (const removal of moved) selection.remembered.push({ step, removal });
  }
  return selection;
}

/** A change that goes first may prune or replace what clients got when the job began. Its releases are revoked too. */
export async function displacedSince(overlay: RoleOverlay, earlier: readonly Found[]): Promise<Remembered[]> {
  const displaced: Remembered[] = [];
  for (const found of earlier) {
    const { visited } = await overlay.lookUp(found.name);
    const own = visited.filter(({ step }) => ownerOf(step) === ownerOf(found.step));
    const known = own.flatMap(({ body }) => {
      const entry = body.targets[found.name];
      const revoked = removalsOfName(body, found.name).filter(isRevocation);
      return [...(entry ? releaseNamesOf(entry) : []), ...revoked.map(({ release }) => release)];
    });
    const step = own.at(-1)?.step;
    for (const removal of removalsFor(found, { cause: "replaced" }))
      if (step && removal.release && !known.includes(removal.release)) displaced.push({ step, removal });
  }
  return displaced;
}
