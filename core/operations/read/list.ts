import { quoteName } from "../../artifacts/names.ts";
import { openCatalog } from "../../releases/catalog.ts";
import { NO_BINS } from "../../releases/indexed-bins.ts";
import { copiesWithin, membersOf } from "../../releases/members.ts";
import type { ListResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { listTargets, rolesInScope, unmatchedPaths } from "../../trust/listing.ts";
import { openRepository } from "../../trust/open.ts";
import { toTarget } from "../../trust/target.ts";

export async function list(session: Session, { paths, role, release }: Input<"list">): Promise<ListResult> {
  const repository = await openRepository(session);
  const scope = { paths, roles: role };
  const warn = (message: string) => session.host.emit({ type: "warning", message });
  const wanted = release?.normalize("NFC");
  if (!wanted) {
    const listing = await listTargets(repository, scope);
    (await unmatchedPaths(repository, scope, listing)).forEach(warn);
    return { targets: listing.map(toTarget) };
  }
  const catalog = await openCatalog(repository, scope);
  const isCopy = copiesWithin(scope, await rolesInScope(repository, scope, NO_BINS));
  const members = (await membersOf(repository, scope, wanted)).filter(({ entry }) => !isCopy(entry));
  const gone = members.length === 0 && ((await catalog.whyGone(wanted))?.words ?? "is not published here");
  (await catalog.unmatchedPaths()).forEach(warn);
  if (gone) warn(`release ${quoteName(wanted)} ${gone}`);
  return { targets: members.map(toTarget) };
}
