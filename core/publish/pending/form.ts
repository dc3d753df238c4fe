import { quoteName } from "../../artifacts/names.ts";
import { formatDuration } from "../../duration.ts";
import { LIMITS } from "../../limits.ts";
import { sameJson } from "../../metadata/canonical.ts";
import { formatTime, type Root, type TargetEntry, type Targets } from "../../metadata/documents.ts";
import { membershipsOf } from "../../metadata/extension.ts";
import { isObject, type JsonObject } from "../../metadata/json.ts";
import { fingerprint, keyId } from "../../metadata/public-key.ts";
import { expiryOf, lifetimeOf } from "../next-version.ts";
import { refuse } from "./graph-rules.ts";
import type { Inspection } from "./inspect.ts";

const CLOCK_SKEW_MS = 86_400_000;
const DELEGATION_FIELDS = ["keys", "roles", "succinct_roles"];
const ROLE_FIELDS = ["name", "keyids", "threshold", "terminating", "paths", "path_hash_prefixes"];

/**
 * What a proposal adds must have the form that tufseal writes. tough verifies a role as it would write it again, and
 * refuses the whole repository if one fails, so one team's oddity would stop every other team's clients.
 */
export function checkForm({ revisions, added }: Inspection, now: Date): void {
  for (const { role, before, after } of revisions) {
    if (after.version === before?.version) continue;
    checkExpiry(role, before, after, now);
    if (after._type === "targets") checkDelegations(role, before as Targets | undefined, after);
  }
  for (const { name, entry } of added) checkEntry(name, entry);
}

/** A team could otherwise outlive the lifetime that the config gives it, and no plan would show that. */
function checkExpiry(role: string, before: Root | Targets | undefined, after: Root | Targets, now: Date): void {
  const expires = Date.parse(after.expires);
  if (after.expires !== formatTime(new Date(expires))) refuse(`role ${role}'s expiry is not in whole seconds of UTC`);
  if (expires <= expiryOf({ ...after, expires: before?.expires ?? formatTime(now) }, now) + CLOCK_SKEW_MS) return;
  const beyond = `beyond its lifetime of ${formatDuration(lifetimeOf(after))}`;
  refuse(`role ${role} would expire at ${after.expires}, ${beyond}: check the clocks here and where it was signed`);
}

function checkDelegations(role: string, before: Targets | undefined, { delegations }: Targets): void {
  const old = before?.delegations;
  if (!delegations || sameJson(delegations, old)) return;
  const oldRoles = new Map(old?.roles?.map((entry) => [entry.name, entry]));
  const [field] = [
    ...newFields(delegations, old, DELEGATION_FIELDS),
    ...(delegations.roles ?? []).flatMap((entry) => newFields(entry, oldRoles.get(entry.name), ROLE_FIELDS)),
  ];
  if (field !== undefined) refuse(`role ${role}'s delegations have the unknown field ${quoteName(field)}`);
  for (const [id, key] of Object.entries(delegations.keys)) {
    if (sameJson(key, old?.keys[id]) || (fingerprint(key) && keyId(key) === id)) continue;
    refuse(`role ${role} lists a key that is unusable, or under another ID than its own`);
  }
}

function newFields(object: JsonObject, old: JsonObject | undefined, known: readonly string[]): string[] {
  return Object.keys(object).filter((field) => !known.includes(field) && !sameJson(object[field], old?.[field]));
}

function checkEntry(name: string, entry: TargetEntry): void {
  const { custom } = entry;
  if (custom !== undefined && !(isObject(custom) && Object.keys(custom).length > 0)) {
    refuse(`the custom field of ${quoteName(name)} is empty, or not a map`);
  }
  // The snapshot, which every client reads, repeats these names.
  if (membershipsOf(entry).some((release) => release.name.length > LIMITS.releaseNameLength)) {
    refuse(`${quoteName(name)} is in a release whose name is over ${LIMITS.releaseNameLength} characters`);
  }
}
