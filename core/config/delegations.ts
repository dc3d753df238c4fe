import { DEFAULT_DEPTH, levelsOf, pathMatcher } from "../artifacts/patterns.ts";
import { LIMITS } from "../limits.ts";
import { isTopRole } from "../metadata/documents.ts";
import { nearest, type Problem } from "../schema/validate.ts";
import type { DelegationLayout } from "./layout.ts";
import type { WrittenDelegation } from "./schema.ts";

type Report = (role: DelegationLayout, place: PropertyKey[], message: string) => void;
type ByName = Map<string, DelegationLayout>;

/** Refuses delegations that are each valid, but that do not fit together. */
export function checkDelegations(written: WrittenDelegation[], roles: DelegationLayout[], problems: Problem[]): void {
  const indexes = new Map(roles.map((role, index) => [role, index]));
  const byName = new Map(roles.toReversed().map((role) => [role.name, role]));
  const report: Report = (role, place, message) => {
    problems.push({ path: ["delegations", indexes.get(role) ?? 0, ...place], message });
  };
  for (const role of roles) checkName(role, byName, report);
  checkRenames(roles, byName, report);
  // Looking for the nearest name is slow, so one unknown parent is enough.
  for (const role of roles) if (problems.length === 0) checkParents(role, byName, report);
  if (problems.length === 0) checkChains(byName, report);
  if (problems.length === 0) checkPaths(new Map(written.map((role) => [role.name, role])), roles, report);
}

function checkName(role: DelegationLayout, byName: ByName, report: Report): void {
  const { name } = role;
  const [, owner = "", index = ""] = /^(.+)-([0-9a-f]{1,4})$/.exec(name) ?? [];
  if (isTopRole(name)) report(role, ["name"], `is "${name}", which is a top-level role: choose another name`);
  else if (byName.get(name) !== role) report(role, ["name"], `is "${name}", as an earlier delegation's is`);
  else if (Number.parseInt(index, 16) < (byName.get(owner)?.bins?.count ?? 0)) {
    report(role, ["name"], `is "${name}", which clashes with the bins of "${owner}": choose another name`);
  } else if (role.bins && name.length > LIMITS.roleNameLength - "-ffff".length) {
    report(role, ["name"], `leaves no room for a bin's number within ${LIMITS.roleNameLength} characters`);
  }
}

function checkRenames(roles: DelegationLayout[], byName: ByName, report: Report): void {
  const taken = new Set<string>();
  for (const role of roles) {
    const { renamedFrom: former } = role;
    if (!former) continue;
    if (isTopRole(former) || byName.has(former)) {
      const fix = "a role can take that name again once the rename is applied, and renamed_from is removed";
      report(role, ["renamed_from"], `is "${former}", which is still a role: ${fix}`);
    } else if (taken.has(former)) report(role, ["renamed_from"], `is "${former}", as an earlier delegation's is`);
    taken.add(former);
  }
}

function checkParents(role: DelegationLayout, byName: ByName, report: Report): void {
  for (const name of role.parents.filter((parent) => parent !== "targets")) {
    const parent = byName.get(name);
    if (!parent) {
      const near = nearest(name, ["targets", ...[...byName.keys()].filter((other) => other !== role.name)]);
      report(role, ["parent"], `names ${JSON.stringify(name)}, which is no delegation: did you mean "${near}"?`);
      return;
    }
    if (parent.bins) report(parent, ["bins"], `cannot be set, because "${role.name}" is a child of this role`);
  }
}

/** No cycles, and no chain longer than a client follows. */
function checkChains(byName: ByName, report: Report): void {
  const lengths = new Map([["targets", 1]]);
  const tooLong = `makes a chain of over ${LIMITS.rolesPerLookup} roles, which is more than clients follow`;
  const lengthOf = (name: string, chain: string[]): number | string => {
    const known = lengths.get(name);
    if (known) return known;
    if (chain.includes(name)) return `makes a cycle: ${[...chain, name].join(" → ")}`;
    if (chain.length > LIMITS.rolesPerLookup) return tooLong;
    let longest = 0;
    for (const parent of byName.get(name)?.parents ?? []) {
      const length = lengthOf(parent, [...chain, name]);
      if (typeof length === "string") return length;
      longest = Math.max(longest, length);
    }
    lengths.set(name, longest + 1);
    return longest + 1;
  };
  for (const role of [...byName.values()].reverse()) {
    const length = lengthOf(role.name, []);
    if (typeof length === "number" && length + (role.bins ? 1 : 0) <= LIMITS.rolesPerLookup) continue;
    report(role, ["parent"], typeof length === "string" ? length : tooLong);
    return;
  }
}

/** A pattern lies within another if the other matches its text, since only a `*` can match a `*`. */
function checkPaths(written: Map<string | undefined, WrittenDelegation>, roles: DelegationLayout[], report: Report) {
  const matchers = new Map<string, (name: string) => boolean>();
  const covers = (parent: string, pattern: string) => {
    const matcher = matchers.get(parent) ?? pathMatcher(written.get(parent)?.paths ?? []);
    matchers.set(parent, matcher);
    return matcher(pattern);
  };
  for (const role of roles.filter(({ parents }) => !parents.includes("targets"))) {
    const { paths = [], depth = DEFAULT_DEPTH } = written.get(role.name) ?? {};
    for (const [index, path] of paths.entries()) {
      if (levelsOf(path, depth).every((pattern) => role.parents.some((parent) => covers(parent, pattern)))) continue;
      const parents = role.parents.map((parent) => `"${parent}"`).join(" and ");
      report(role, ["paths", index], `reaches outside the paths of ${parents}: narrow it, or widen the parent's`);
    }
  }
}
