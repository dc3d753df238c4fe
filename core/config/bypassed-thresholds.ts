// Clients take a name from the first role that lists it, so a role that needs fewer keys can get round a threshold.
import { compileGlob, exampleName, WILDCARD } from "../metadata/glob.ts";
import type { DelegationLayout, Layout } from "./layout.ts";

/** A role that leaves `terminating` open gets it if a later role could otherwise sign its names with fewer keys. */
export function withGuardedThresholds(layout: Layout): Layout {
  const roles = layout.delegations.map(scopeOf);
  const delegations = roles.map((one, index) => {
    const { role } = one;
    const isOpen = role.terminating === undefined && role.threshold > 1;
    const isExposed = isOpen && roles.slice(index + 1).some((later) => isWeaker(later, one) && overlap(later, one));
    return isExposed ? { ...role, terminating: true } : role;
  });
  return { ...layout, delegations };
}

/** One line for each role that comes after a weaker one with its paths. An earlier role with narrower paths is an exception made on purpose. */
export function bypassedThresholds({ delegations }: Layout): string[] {
  const roles = delegations.map(scopeOf);
  return roles.flatMap((one, index) => {
    const { name, threshold } = one.role;
    const weaker = threshold > 1 && roles.slice(0, index).find((other) => isWeaker(other, one) && reaches(other, one));
    if (!weaker) return [];
    const fact = `role ${name} needs ${threshold} keys, but role ${weaker.role.name} comes first and can sign its names with fewer`;
    return [`${fact}: list role ${name} before it`];
  });
}

function scopeOf(role: DelegationLayout) {
  const tops = role.paths.map((path) => path.split("/")[0] as string);
  return { role, tops: tops.some((top) => WILDCARD.test(top)) ? undefined : new Set(tops) };
}

/** A role with the first folders of its paths, which tell most teams apart at no cost. */
type Scope = ReturnType<typeof scopeOf>;

function isWeaker({ role }: Scope, than: Scope): boolean {
  return role.threshold < than.role.threshold && role.parents.some((parent) => than.role.parents.includes(parent));
}

function overlap(one: Scope, other: Scope): boolean {
  return reaches(one, other) || reaches(other, one);
}

/** Whether `one` may sign a name that stands for one of the other's paths. */
function reaches(one: Scope, other: Scope): boolean {
  if (one.tops && other.tops && [...one.tops].every((top) => !other.tops?.has(top))) return false;
  const examples = other.role.paths.map((path) => exampleName(path).split("/"));
  return one.role.paths.some((path) => examples.some(compileGlob(path)));
}
