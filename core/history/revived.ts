// What was revoked, and is served again because the store went back.
import { quoteNames } from "../artifacts/names.ts";
import type { LogEntry, LoggedTarget, LogItems } from "../results.ts";

/** Says what the entries, oldest first, leave in that state. `recover` names what it brings back itself. */
export function revivedBy(entries: readonly LogEntry[]): string | undefined {
  const revived = new Map<string, string>();
  const idOf = ({ role, name }: Pick<LoggedTarget, "role" | "name">): string => `${role}\n${name}`;
  const idsOf = ({ revocations }: LogItems) => new Set(revocations.map((one) => `${idOf(one)}\n${one.release}`));
  for (const { returned, by, time, added, removed } of entries) {
    for (const one of removed.targets) revived.delete(idOf(one));
    // A return to a logged snapshot has a time only if `recover` signed its timestamp.
    if (by ? by.command === "recover" : returned !== undefined && time) revived.clear();
    else if (returned !== undefined) {
      const [lost, kept] = [idsOf(removed), idsOf(added)];
      for (const one of added.targets) {
        const ids = [undefined, ...one.releases].map((release) => `${idOf(one)}\n${release}`);
        if (ids.some((id) => lost.has(id) && !kept.has(id))) revived.set(idOf(one), one.name);
      }
    }
  }
  if (revived.size === 0) return undefined;
  const problem = `the store went back, and serves ${quoteNames([...revived.values()])} although it was revoked`;
  return `${problem}: revoke it again. "tufseal log" shows all that was undone`;
}
