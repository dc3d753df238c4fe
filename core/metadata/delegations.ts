import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "./canonical.ts";
import type { Delegations, Root, SuccinctRoles, Targets } from "./documents.ts";
import { compileGlob, WILDCARD } from "./glob.ts";
import { type Authority, authorityOf, rootAuthority } from "./signatures.ts";

/** One delegation. Keys and threshold belong to the edge, so a role with two parents has two. */
export interface Edge {
  readonly role: string;
  readonly authority: Authority;
  readonly terminating: boolean;
  readonly paths?: readonly string[];
  /** Chosen by the hash of a name, and not by paths. */
  readonly bin: boolean;
}

export function topEdge(root: Root): Edge {
  return { role: "targets", authority: rootAuthority(root, "targets"), terminating: false, bin: false };
}

/** Every delegation that a role makes, in order of priority. */
export function edgesOf({ delegations }: Targets): readonly Edge[] {
  return delegations ? indexOf(delegations).all() : [];
}

/** The delegations that cover a name, in order of priority. */
export function edgesFor({ delegations }: Targets, name: string): readonly Edge[] {
  return delegations ? indexOf(delegations).covering(name) : [];
}

/** The name of a hashed bin, by TAP 15's rule. */
export function binName(prefix: string, index: number, count: number): string {
  return `${prefix}-${index.toString(16).padStart((count - 1).toString(16).length, "0")}`;
}

export function binIndex(name: string, count: number): number {
  return Math.floor(Number.parseInt(sha256(name).slice(0, 8), 16) / (2 ** 32 / count));
}

interface Index {
  all(): readonly Edge[];
  covering(name: string): readonly Edge[];
}

const indexes = new WeakMap<Delegations, Index>();

function indexOf(delegations: Delegations): Index {
  const succinct = delegations.succinct_roles;
  const index = indexes.get(delegations) ?? (succinct ? succinctIndex(succinct, delegations) : listIndex(delegations));
  indexes.set(delegations, index);
  return index;
}

function succinctIndex(roles: SuccinctRoles, { keys }: Delegations): Index {
  const count = 2 ** roles.bit_length;
  const authority = authorityOf(roles, keys);
  const edge = (index: number): Edge => {
    return { role: binName(roles.name_prefix, index, count), authority, terminating: true, bin: true };
  };
  return {
    covering: (name) => [edge(binIndex(name, count))],
    all() {
      if (count > LIMITS.rolesPerListing) {
        throw new TufsealError("limit", `${count} bins are over the limit of ${LIMITS.rolesPerListing} for a listing`);
      }
      return Array.from({ length: count }, (_, index) => edge(index));
    },
  };
}

/** Files delegations by hash prefix and by first path segment, so that a look-up does not try them all. */
function listIndex({ roles = [], keys }: Delegations): Index {
  const byPrefix = new Map<string, number[]>();
  const byFolder = new Map<string, number[]>();
  const file = (index: Map<string, number[]>, key: string, position: number): void => {
    const positions = index.get(key);
    if (!positions) index.set(key, [position]);
    else if (positions.at(-1) !== position) positions.push(position);
  };
  const edges = roles.map((role, position): Edge => {
    for (const prefix of role.path_hash_prefixes ?? []) file(byPrefix, prefix, position);
    for (const path of role.paths ?? []) {
      const folder = path.split("/", 1)[0] as string;
      file(byFolder, WILDCARD.test(folder) ? "*" : folder, position);
    }
    const { name, terminating, paths } = role;
    return { role: name, authority: authorityOf(role, keys), terminating, paths, bin: !paths };
  });
  const prefixLengths = [...new Set([...byPrefix.keys()].map((prefix) => prefix.length))];
  const globs: ReturnType<typeof compileGlob>[][] = [];
  return {
    all: () => edges,
    covering(name) {
      const segments = name.split("/");
      const hash = byPrefix.size ? sha256(name) : "";
      const hashed = prefixLengths.flatMap((length) => byPrefix.get(hash.slice(0, length)) ?? []);
      const matched = (byFolder.get(segments[0] as string) ?? []).concat(byFolder.get("*") ?? []).filter((at) => {
        globs[at] ??= (roles[at]?.paths ?? []).map(compileGlob);
        return globs[at].some((glob) => glob(segments));
      });
      const positions = hashed.concat(matched);
      const ordered = positions.length > 1 ? [...new Set(positions)].sort((a, b) => a - b) : positions;
      return ordered.map((at) => edges[at] as Edge);
    },
  };
}
