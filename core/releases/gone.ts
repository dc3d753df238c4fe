import { quoteName } from "../artifacts/names.ts";
import type { Targets } from "../metadata/documents.ts";
import { extensionOf } from "../metadata/extension.ts";
import { retiredIn } from "../metadata/retired.ts";
import { type Withdrawal, withdrawalsOf } from "../metadata/withdrawals.ts";

/** What the roles remember of releases that are no longer there. */
export interface Past {
  /** The place of each release that was revoked of late. */
  revoked: Map<string, number>;
  /** The same, for those whose targets were given other bytes. */
  replaced: Map<string, number>;
  retired: Set<string>;
}

export interface Gone {
  cause: "revoked" | "retired";
  /** Follows the name of what is gone. */
  words: string;
}

export function goneIn(bodies: Iterable<Targets>): Past {
  const past: Past = { revoked: new Map(), replaced: new Map(), retired: new Set() };
  for (const body of bodies) {
    const { replaced = [], revoked = [] } = extensionOf(body);
    for (const { name, order } of replaced) past.replaced.set(name, order);
    for (const { release, order } of revoked) if (release) past.revoked.set(release, order);
    for (const name of [...retiredIn(body).values()].flat()) past.retired.add(name);
  }
  return past;
}

export function whyGone(bodies: Iterable<Targets>, release: string): Gone | undefined {
  const all = [...bodies];
  const records = all.flatMap((body) => Object.values(withdrawalsOf(body)).flat());
  const record = records.findLast((one) => one.cause !== "replaced" && one.release === release);
  const { revoked, retired } = goneIn(all);
  if (record || revoked.has(release)) return { cause: "revoked", words: revokedWords(record) };
  return retired.has(release) ? { cause: "retired", words: "was retired to make room for newer releases" } : undefined;
}

/** Why a name that these roles cover has no target, if they say so. */
export function whyTargetGone(bodies: readonly Targets[], name: string): string | undefined {
  const record = bodies
    .flatMap((body) => withdrawalsOf(body)[name] ?? [])
    .findLast(({ cause }) => cause !== "replaced");
  return record && revokedWords(record);
}

export function revokedWords({ at, reason }: Partial<Withdrawal> = {}): string {
  return `was revoked${at ? ` at ${at}` : ""}${reason ? ` (${quoteName(reason)})` : ""}`;
}
