import { dictionary, isObject, type Json, type JsonObject } from "../json.ts";
import { sameJson } from "./canonical.ts";
import type { TargetEntry, Targets } from "./documents.ts";
import { EXTENSION, extensionOf, withExtension } from "./extension.ts";
import { asObject } from "./lenient.ts";
import { releasesAndDrafts } from "./target-fields.ts";

// A role's permanent record of what was revoked or replaced, so that an old job that runs again cannot put it back.

export interface Withdrawal extends JsonObject {
  /** `target` and `release` say what `revoke` named. `replaced` is other bytes under the same name. */
  cause: "target" | "release" | "replaced" | "retired";
  /** The first digits of the withdrawn bytes' hash. Absent in a record about a folder. */
  sha256?: string;
  release?: string;
  at?: string;
  reason?: string;
}

/** By target name. A key that ends in a slash holds for every name below that folder, and `/` for all. */
export type Withdrawals = Readonly<Record<string, Withdrawal[]>>;

/** A target that is about to be signed. */
export interface Comeback {
  sha256: string;
  /** The release that it joins, if that has a name of its own. */
  release: string | undefined;
  /** What clients get under its name now. */
  current: TargetEntry | undefined;
}

const CAUSES: readonly unknown[] = ["target", "release", "replaced"];
const known = new WeakMap<Targets, Withdrawals>();

export function shortHash({ hashes }: TargetEntry): string | undefined {
  return hashes.sha256?.slice(0, 16);
}

/** A release with no name is called by the time, which differs in each run of its job. */
export function isNamedRelease(name: string): boolean {
  return !/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/.test(name);
}

/** The role's records, with those that tufseal 1.0 keeps only in its lists of the last hundred. */
export function withdrawalsOf(body: Targets): Withdrawals {
  const cached = known.get(body);
  if (cached) return cached;
  const all = storedWithdrawals(body);
  const recorded = recordedIn(all);
  const { revoked = [], replaced = [] } = extensionOf(body);
  const add = (key: string, one: Withdrawal): void => {
    if (one.release === undefined || isNamedRelease(one.release)) all[key] = [...(all[key] ?? []), one];
  };
  for (const { target, release } of revoked) {
    if (target && !recorded.has(`target ${target}`)) add(target, { cause: "target" });
    if (release && !recorded.has(`release ${release}`)) add("/", { cause: "release", release });
    recorded.add(`target ${target ?? ""}`).add(`release ${release ?? ""}`);
  }
  for (const { name } of replaced)
    if (!recorded.has(`replaced ${name}`)) add("/", { cause: "replaced", release: name });
  known.set(body, all);
  return all;
}

/** False for most roles, which spares a large release the search for each name. */
export function hasRecords(body: Targets): boolean {
  const { withdrawn, retired, revoked, replaced } = asObject(body[EXTENSION]);
  return [withdrawn, retired, revoked, replaced].some(Boolean);
}

/** The records about a name, each with its key: the name itself, or a folder above it. */
export function withdrawalsAbout(body: Targets, name: string): [key: string, withdrawal: Withdrawal][] {
  const all = withdrawalsOf(body);
  const keys = ["/", name];
  for (let at = name.indexOf("/"); at >= 0; at = name.indexOf("/", at + 1)) keys.push(name.slice(0, at + 1));
  return keys.flatMap((key) => all[key]?.map((one): [string, Withdrawal] => [key, one]) ?? []);
}

/** The known records, and then those of the added ones that are new. */
export function mergedRecords(known: readonly Withdrawal[] | undefined, added: readonly Withdrawal[]): Withdrawal[] {
  return [...(known ?? []), ...added.filter((one) => !known?.some((other) => sameJson(one, other)))];
}

/** The body with these records. The short lists lose what has no record, or it would count as one again. */
export function withWithdrawals(body: Targets, all: Withdrawals): Targets {
  const withdrawn = Object.entries(all).filter(([, list]) => list.length > 0);
  const recorded = recordedIn(all);
  const stands = (kind: string, name: string): boolean => recorded.has(`${kind} ${name}`) || !isNamedRelease(name);
  const { revoked, replaced } = extensionOf(body);
  return withExtension(body, {
    withdrawn: withdrawn.length > 0 ? Object.fromEntries(withdrawn) : undefined,
    revoked: revoked?.filter(({ target, release }) =>
      target ? stands("target", target) : stands("release", release ?? ""),
    ),
    replaced: replaced?.filter(({ name }) => stands("replaced", name)),
  });
}

/** Whether signing the target would undo the withdrawal. */
export function undoes({ sha256, release, current }: Comeback, withdrawal: Withdrawal): boolean {
  const isCurrent = current?.hashes.sha256 === sha256;
  const sameBytes = !!withdrawal.sha256 && sha256.startsWith(withdrawal.sha256) && !isCurrent;
  const sameRelease = release !== undefined && release === withdrawal.release;
  if (withdrawal.cause === "target") return withdrawal.sha256 ? sameBytes : !release && !current;
  // A new release may well ship a file that an earlier one had.
  if (sameBytes && (!release || sameRelease)) return true;
  if (withdrawal.cause === "release") return sameRelease;
  // The release that holds a name may go on correcting it.
  const holdsName = !!current && releasesAndDrafts(current).some(({ name }) => name === release);
  return sameRelease && !holdsName && (!!withdrawal.sha256 || (!!current && !isCurrent));
}

function storedWithdrawals(body: Targets): Record<string, Withdrawal[]> {
  const own = body[EXTENSION];
  const all = dictionary<Withdrawal[]>();
  for (const [key, list] of Object.entries(isObject(own) && isObject(own.withdrawn) ? own.withdrawn : {})) {
    if (Array.isArray(list)) all[key] = list.filter(isWithdrawal);
  }
  return all;
}

function isWithdrawal(value: Json): value is Withdrawal {
  if (!isObject(value) || !CAUSES.includes(value.cause)) return false;
  return [value.sha256, value.release, value.at, value.reason].every(
    (one) => one === undefined || typeof one === "string",
  );
}

/** Which entries of the short lists the records already cover. */
function recordedIn(all: Withdrawals): Set<string> {
  const recorded = new Set<string>();
  for (const [key, list] of Object.entries(all)) {
    for (const { cause, release } of list) {
      if (cause === "target") recorded.add(`target ${key}`);
      if (release) recorded.add(`${cause === "replaced" ? "replaced" : "release"} ${release}`);
    }
  }
  return recorded;
}
