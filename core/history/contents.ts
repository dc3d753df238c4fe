// What a state of the repository holds, as a set of items, so that an entry is a difference and replaying is a sum. No I/O.
import { foldLevels } from "../artifacts/patterns.ts";
import { canonical, sha256 } from "../metadata/canonical.ts";
import { edgesOf } from "../metadata/delegations.ts";
import { type Root, type Targets, TOP_ROLES } from "../metadata/documents.ts";
import { logListingOf } from "../metadata/log-listing.ts";
import { keyId } from "../metadata/public-key.ts";
import { type Authority, rootAuthority } from "../metadata/signatures.ts";
import { draftsOf, isExecutable, isInstaller, membershipsOf, promotionOf } from "../metadata/target-fields.ts";
import { customOf } from "../releases/edits.ts";
import { recordedProject, removalsOf } from "../releases/stored.ts";
import type { LoggedRelease, LoggedRole, LoggedTarget, LogItems } from "../results.ts";
import type { Changes } from "./entry.ts";

/** Releases are not among them, since they follow from the targets. */
const KINDS = ["targets", "keys", "delegations", "revocations"] as const;
type Kind = (typeof KINDS)[number];
type Item = { [Each in Kind]: [Each, LogItems[Each][number]] }[Kind];

export class Contents {
  readonly roles = new Map<string, LoggedRole>();
  /** Each item as JSON, which is also its identity. So a new field in an item would make stored logs fail to replay. */
  readonly items = new Set<string>();

  add(role: LoggedRole, items: readonly string[] = []): void {
    this.roles.set(role.role, role);
    for (const item of items) this.items.add(item);
  }

  replay({ roles, added, removed }: Changes): void {
    for (const role of roles) this.add(role);
    for (const kind of KINDS) {
      for (const item of removed[kind]) this.items.delete(JSON.stringify([kind, item]));
      for (const item of added[kind]) this.items.add(JSON.stringify([kind, item]));
    }
  }

  changesSince(before: Contents): Changes {
    const [added, removed] = [this.#beyond(before), before.#beyond(this)];
    const [had, has] = [membershipsIn(removed.targets), membershipsIn(added.targets)];
    const only = (own: typeof had, other: typeof had) => [...own].flatMap(([id, one]) => (other.has(id) ? [] : one));
    added.releases = distinct(only(has, had));
    removed.releases = distinct(only(had, has));
    removed.releases = this.lacking(removed.releases);
    const roles = [...this.roles.values()].filter(({ role, digest }) => before.roles.get(role)?.digest !== digest);
    return { roles: roles.sort((a, b) => (a.role < b.role ? -1 : 1)), added, removed };
  }

  /** Those of the releases that have no target here. A draft that was published is still here. */
  lacking(releases: readonly LoggedRelease[]): LoggedRelease[] {
    if (releases.length === 0) return [];
    const left = distinct([...membershipsIn(this.#beyond(new Contents()).targets).values()]);
    const ids = new Set(left.flatMap((one) => [one, { ...one, draft: true }]).map((one) => JSON.stringify(one)));
    return releases.filter((one) => !ids.has(JSON.stringify(one)));
  }

  #beyond(other: Contents): LogItems {
    const lists = noItems();
    for (const text of [...this.items].filter((one) => !other.items.has(one)).sort()) {
      const [kind, item] = JSON.parse(text) as Item;
      (lists[kind] as unknown[]).push(item);
    }
    return lists;
  }
}

export function noItems(): LogItems {
  return { releases: [], targets: [], keys: [], delegations: [], revocations: [] };
}

function membershipsIn(targets: readonly LoggedTarget[]): Map<string, LoggedRelease> {
  const found = new Map<string, LoggedRelease>();
  for (const { name, hashes, role, project, releases, drafts = [] } of targets) {
    const named = (release: string): LoggedRelease => ({ release, role, ...(project !== undefined && { project }) });
    for (const one of [...releases.map(named), ...drafts.map((draft) => ({ ...named(draft), draft: true as const }))])
      found.set(JSON.stringify([name, hashes, one]), one);
  }
  return found;
}

function distinct<T>(items: readonly T[]): T[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
}

function keysOf(role: string, parent: string, { keys }: Pick<Authority, "keys">): Item[] {
  return [...keys.values()].flatMap((key): Item[] => (key ? [["keys", { role, id: keyId(key), parent }]] : []));
}

export function itemsOfRoot(root: Root): string[] {
  const items = TOP_ROLES.flatMap((role): Item[] => {
    const authority = rootAuthority(root, role);
    return [
      ...keysOf(role, "root", authority),
      ["delegations", { role, parent: "root", threshold: authority.threshold }],
    ];
  });
  const history = keysOf("history", "root", { keys: new Map([["", logListingOf(root)?.key]]) });
  return [...items, ...history].map((item) => JSON.stringify(item));
}

/** `role` is the name that users know, so that a move between bins is no change. */
export function itemsOfRole(role: string, body: Targets): string[] {
  const items: Item[] = [];
  for (const [name, entry] of Object.entries(body.targets)) {
    const [releases, drafts] = [membershipsOf(entry), draftsOf(entry)];
    const first = releases[0] ?? drafts[0];
    const custom = customOf(entry);
    const target: LoggedTarget = {
      name,
      role,
      length: Number(entry.length),
      hashes: Object.fromEntries(Object.entries(entry.hashes).sort()),
      releases: releases.map((one) => one.name),
      drafts: drafts.length > 0 ? drafts.map((one) => one.name) : undefined,
      project: first && recordedProject(entry, first, name),
      promotedFrom: isInstaller(entry) ? undefined : promotionOf(entry)?.from,
      executable: isExecutable(entry) || undefined,
      customDigest: Object.keys(custom).length > 0 ? sha256(canonical(custom)) : undefined,
    };
    items.push(["targets", target]);
  }
  for (const { key: name, cause, release, project, sha256, sha512, at, reason } of removalsOf(body)) {
    if (cause === "target" || cause === "release")
      items.push(["revocations", { role, name, cause, release, project, sha256, sha512, at, reason }]);
  }
  for (const { role: child, authority, paths, terminating } of edgesOf(body)) {
    items.push(...keysOf(paths ? child : role, role, authority));
    if (!paths) continue;
    const routes = { paths: foldLevels(paths), terminating: terminating || undefined };
    items.push(["delegations", { role: child, parent: role, threshold: authority.threshold, ...routes }]);
  }
  return items.map((item) => JSON.stringify(item));
}
