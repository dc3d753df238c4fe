import { quoteName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { type Found, requireRole, searchTarget } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";
import { noticeOf, whyTargetGone, wordsFor } from "./removals.ts";

/** Like `findTarget`, but says why a name does not resolve. */
export async function requireTarget(graph: RoleGraph, name: string, roles?: readonly string[]): Promise<Found> {
  const { found, complete, visited } = await searchTarget(graph, name, roles);
  if (found) return found;
  const target = `target ${quoteName(name)}`;
  if (!complete) {
    throw new TufsealError(
      "limit",
      `${target} was not found within the limit of ${LIMITS.rolesPerLookup} delegated roles`,
    );
  }
  const gone = whyTargetGone(visited, name);
  if (gone) throw new TufsealError("not-found", `${target} ${wordsFor(gone)}`, [noticeOf(gone)]);
  // tufseal signs names in NFC, while macOS spells a file's accents apart.
  if (name !== name.normalize("NFC")) return requireTarget(graph, name.normalize("NFC"), roles);
  for (const role of roles ?? []) await requireRole(graph, role);
  const where = roles?.length ? `under ${roles.join(" or ")}` : "in the repository";
  throw new TufsealError("not-found", `no ${target} is signed ${where}: "tufseal list" shows those that are`);
}
