import { extensionOf } from "../metadata/extension.ts";
import { describeProposals } from "../publish/pending/describe.ts";
import { type Queue, queuedRoles, readQueues } from "../publish/pending/queue.ts";
import { review } from "../publish/pending/review.ts";
import { survey } from "../publish/survey.ts";
import { View } from "../publish/view.ts";
import type { PendingResult } from "../results.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { isStore } from "../stores/store.ts";
import { openRepository } from "../trust/open.ts";
import type { Repository } from "../trust/repository.ts";

export async function pending(session: Session, { role }: Input<"pending">): Promise<PendingResult> {
  const repository = await openRepository(session, { acceptExpired: true });
  const reviewed = await review(new View(repository), await queuesOf(repository, role), session.host.now());
  const published = extensionOf(repository.snapshot.signed).countersigned ?? [];
  return { pending: describeProposals(reviewed), published: published.map(({ proposal }) => proposal) };
}

/** Over HTTP nothing can be listed, so each role's queue is asked for by name. */
export async function queuesOf(repository: Repository, roles?: readonly string[]): Promise<Queue[]> {
  const { source } = repository;
  if (roles?.length) return readQueues(source, roles);
  if (isStore(source)) return readQueues(source, await queuedRoles(source));
  const graph = await survey(new View(repository));
  return readQueues(source, ["root", ...[...graph].flatMap(([role, { steps }]) => (steps[0].edge.bin ? [] : [role]))]);
}
