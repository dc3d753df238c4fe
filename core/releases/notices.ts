// What readers are told of revocations, and the targets that they are not given although a role lists them.

import { quoteName, someOf } from "../artifacts/names.ts";
import { mapLimited } from "../concurrency.ts";
import { type ErrorCode, TufsealError } from "../errors.ts";
import type { Targets } from "../metadata/documents.ts";
import { draftsOf, isOnlyInDrafts, promotionOf, releasesAndDrafts } from "../metadata/target-fields.ts";
import type { Revocation } from "../results.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { listTargets, rolesInScope, type Scope, startsOf, unmatchedPaths } from "../trust/listing.ts";
import type { Found } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";
import { defiedBy, matcherOf } from "./members.ts";
import { whyUnsupported } from "./originals.ts";
import { isAboutFolder, isOfBytes, isRevocation, noticeOf, subjectOf, wordsFor } from "./removals.ts";
import { type Removal, removalsOf } from "./stored.ts";

const SHOWN = 3;

/** The revocations of names that match, newest first. */
export function revocationsIn(bodies: Iterable<Targets>, scope: Scope): Removal[] {
  const [matches, starts] = [matcherOf(scope), startsOf(scope.paths)];
  const isWithin = (one: Removal): boolean =>
    isAboutFolder(one) ? starts.some((start) => subjectOf(one).startsWith(start)) : matches(one.key);
  return [...bodies]
    .flatMap((body) => removalsOf(body).filter((one) => isRevocation(one) && isWithin(one)))
    .reverse()
    .sort((a, b) => Date.parse(b.at ?? "0") - Date.parse(a.at ?? "0"));
}

export function isAboutBytes(sha256: string, sha512?: string): (removal: Removal) => boolean {
  return (removal) => isOfBytes(removal, { sha256, sha512 });
}

/** One for each release that was revoked, however many files it had, and one for each target that was named. */
export function noticesOf(removals: readonly Removal[]): Revocation[] {
  return distinct(removals).map(noticeOf);
}

export function describeRevocations(removals: readonly Removal[]): string {
  const lines = distinct(removals).map((one) => {
    const what = one.cause === "release" ? `release ${quoteName(one.release ?? "")}` : `target ${quoteName(one.key)}`;
    return `${what} ${wordsFor(one)}`;
  });
  return someOf(lines, SHOWN);
}

/** An error about something that is not there, followed by the revocations that explain it. */
export function withRevocations(code: ErrorCode, problem: string, removals: readonly Removal[]): TufsealError {
  if (removals.length === 0) return new TufsealError(code, problem);
  return new TufsealError(code, `${problem}: ${describeRevocations(removals)}`, noticesOf(removals));
}

function distinct(removals: readonly Removal[]): Removal[] {
  const idOf = ({ cause, key, release, at }: Removal) => `${at} ${cause} ${cause === "release" ? release : key}`;
  return [...new Map(removals.map((one) => [idOf(one), one])).values()];
}

/** Why a reader does not get a listed target: it is only in a draft, or it was signed again after its revocation. */
async function whyWithheld(graph: RoleGraph, found: Found, drafts = false): Promise<TufsealError | undefined> {
  const { name, entry, step } = found;
  const target = `target ${quoteName(name)}`;
  if (!drafts && isOnlyInDrafts(entry)) {
    const problem = `${target} is only in the draft ${quoteName(draftsOf(entry)[0]?.name ?? "")}`;
    return new TufsealError("not-found", `${problem}: wait for "tufseal publish", or ask for drafts (--drafts)`);
  }
  const defied = await defiedBy(graph, { name, entry, step });
  const isRevoked = (release: string) => defied.some((one) => one.cause === "target" || one.release === release);
  if (defied.length === 0 || !releasesAndDrafts(entry).every((one) => isRevoked(one.name))) return undefined;
  return withRevocations("not-found", `${target} is listed, and is not to be used`, defied);
}

/** A revocation may not have reached these promoted copies. A role that cannot be read does not stop the channel. */
export async function refuseRevokedOriginals(graph: RoleGraph, found: readonly Found[]): Promise<void> {
  const copies = found.filter(({ entry }) => promotionOf(entry));
  const reasons = await mapLimited(copies, DEFAULT_PARALLEL, ({ entry }) => whyUnsupported(graph, entry)).catch(
    (error: unknown) => {
      if (error instanceof TufsealError) return [];
      throw error;
    },
  );
  const removals = reasons.flatMap((why) => (why && why !== "dropped" ? [why] : []));
  if (removals.length > 0) throw withRevocations("not-found", "the channel lists what is not to be used", removals);
}

/** The targets that a reader gets, and why it does not get the others. */
export async function sift(graph: RoleGraph, listed: readonly Found[], drafts?: boolean) {
  const released: Found[] = [];
  const withheld: TufsealError[] = [];
  for (const found of listed) {
    const why = await whyWithheld(graph, found, drafts);
    if (why) withheld.push(why);
    else released.push(found);
  }
  return { released, withheld };
}

/** The same, for a reader that needs at least one of them. */
export async function requireReleased(graph: RoleGraph, listed: readonly Found[], drafts?: boolean): Promise<Found[]> {
  const { released, withheld } = await sift(graph, listed, drafts);
  if (released.length === 0 && withheld[0]) throw withheld[0];
  return released;
}

/** What a reader gets under the scope's patterns, with a warning for each that matches nothing and for what is withheld. */
export async function releasedWithin(graph: RoleGraph, scope: Scope, drafts?: boolean) {
  const roles = await rolesInScope(graph, scope);
  const listing = await listTargets(graph, scope, roles);
  const { released, withheld } = await sift(graph, listing, drafts);
  const warnings = withheld.slice(0, SHOWN).map(({ message }) => message);
  if (withheld.length > SHOWN) warnings.push(`${withheld.length - SHOWN} more targets are left out`);
  const revoked = withheld.flatMap((error) => error.revoked ?? []);
  for (const path of scope.paths ?? []) {
    const one = { ...scope, paths: [path] };
    const [unmatched] = await unmatchedPaths(graph, one, listing);
    const removals = unmatched ? revocationsIn(roles.values(), one) : [];
    if (unmatched) warnings.push(withRevocations("not-found", unmatched, removals).message);
    revoked.push(...noticesOf(removals));
  }
  return { found: released, warnings, revoked };
}
