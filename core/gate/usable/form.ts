import { checkTargetName, quoteName } from "../../artifacts/names.ts";
import { formatDuration } from "../../duration.ts";
import { TufsealError } from "../../errors.ts";
import { isObject, type JsonObject } from "../../json.ts";
import { LIMITS } from "../../limits.ts";
import { sameJson } from "../../metadata/canonical.ts";
import { formatTime, type Root, type TargetEntry, type Targets } from "../../metadata/documents.ts";
import { checkFormat } from "../../metadata/extension.ts";
import { expiryOf, lifetimeOf } from "../../metadata/lifetime.ts";
import { fingerprint, keyId } from "../../metadata/public-key.ts";
import { releasesAndDrafts } from "../../metadata/target-fields.ts";
import { covers, type DelegationGraph } from "../../state/graph.ts";
import type { Documents, RoleOverlay } from "../../state/role-overlay.ts";
import type { EntryChange } from "../effect.ts";
import { refuse } from "../refuse.ts";

const CLOCK_SKEW_MS = 86_400_000;
const DELEGATION_FIELDS = ["keys", "roles", "succinct_roles"];
const ROLE_FIELDS = ["name", "keyids", "threshold", "terminating", "paths", "path_hash_prefixes"];

/** Roles that were signed elsewhere list only what every client can read, inside their own paths. */
export function checkContent(graph: DelegationGraph, documents: Documents, changes: readonly EntryChange[]): void {
  for (const [role, { signed, message }] of documents) {
    if (signed._type === "root" && !signed.consistent_snapshot) refuse("the root turns consistent snapshots off");
    const text = message.toString();
    // tough normalises before it verifies, and refuses the whole repository if one role fails.
    if (text !== text.normalize("NFC")) refuse(`role ${role} holds text that is not in Unicode's NFC form`);
  }
  for (const { role, name, after } of changes) {
    if (!after) continue;
    checkTargetName(name);
    if (!covers(graph, role, name)) refuse(`${quoteName(name)} is outside the paths of role ${role}`);
    if (!/^[0-9a-f]{64}$/.test(after.hashes.sha256 ?? "")) refuse(`${quoteName(name)} has no SHA-256`);
  }
}

/**
 * What a proposal adds must have the form that tufseal writes. tough verifies a role as it would write it again, and
 * refuses the whole repository if one fails, so one team's oddity would stop every other team's clients.
 */
export async function checkForm(
  overlay: RoleOverlay,
  documents: Documents,
  changes: readonly EntryChange[],
  now: Date,
) {
  for (const [role, { signed }] of documents) {
    checkFormat(signed, `role ${role}`);
    const before = (await overlay.latest(role))?.signed;
    checkExpiry(role, before, signed, now);
    if (signed._type === "targets") checkDelegationFields(role, before as Targets | undefined, signed);
  }
  for (const { name, after } of changes) if (after) checkEntry(name, after);
}

/** A team could otherwise outlive the lifetime that the config gives it, and no plan would show that. */
function checkExpiry(role: string, before: Root | Targets | undefined, after: Root | Targets, now: Date): void {
  const expires = Date.parse(after.expires);
  if (after.expires !== formatTime(new Date(expires))) refuse(`role ${role}'s expiry is not in whole seconds of UTC`);
  if (expires <= expiryOf({ ...after, expires: before?.expires ?? formatTime(now) }, now) + CLOCK_SKEW_MS) return;
  const beyond = `beyond its lifetime of ${formatDuration(lifetimeOf(after))}`;
  refuse(`role ${role} would expire at ${after.expires}, ${beyond}: check the clocks here and where it was signed`);
}

function checkDelegationFields(role: string, before: Targets | undefined, { delegations }: Targets): void {
  const old = before?.delegations;
  if (delegations === undefined || sameJson(delegations, old)) return;
  if (!isObject(delegations)) refuse(`role ${role}'s delegations are not a map`);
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
  if (releasesAndDrafts(entry).some((release) => release.name.length > LIMITS.releaseNameLength)) {
    refuse(`${quoteName(name)} is in a release whose name is over ${LIMITS.releaseNameLength} characters`);
  }
}

export function requireConsistentSnapshots(root: Root): void {
  if (root.consistent_snapshot) return;
  const fix = `turn them on with "tufseal apply", which needs the root keys`;
  throw new TufsealError(
    "unsupported",
    `the repository has no consistent snapshots (version numbers in file names), so clients could see half a publish: ${fix}`,
  );
}
