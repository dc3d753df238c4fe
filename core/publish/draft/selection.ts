import { quoteName } from "../../artifacts/names.ts";
import { pathMatcher } from "../../artifacts/patterns.ts";
import { TufsealError } from "../../errors.ts";
import { sortByCodePoint } from "../../metadata/canonical.ts";
import type { TargetEntry } from "../../metadata/documents.ts";
import { extensionOf } from "../../metadata/extension.ts";
import { releasesAndDrafts } from "../../metadata/target-fields.ts";
import { shortHash, type Withdrawal, withdrawalsOf } from "../../metadata/withdrawals.ts";
import { ambiguityOf } from "../../releases/ambiguity.ts";
import { copiesWithin, rolesHolding } from "../../releases/members.ts";
import { chainOf, type Found, ownerOf, requireRole, type Step, visitRoles } from "../../trust/lookup.ts";
import type { Keyring } from "../keyring.ts";
import { isRoleFault, type RoleOverlay } from "../state/role-overlay.ts";

/** The entries that a revocation takes away. */
export interface Selection {
  found: Found[];
  /** The roles that have revoked it before, which makes this a retry. */
  revokedIn: Step[];
  warnings: Set<string>;
  /** What clients still get, from a role that was not to be touched. */
  problems: Set<string>;
}

/** Every role on the name's path, since a later one answers once the first does not. One that is broken is passed over. */
async function pathOf(overlay: RoleOverlay, name: string) {
  const holders: Found[] = [];
  const records: { step: Step; withdrawal: Withdrawal }[] = [];
  let failure: TufsealError | undefined;
  const roles = overlay.passingOver((error) => {
    if (holders.length === 0) failure ??= error;
  });
  await visitRoles(roles, name, (step, body) => {
    const entry = body.targets[name];
    if (entry) holders.push({ name, entry, step });
    for (const withdrawal of withdrawalsOf(body)[name] ?? [])
      if (withdrawal.cause === "target") records.push({ step, withdrawal });
    return false;
  });
  if (failure) throw failure;
  return { holders, records };
}

export async function selectTargets(
  overlay: RoleOverlay,
  keyring: Keyring,
  names: readonly string[],
  role: string | undefined,
): Promise<Selection> {
  const selection: Selection = { found: [], revokedIn: [], warnings: new Set(), problems: new Set() };
  for (const typed of new Set(names)) {
    const paths = await Promise.all([...new Set([typed, typed.normalize("NFC")])].map((name) => pathOf(overlay, name)));
    const [holders, records] = [paths.flatMap((path) => path.holders), paths.flatMap((path) => path.records)];
    const wanted = holders.filter(({ step }) => isUnder(step, role));
    if (wanted.length === 0 && records.length === 0) throw notPublished(quoteName(typed), role);
    const hashes = [
      ...wanted.map(({ entry }) => shortHash(entry)),
      ...records.map(({ withdrawal }) => withdrawal.sha256),
    ];
    selection.revokedIn.push(...records.map(({ step }) => step));
    await take(selection, keyring, holders, wanted, (entry) => hashes.includes(shortHash(entry)));
  }
  return selection;
}

