import { formatDuration, parseDuration, type RoleLayout } from "../../core/index.ts";
import { onlineKeys, vaultKeys } from "./identity.ts";
import type { TimedJob } from "./job.ts";
import type { Site } from "./site.ts";
import { rotateRights } from "./store-rights.ts";
import type { Place } from "./text.ts";

interface AgeLimited {
  name: string;
  role: RoleLayout;
  place: Place;
  /** Absent for a top-level role, whose parent is root. */
  parents?: RoleLayout[];
}

const DAY = parseDuration("1d");
const EVERY = parseDuration("6h");

/** Undefined if no role has a `max_key_age`. As with `apply`, the job never signs the root. */
export function rotationOf(site: Site): TimedJob | undefined {
  const limited = ageLimitedRoles(site);
  if (limited.length === 0) return undefined;
  const signs = new Set(onlineKeys(site));
  const rotates = new Set<string>();
  for (const { name, role, place, parents = [] } of limited) {
    if ((role.maxKeyAge ?? DAY) < DAY)
      site.refuse([...place, "max_key_age"], "must be at least 1d for a scheduled job");
    const possible = name !== "root" && parents.every((parent) => vaultKeys(parent).length > 0);
    const own = possible ? keysFor(name, role, parents) : [];
    for (const key of own) rotates.add(key);
    for (const parent of own.length > 0 ? parents : []) signs.add(vaultKeys(parent)[0] as string);
    if (own.length < role.keys.length) {
      site.warn(`no job may rotate every key of role ${name}: when one is due, the rotate job asks for its holder`);
    }
  }
  const shortest = Math.min(...limited.map(({ role }) => role.maxKeyAge ?? Infinity));
  const name = `${site.prefix}-rotate`;
  return {
    name,
    title: "Rotate the keys that are due",
    identity: {
      name,
      purpose: "Rotates the keys that are due",
      keys: [...new Set([...rotates, ...signs])],
      rotates: [...rotates],
      publishes: true,
      store: rotateRights(site),
    },
    every: EVERY,
    // Early enough for a skipped run.
    request: { command: "rotate", due: true, within: formatDuration(Math.min(DAY, Math.floor(shortest / 4))) },
  };
}

function ageLimitedRoles({ layout }: Site): AgeLimited[] {
  const byName = new Map<string, RoleLayout>([["targets", layout.roles.targets]]);
  for (const role of layout.delegations) byName.set(role.name, role);
  const top = Object.entries(layout.roles).map(([name, role]) => ({ name, role, place: ["roles", name] }));
  const delegations = layout.delegations.map((role, index) => {
    const parents = role.parents.flatMap((name) => byName.get(name) ?? []);
    return { name: role.name, role, place: ["delegations", index], parents };
  });
  return [...top, ...delegations].filter(({ role }) => role.maxKeyAge);
}

/**
 * Whoever signs a parent alone can give its delegation any keys, so holding all of them adds no power. Otherwise the job
 * gets one key of a role that needs several, and the change waits for approval.
 */
function keysFor(name: string, role: RoleLayout, parents: RoleLayout[]): string[] {
  const online = name === "snapshot" || name === "timestamp";
  const signsParents = parents.length > 0 && parents.every(({ threshold }) => threshold === 1);
  return vaultKeys(role).slice(0, online || signsParents || role.threshold === 1 ? undefined : 1);
}
