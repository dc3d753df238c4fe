import type { Layout } from "../config/layout.ts";
import { formatTime, type Root, type Targets, TOP_ROLES } from "../metadata/documents.ts";
import { listedSince, maxKeyAgesOf } from "../metadata/key-ages.ts";
import type { PublicKey } from "../metadata/public-key.ts";
import { type Authority, rootAuthority } from "../metadata/signatures.ts";
import type { DelegationGraph } from "./graph.ts";

/** A role's keys that reach its `max_key_age`. */
export interface DueKeys {
  role: string;
  authority: Authority;
  keys: PublicKey[];
  /** When the oldest of them does. */
  at: number;
  /** Its `max_key_age`, in seconds. */
  limit: number;
}

/** The keys that are due by `horizon`, top-level roles last. The config's limit counts before it is applied. */
export function dueKeys(root: Root, graph: DelegationGraph, layout: Layout | undefined, horizon: number): DueKeys[] {
  const configured = new Map<string, number | undefined>([
    ...(layout?.delegations ?? []).map(({ name, maxKeyAge }) => [name, maxKeyAge] as const),
    ...Object.entries(layout?.roles ?? {}).map(([name, { maxKeyAge }]) => [name, maxKeyAge] as const),
  ]);
  const due = new Map<string, DueKeys>();
  const check = (role: string, authority: Authority, delegator: Root | Targets): void => {
    const limit = configured.get(role) ?? maxKeyAgesOf(delegator).get(role);
    if (!limit || due.has(role)) return;
    const old = [...authority.keys].flatMap(([id, key]) => {
      // Another tool's metadata does not say when it was signed. Such a key's age counts from tufseal's first write.
      const at = (listedSince(delegator, id) ?? Infinity) + limit * 1000;
      return key && at <= horizon ? [{ key, at }] : [];
    });
    const at = Math.min(...old.map((one) => one.at));
    if (old.length > 0) due.set(role, { role, authority, keys: old.map(({ key }) => key), at, limit });
  };
  for (const { steps } of graph.values()) {
    for (const { role, edge, parent } of steps) {
      const delegator = parent && !edge.bin && graph.get(parent.role)?.verified?.signed;
      if (delegator) check(role, edge.authority, delegator);
    }
  }
  for (const role of TOP_ROLES) check(role, rootAuthority(root, role), root);
  return [...due.values()];
}

export function describeDue({ role, keys, at }: DueKeys, now: Date): string {
  const count = keys.length === 1 ? "a key that" : `${keys.length} keys, of which the oldest`;
  const verb = at <= now.getTime() ? "reached" : "reaches";
  return `role ${role} has ${count} ${verb} max_key_age at ${formatTime(new Date(at))}`;
}
