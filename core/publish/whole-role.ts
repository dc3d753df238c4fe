// What `revoke --all` takes away: everything that a role, and those below it, list.
import { quoteNames } from "../artifacts/names.ts";
import { sortByCodePoint } from "../metadata/canonical.ts";
import { matcherOf, releaseRoles } from "../releases/members.ts";
import { revocationsIn } from "../releases/notices.ts";
import { removalsOf } from "../releases/stored.ts";
import type { Keyring } from "../state/keyring.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { requireRole } from "../trust/lookup.ts";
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
