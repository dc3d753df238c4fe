import { quoteName } from "../../artifacts/names.ts";
import { isTopRole } from "../../metadata/documents.ts";
import { extensionOf } from "../../metadata/extension.ts";
import { describeProposals } from "../../pending/describe.ts";
import { openForReview, readRelatedQueues } from "../../pending/read.ts";
import { isValid, review } from "../../pending/review.ts";
import type { PendingResult } from "../../results.ts";
import { knownKeys, rolesShownIn } from "../../roles/key-names.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import type { Repository } from "../../trust/repository.ts";

export async function pending(session: Session, { role }: Input<"pending">): Promise<PendingResult> {
  const repository = await openForReview(session);
  const roles = role?.length ? role : undefined;
  const reviewed = await review(
    new RoleOverlay(repository),
    await readRelatedQueues(repository, roles),
    repository.trusted.policy.now,
  );
  // Only a warning: a pipeline may watch a role before the config that makes it is applied.
  for (const name of await unknownRoles(repository, roles ?? [])) {
    const message = `there is no role ${quoteName(name)}: "tufseal status" lists the roles`;
    session.host.emit({ type: "warning", message });
  }
  const { countersigned = [] } = extensionOf(repository.snapshot.signed);
  const published = countersigned.filter((one) => !roles || roles.includes(one.role));
  const shown = reviewed.filter(({ queues }) => !roles || queues.some((one) => roles.includes(one)));
  const valid = shown.filter(isValid);
  return {
    pending: describeProposals(shown, valid.length > 0 ? await knownKeys(session, rolesShownIn(valid)) : undefined),
    published: [...new Set(published.map(({ proposal }) => proposal))],
  };
}

/** Those that are neither published nor made by a waiting change, which waits under the role's parent. */
async function unknownRoles(repository: Repository, roles: readonly string[]): Promise<string[]> {
  const unpublished = roles.filter((role) => !isTopRole(role) && !repository.entryOf(role));
  if (unpublished.length === 0) return [];
  const waiting = (await readRelatedQueues(repository)).flatMap(({ entries }) => entries);
  return unpublished.filter((role) => !waiting.some((one) => "documents" in one && one.documents.has(role)));
}
