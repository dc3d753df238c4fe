import { quoteName } from "../../artifacts/names.ts";
import { openCatalog } from "../../releases/catalog.ts";
import { NO_BINS } from "../../releases/indexed-bins.ts";
import { copiesWithin, membersOf } from "../../releases/members.ts";
import { noticesOf, releasedWithin } from "../../releases/notices.ts";
import type { ListResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { rolesInScope, type Scope } from "../../trust/listing.ts";
import { openRepository } from "../../trust/open.ts";
import type { Repository } from "../../trust/repository.ts";
import { toTarget } from "../../trust/target.ts";

export async function list(session: Session, { paths, role, release, drafts }: Input<"list">): Promise<ListResult> {
  const repository = await openRepository(session);
  const scope = { paths, roles: role };
  const { found, warnings, revoked } = await (release
    ? ofRelease(repository, scope, release.normalize("NFC"))
    : releasedWithin(repository, scope, drafts));
  for (const message of warnings) session.host.emit({ type: "warning", message });
  return { targets: found.map(toTarget), ...(revoked.length > 0 && { revoked }) };
}

/** To name a draft is to ask for it. */
async function ofRelease(repository: Repository, scope: Scope, release: string) {
  const catalog = await openCatalog(repository, scope);
  const isCopy = copiesWithin(scope, await rolesInScope(repository, scope, NO_BINS));
  const found = (await membersOf(repository, scope, release)).filter(({ entry }) => !isCopy(entry));
  const { words, revoked } = await catalog.fateOf(release, found.length > 0);
  const why = words ?? (found.length === 0 && "is not published here");
  const warnings = [...(await catalog.unmatchedPaths()), ...(why ? [`release ${quoteName(release)} ${why}`] : [])];
  return { found, warnings, revoked: noticesOf(revoked) };
}
