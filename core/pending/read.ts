import { isAbsolute } from "node:path";
import type { Session } from "../session.ts";
import { type DelegationGraph, readGraph } from "../state/graph.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import { isStore } from "../stores/store.ts";
import { ownerOf } from "../trust/lookup.ts";
import { openRepository } from "../trust/open.ts";
import type { Repository } from "../trust/repository.ts";
import { type Queue, readAllQueues, readQueues } from "./queue.ts";

/** A folder is opened as a store, which can list `pending/` and tell whether an artifact is there. */
export async function openForReview(session: Session, how: { fresh?: true } = {}): Promise<Repository> {
  const { store, targets_url: elsewhere } = session.settings;
  const source = store && isAbsolute(store) && !elsewhere ? session.store : session.source;
  return openRepository({ ...session, source }, { ...how, acceptExpired: true });
}

/** Every queue; or these roles', with those of the other roles that their proposals change. */
export async function readRelatedQueues(repository: Repository, roles?: readonly string[]): Promise<Queue[]> {
  const { source } = repository;
  if (!roles && isStore(source)) return readAllQueues(source);
  let graph: Promise<DelegationGraph> | undefined;
  const ownersOf = async (names?: readonly string[]): Promise<string[]> => {
    graph ??= readGraph(new RoleOverlay(repository));
    const nodes = await graph;
    return (names ?? [...nodes.keys()]).flatMap((role) => nodes.get(role)?.steps.slice(0, 1).map(ownerOf) ?? []);
  };
  // Over HTTP nothing can be listed, so each role's queue is asked for by name.
  if (!roles) return readQueues(source, ["root", ...(await ownersOf())]);

  const queues: Queue[] = [];
  for (let wanted = roles; wanted.length > 0; ) {
    const read = await readQueues(source, wanted);
    queues.push(...read);
    const changed = read.flatMap(({ entries }) =>
      entries.flatMap((one) => ("documents" in one ? [...one.documents.keys()] : [])),
    );
    wanted =
      changed.length > 0 ? (await ownersOf(changed)).filter((owner) => !queues.some(({ role }) => role === owner)) : [];
  }
  return queues;
}
