import type { StoredLog } from "../../history/stored-log.ts";
import type { TargetEntry } from "../../metadata/documents.ts";
import { withTargetFields } from "../../metadata/target-fields.ts";
import type { Removal } from "../../releases/stored.ts";
import type { LogEntry, LoggedTarget, LogItems } from "../../results.ts";

type Logged = LogItems["revocations"][number];

/** What a log's entries have revoked and not lifted on purpose. That the store went back lifts nothing. */
export class LoggedRevocations {
  /** The snapshot of the last entry. */
  snapshot = 0;
  readonly #revocations = new Map<string, Logged>();
  /** Those whose records the store lost when it went back. */
  readonly #lost = new Map<string, Logged>();
  readonly #targets = new Map<string, LoggedTarget>();
  readonly #roles = new Set<string>();

  static async of(log: StoredLog): Promise<LoggedRevocations> {
    const found = new LoggedRevocations();
    for await (const entry of log.from(0)) found.#replay(entry);
    return found;
  }

  #replay({ snapshot, returned, added, removed }: LogEntry): void {
    const idOf = ({ role, name, cause, release, sha256, at }: Logged) =>
      JSON.stringify([role, name, cause, release, sha256, at]);
    const isReturn = returned !== undefined;
    this.snapshot = snapshot;
    for (const one of removed.revocations) {
      if (isReturn) this.#lost.set(idOf(one), one);
      else this.#revocations.delete(idOf(one));
    }
    for (const one of added.revocations) {
      this.#revocations.set(idOf(one), one);
      this.#lost.delete(idOf(one));
    }
    // What has lost its record can be signed again without `restore`.
    for (const [id, one] of isReturn ? [] : this.#lost) {
      const isAbout = ({ name, releases }: LoggedTarget) =>
        (name === one.name || (one.name.endsWith("/") && name.startsWith(one.name))) &&
        (one.cause === "target" || releases.includes(one.release ?? ""));
      if (added.targets.some(isAbout) && !removed.targets.some(isAbout)) this.#revocations.delete(id);
    }
    for (const { role, name } of removed.targets) this.#targets.delete(`${role}\n${name}`);
    for (const one of isReturn ? [] : added.targets) this.#targets.set(`${one.role}\n${one.name}`, one);
    for (const { role } of removed.delegations) this.#roles.delete(role);
    for (const { role } of added.delegations) this.#roles.add(role);
  }

  get revocations(): { role: string; removal: Removal }[] {
    return [...this.#revocations.values()].map(({ role, name, ...record }) => ({
      role,
      removal: { key: name, ...record },
    }));
  }

  /** False for a role that was removed or renamed. */
  hasRole(role: string): boolean {
    return this.#roles.has(role);
  }

  /** What is listed at the end, by owner and name, with as much of each entry as the log holds. */
  listed(): Map<string, TargetEntry> {
    const named = (names: readonly string[] = []) => names.map((name) => ({ name, order: 0 }));
    return new Map(
      [...this.#targets].map(([id, { length, hashes, releases, drafts }]) => [
        id,
        withTargetFields({ length, hashes }, { releases: named(releases), drafts: named(drafts) }),
      ]),
    );
  }
}