export async function selectRelease(
  overlay: RoleOverlay,
  keyring: Keyring,
  release: string,
  { role, paths }: { role?: string; paths?: string[] },
): Promise<Selection> {
  const selection: Selection = { found: [], revokedIn: [], warnings: new Set(), problems: new Set() };
  const scope = { paths, roles: role ? [role] : undefined };
  const roles = await rolesHolding(overlay, scope, [release]).catch((error: unknown) => {
    if (role || paths || !isRoleFault(error)) throw error;
    throw new TufsealError(error.code, `${error.message}. To revoke from another role meanwhile, name it (--role)`);
  });
  const isCopy = copiesWithin(scope, roles);
  const orderOf = ({ entry }: Pick<Found, "entry">): number | undefined =>
    isCopy(entry) ? undefined : releasesAndDrafts(entry).find(({ name }) => name === release)?.order;
  const matches = paths?.length ? pathMatcher(paths) : () => true;
  const holders = new Map<string, Found[]>();
  const revokedWhole: { step: Step }[] = [];
  for (const [owner, body] of roles) {
    for (const [name, entry] of Object.entries(body.targets)) {
      if (orderOf({ entry }) !== undefined && matches(name) && !holders.has(name))
        holders.set(name, (await pathOf(overlay, name)).holders);
    }
    const records = Object.values(withdrawalsOf(body))
      .flat()
      .filter(({ cause }) => cause !== "replaced");
    if ([...records, ...(extensionOf(body).revoked ?? [])].some((one) => one.release === release)) {
      const step = await requireRole(overlay, owner);
      selection.revokedIn.push(step);
      if (records.some((one) => one.cause === "release" && one.release === release)) revokedWhole.push({ step });
    }
  }
  const isMember = (found: Found): boolean => orderOf(found) !== undefined && isUnder(found.step, role);
  const members = sortByCodePoint([...holders.keys()]).flatMap((name) => holders.get(name)?.find(isMember) ?? []);
  const mine = await withKeyAtHand(keyring, members);
  const [first] = members;
  // A retry finds only what other teams have under that name.
  if (first && mine.length === 0 && (await withKeyAtHand(keyring, revokedWhole)).length > 0) {
    selection.warnings.add(staysWith(first, release));
    return selection;
  }
  // Another team may have a release of the same name; what one sign published goes as a whole.
  const orders = new Set(mine.map(orderOf));
  const held = new Set(mine);
  const kept = members.find((found) => !held.has(found) && (mine.length === 0 || orders.has(orderOf(found))));
  if (kept) throw keyring.noKey(ownerOf(kept.step), kept.step.edge.authority);
  const ambiguity = paths?.length ? undefined : ambiguityOf(release, mine);
  if (ambiguity) throw new TufsealError("refused", ambiguity);
  const owners = new Set(mine.map(({ step }) => ownerOf(step)));
  if (owners.size > 1 && orders.size > 1 && !role && !paths) {
    const advice = "say which with role or paths (--path '**' for all)";
    throw new TufsealError(
      "refused",
      `roles ${[...owners].join(", ")} each have a release ${quoteName(release)}: ${advice}`,
    );
  }
  for (const found of members) if (!held.has(found)) selection.warnings.add(staysWith(found, release));
  for (const { name } of mine) {
    const all = holders.get(name) ?? [];
    await take(selection, keyring, all, all.filter(isMember), (entry) => orderOf({ entry }) !== undefined);
  }
  return selection;
}

/** Adds the wanted entries of one name, all or none, and says what the first of the other roles goes on serving. */
async function take(
  selection: Selection,
  keyring: Keyring,
  holders: readonly Found[],
  wanted: readonly Found[],
  isRevoked: (entry: TargetEntry) => boolean,
): Promise<void> {
  for (const { name, step } of wanted) {
    if (await keyring.holdsAny(ownerOf(step), step.edge.authority)) continue;
    const { message } = keyring.noKey(ownerOf(step), step.edge.authority);
    const shared = `. That role also lists ${quoteName(name)}; to revoke from one role at a time, name it (--role)`;
    throw new TufsealError("key", `${message}${wanted.length > 1 ? shared : ""}`);
  }
  selection.found.push(...wanted);
  const other = holders.find((holder) => !wanted.includes(holder));
  if (!other) return;
  const message = `role ${ownerOf(other.step)} also lists ${quoteName(other.name)}, and clients will get that one until it is revoked too`;
  (isRevoked(other.entry) ? selection.problems : selection.warnings).add(message);
}

function staysWith({ step }: Found, release: string): string {
  return `role ${ownerOf(step)} also has a release ${quoteName(release)}, which stays`;
}

function isUnder(step: Step, role: string | undefined): boolean {
  return !role || chainOf(step).includes(role);
}

export async function withKeyAtHand<T extends { step: Step }>(keyring: Keyring, targets: readonly T[]): Promise<T[]> {
  await keyring.open(...new Set(targets.map(({ step }) => ownerOf(step))));
  const held: T[] = [];
  for (const one of targets) if (await keyring.holdsAny(ownerOf(one.step), one.step.edge.authority)) held.push(one);
  return held;
}

export function notPublished(what: string, role: string | undefined): TufsealError {
  const advice = `"tufseal list" shows what is, and "tufseal reject" drops a change that still waits`;
  return new TufsealError("not-found", `${what} is not published${role ? ` by role ${role}` : ""}: ${advice}`);
}
