import { canonical } from "../metadata/canonical.ts";
import type { LoggedTarget } from "../results.ts";
import type { Window } from "./window.ts";

/** A target's bytes in one release. A target that is in none has one such place too. */
export interface Signing {
  target: LoggedTarget;
  release: string | undefined;
  isDraft: boolean;
  /** Its entry also covers lost ones, so it may be older than the window. */
  mayBeOlder?: boolean;
}

type Bytes = Pick<LoggedTarget, "name" | "hashes">;

function idOf({ name, hashes }: Bytes, release: string | undefined, isDraft: boolean): string {
  return canonical([name, hashes, release ?? "", isDraft]);
}

function signingsOf(targets: readonly LoggedTarget[]): Map<string, Signing> {
  const all = targets.flatMap((target): Signing[] => {
    const { releases, drafts = [] } = target;
    const own = [...releases, ...drafts].map((release, at) => ({ target, release, isDraft: at >= releases.length }));
    return own.length > 0 ? own : [{ target, release: undefined, isDraft: false }];
  });
  return new Map(all.map((one) => [idOf(one.target, one.release, one.isDraft), one]));
}

/** What a window's changes signed. Roles are left out of the comparison, since one may have been renamed. */
export class SignedWithin {
  readonly #signed = new Map<string, Signing>();

  constructor({ entries }: Window) {
    const [seen, older] = [new Set<string>(), new Set<string>()];
    for (const { entry, takes, coversLost } of entries) {
      const [added, removed] = [signingsOf(entry.added.targets), signingsOf(entry.removed.targets)];
      for (const id of removed.keys()) if (!seen.has(id)) older.add(id);
      const isReturn = entry.returned !== undefined;
      for (const [id, signing] of added) {
        // A recovery signs nothing by bringing back what was there before the window.
        if (removed.has(id) || (isReturn && older.has(id))) continue;
        seen.add(id);
        if (takes(signing.target.role, signing.release)) this.#signed.set(id, { ...signing, mayBeOlder: coversLost });
        else if (!isReturn) this.#signed.delete(id);
      }
    }
  }

  get all(): Signing[] {
    return [...this.#signed.values()];
  }

  /** A draft's file is the window's whoever published it. */
  find(bytes: Bytes, release: string | undefined): Signing | undefined {
    return this.#signed.get(idOf(bytes, release, false)) ?? this.#signed.get(idOf(bytes, release, true));
  }

  /** Keeps only what passes. */
  narrow(isKept: (signing: Signing) => boolean): void {
    for (const [id, signing] of this.#signed) if (!isKept(signing)) this.#signed.delete(id);
  }
}
