import type { DelegationLayout } from "../config/layout.ts";
import { dictionary } from "../json.ts";
import { binIndex, binName } from "../metadata/delegations.ts";
import type { DelegatedRole, Delegations, RoleKeys, Root, Targets, TopRole } from "../metadata/documents.ts";
import type { PublicKey } from "../metadata/public-key.ts";
import type { Authority } from "../metadata/signatures.ts";
import { grouped, isAboutFolder } from "../releases/removals.ts";
import { removalsOf } from "../releases/stored.ts";
import { claimedBy, type RoleNode } from "../state/graph.ts";
import { UNVERSIONED } from "./next-version.ts";

// Pure edits of role bodies. Each starts from the old body, so that what tufseal does not know stays.

export function emptyTargets(): Targets {
  return { _type: "targets", ...UNVERSIONED, targets: dictionary() };
}

export function emptyRoot(): Root {
  const none = { keyids: [], threshold: 1 };
  const roles = { root: none, targets: none, snapshot: none, timestamp: none };
  return { _type: "root", ...UNVERSIONED, consistent_snapshot: true, keys: dictionary(), roles };
}

/** Collects the keys that a delegator lists. One that no role uses any more is purged. */
class KeyTable {
  private readonly keys: Record<string, PublicKey>;

  constructor(old: Record<string, PublicKey> | undefined) {
    this.keys = dictionary(old);
  }

  assign<T extends Partial<RoleKeys>>(role: T, { keys, threshold }: Authority): T & RoleKeys {
    for (const [id, key] of keys) if (key) this.keys[id] = key;
    const same = role.keyids?.length === keys.size && role.keyids.every((id) => keys.has(id));
    return { ...role, keyids: (same && role.keyids) || [...keys.keys()], threshold };
  }

  usedBy(roles: readonly RoleKeys[]): Record<string, PublicKey> {
    const used = new Set(roles.flatMap((role) => role?.keyids ?? []));
    return dictionary(Object.fromEntries(Object.entries(this.keys).filter(([id]) => used.has(id))));
  }
}

export function withRootAuthorities(root: Root, authorities: Partial<Record<TopRole, Authority>>): Root {
  const table = new KeyTable(root.keys);
  const roles = { ...root.roles };
  for (const [role, authority] of Object.entries(authorities) as [TopRole, Authority][]) {
    roles[role] = table.assign(roles[role], authority);
  }
  return { ...root, roles, keys: table.usedBy(Object.values(roles)) };
}

/** The body with other keys for those of its delegations for which `authorityFor` gives some. */
export function withAuthorities(
  body: Targets,
  authorityFor: (role: DelegatedRole | undefined) => Authority | undefined,
) {
  if (!body.delegations) return body;
  const table = new KeyTable(body.delegations.keys);
  const rekey = <T extends RoleKeys>(entry: T, role: DelegatedRole | undefined): T => {
    const authority = authorityFor(role);
    return authority ? table.assign(entry, authority) : entry;
  };
  const { roles, succinct_roles: succinct } = body.delegations;
  return withEntries(body, table, {
    roles: roles?.map((role) => rekey(role, role)),
    succinct_roles: succinct && rekey(succinct, undefined),
  });
}

/** The body with its bins, if it has any, under these keys. */
export function withBinAuthority(body: Targets, authority: Authority): Targets {
  return withAuthorities(body, (role) => (role?.paths ? undefined : authority));
}

/** The body with no delegation but to its bins. */
export function withoutChildren(body: Targets): Targets {
  const { roles, keys } = body.delegations ?? {};
  if (!roles) return body;
  const bins = roles.filter(({ paths }) => !paths);
  return bins.length > 0 ? withEntries(body, new KeyTable(keys), { roles: bins }) : withChildren(body, []);
}

export function withChildren(body: Targets, children: readonly [DelegationLayout, Authority][]): Targets {
  const old = new Map(body.delegations?.roles?.map((role) => [role.name, role]));
  if (children.length === 0 && old.size === 0 && !body.delegations?.succinct_roles) return body;
  if (children.length === 0) return { ...body, delegations: undefined };
  const table = new KeyTable(body.delegations?.keys);
  const roles = children.map(([{ name, paths, terminating = false }, authority]) => {
    const listed = old.get(name)?.paths;
    const same = listed?.length === paths.length && paths.every((path) => listed.includes(path));
    return table.assign(
      { ...old.get(name), name, paths: same ? listed : paths, path_hash_prefixes: undefined, terminating },
      authority,
    );
  });
  return withEntries(body, table, { roles, succinct_roles: undefined });
}

export function withBins(
  body: Targets,
  name: string,
  bins: NonNullable<DelegationLayout["bins"]>,
  authority: Authority,
) {
  const table = new KeyTable(undefined);
  const { count, succinct } = bins;
  const bits = Math.log2(count);
  if (succinct) {
    const entry = table.assign({ ...body.delegations?.succinct_roles, bit_length: bits, name_prefix: name }, authority);
    return withEntries(body, table, { roles: undefined, succinct_roles: entry });
  }
  const digits = Math.ceil(bits / 4);
  const each = 16 ** digits / count;
  const roles = Array.from({ length: count }, (_, index) => {
    const prefixes = Array.from({ length: each }, (_, at) => (index * each + at).toString(16).padStart(digits, "0"));
    return table.assign(
      { name: binName(name, index, count), path_hash_prefixes: prefixes, terminating: false },
      authority,
    );
  });
  return withEntries(body, table, { roles, succinct_roles: undefined });
}

function withEntries(body: Targets, table: KeyTable, entries: Pick<Delegations, "roles" | "succinct_roles">): Targets {
  const keys = table.usedBy(entries.roles ?? (entries.succinct_roles ? [entries.succinct_roles] : []));
  return { ...body, delegations: { ...body.delegations, ...entries, keys } };
}

/** Each bin's share of the targets. */
export function spread(targets: Targets["targets"], count: number): Targets["targets"][] {
  const bins = Array.from({ length: count }, (): Targets["targets"] => dictionary());
  for (const [name, entry] of Object.entries(targets))
    (bins[binIndex(name, count)] as Targets["targets"])[name] = entry;
  return bins;
}

/** A role's records of removals by where they belong among `count` bins. Undefined if the bins stay as they are. */
export function spreadRecords(role: string, parts: readonly RoleNode[], count: number | undefined) {
  const bins = parts.slice(1).map(({ steps }) => steps[0].role);
  if (bins.length === (count ?? 0) && bins.every((bin, at) => bin === binName(role, at, bins.length))) return undefined;
  const removals = parts.flatMap((part) => claimedBy(part)?.signed ?? []).flatMap(removalsOf);
  return grouped(removals, (one) =>
    count && !isAboutFolder(one) ? binName(role, binIndex(one.key, count), count) : role,
  );
}
