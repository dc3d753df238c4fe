import { cacheFolder } from "../stores/cache-folder.ts";
import type { RepositoryState } from "../trust/history.ts";
import { openMemory } from "../trust/memory.ts";
import type { Publisher } from "./job.ts";

const warned = new WeakSet<Publisher>();

/** Read afresh, since other jobs on this machine write it too. */
export function memoryOf(publisher: Publisher, { snapshot }: Pick<RepositoryState, "snapshot">) {
  const { session, store, host } = publisher;
  return openMemory(cacheFolder(session), store.location, snapshot, ({ message }) => {
    if (!warned.has(publisher)) host.emit({ type: "warning", message });
    warned.add(publisher);
  });
}
