import { formatDuration } from "../duration.ts";
import { sameJson, toJsonText } from "../metadata/canonical.ts";
import type { DelegatedRole, RoleKeys, Root, TargetEntry, Targets } from "../metadata/documents.ts";
import { EXTENSION, type Extension, extensionOf, membershipsOf, TARGET_FIELD } from "../metadata/extension.ts";
import { dictionary, isObject, type JsonObject } from "../metadata/json.ts";
import { CERTIFICATE_FIELD, keyId, type PublicKey } from "../metadata/public-key.ts";
import type { Difference } from "../results.ts";
import type { Keyring } from "./keyring.ts";

export interface Revision {
  role: string;
  owner: string;
  before: Root | Targets | undefined;
  after: Root | Targets;
}

type Keys = Record<string, PublicKey>;
type Add = (role: string, action: Difference["action"], subject: Difference["subject"], detail: string) => void;

/** Everything that differs, for a person to review. Bins are folded into their role, so a move between them is nothing. */
export function differences(
  revisions: readonly Revision[],
  keyring?: Keyring,
  lifetimes?: Extension["online"],
): Difference[] {
  const found = new Map<string, Difference>();
  const add: Add = (role, action, subject, detail) => {
    found.set(`${role}\n${action}\n${subject}\n${detail}`, { role, action, subject, detail });
  };
  const targets = new Map<string, [Targets["targets"], Targets["targets"]]>();
  for (const { role, owner, before, after } of revisions) {
    const report = new Report(add, keyring);
    if (after._type === "root") report.root(before as Root | undefined, after);
    else report.delegations(role, before as Targets | undefined, after);
    report.settings(owner, before, after);
    if (after._type === "root") continue;
    const [old, current] = targets.get(owner) ?? [dictionary(), dictionary()];
    targets.set(owner, [
      Object.assign(old, (before as Targets | undefined)?.targets),
      Object.assign(current, after.targets),
    ]);
  }
  for (const [owner, [old, current]] of targets) new Report(add).targets(owner, old, current);
  for (const [role, seconds] of Object.entries(lifetimes ?? {})) {
    if (seconds) add(role, "change", "setting", `expires ${formatDuration(seconds)}`);
  }
  return [...found.values()];
}

/** Fields that have lines of their own, or that change with every version. */
const ROUTINE = new Set(["_type", "version", "expires", "keys", "roles", "targets", "delegations", EXTENSION]);

class Report {
  constructor(
    private readonly add: Add,
    private readonly keyring?: Keyring,
  ) {}

  root(before: Root | undefined, after: Root): void {
    const old: Record<string, RoleKeys | undefined> = before?.roles ?? {};
    for (const [role, keys] of Object.entries(after.roles)) {
      if (Array.isArray(keys?.keyids)) this.authority(role, old[role], before?.keys, keys, after.keys);
    }
  }

  delegations(parent: string, before: Targets | undefined, after: Targets): void {
    const [oldKeys, keys = {}] = [before?.delegations?.keys, after.delegations?.keys];
    const named = (body?: Targets): DelegatedRole[] => body?.delegations?.roles?.filter(({ paths }) => paths) ?? [];
    const old = new Map(named(before).map((role) => [role.name, role]));
    const current = new Map(named(after).map((role) => [role.name, role]));
    for (const name of old.keys()) if (!current.has(name)) this.add(name, "remove", "role", `delegated by ${parent}`);
    for (const [name, role] of current) {
      const was = old.get(name);
      if (!was) this.add(name, "add", "role", `delegated by ${parent}`);
      this.authority(name, was, oldKeys, role, keys);
      this.paths(name, was?.paths ?? [], role.paths ?? []);
      if (role.terminating !== (was?.terminating ?? false))
        this.value(name, "terminating", was?.terminating, role.terminating);
    }
    const order = (names: Iterable<string>): string => [...names].join(", ");
    const expected = [
      ...[...old.keys()].filter((name) => current.has(name)),
      ...[...current.keys()].filter((name) => !old.has(name)),
    ];
    if (order(expected) !== order(current.keys()))
      this.value(parent, "order of delegations", order(old.keys()), order(current.keys()));
    this.bins(parent, before, after);
  }

  private bins(role: string, before: Targets | undefined, after: Targets): void {
    const binsOf = (body?: Targets): RoleKeys[] => {
      const { succinct_roles: succinct, roles = [] } = body?.delegations ?? {};
      return succinct ? [succinct] : roles.filter(({ paths }) => !paths);
    };
    const shape = (body?: Targets): string => {
      const bits = body?.delegations?.succinct_roles?.bit_length;
      return bits ? `${2 ** bits} (succinct)` : `${binsOf(body).length || "none"}`;
    };
    if (shape(before) !== shape(after)) this.value(role, "bins", before && shape(before), shape(after));
    const [was] = binsOf(before);
    for (const bin of binsOf(after)) {
      this.authority(`${role} (bins)`, was, before?.delegations?.keys, bin, after.delegations?.keys ?? {});
    }
  }

  private authority(
    role: string,
    before: RoleKeys | undefined,
    oldKeys: Keys | undefined,
    after: RoleKeys,
    keys: Keys,
  ) {
    // Named by what each key is, since a proposal can put any key under a familiar ID.
    const listed = (ids: string[] = [], from?: Keys): string[] => ids.map((id) => this.keyName(id, from?.[id]));
    const [old, current] = [listed(before?.keyids, oldKeys), listed(after.keyids, keys)];
    for (const key of old) if (!current.includes(key)) this.add(role, "remove", "key", key);
    for (const key of current) if (!old.includes(key)) this.add(role, "add", "key", key);
    if (before?.threshold !== after.threshold) this.value(role, "threshold", before?.threshold, after.threshold);
  }

  private keyName(id: string, key: PublicKey | undefined): string {
    if (!key) return `${id} (no such key)`;
    const about = [key.keytype, key[CERTIFICATE_FIELD] && "certificate", this.keyring?.refOf(key)];
    if (keyId(key) !== id) about.push(`listed as ${id}`);
    return `${keyId(key)} (${about.filter(Boolean).join(", ")})`;
  }

  private paths(role: string, old: readonly string[], current: readonly string[]): void {
    for (const [action, from, other] of [
      ["remove", old, current],
      ["add", current, old],
    ] as const) {
      const others = new Set(other);
      const paths = from.filter((path) => !others.has(path));
      if (paths.length > 0) this.add(role, action, "setting", `paths ${foldLevels(paths).join(", ")}`);
    }
  }

  settings(role: string, before: Root | Targets | undefined, after: Root | Targets): void {
    const lifetime = (body?: Root | Targets): string | undefined => {
      const seconds = body && extensionOf(body).lifetime;
      return seconds ? formatDuration(seconds) : undefined;
    };
    if (lifetime(before) !== lifetime(after)) this.value(role, "expires", lifetime(before), lifetime(after) ?? "none");
    for (const field of new Set([...Object.keys(before ?? {}), ...Object.keys(after)])) {
      const implied =
        !before && (field === "spec_version" || (field === "consistent_snapshot" && after[field] === true));
      if (ROUTINE.has(field) || implied || sameJson(before?.[field], after[field])) continue;
      const text = (body?: JsonObject): string | undefined =>
        body?.[field] === undefined ? undefined : toJsonText(body[field]);
      this.value(role, field, text(before), text(after) ?? "none");
    }
  }

  targets(role: string, old: Targets["targets"], current: Targets["targets"]): void {
    for (const [name, entry] of Object.entries(old)) {
      if (!current[name]) this.add(role, "remove", "target", `${name} (${describeTarget(entry)})`);
    }
    for (const [name, entry] of Object.entries(current)) {
      const was = old[name];
      if (!was) this.add(role, "add", "target", `${name} (${describeTarget(entry)})`);
      else if (!sameJson(was, entry)) {
        this.add(role, "change", "target", `${name} (${describeTarget(was)}) → (${describeTarget(entry)})`);
      }
    }
  }

  private value(role: string, name: string, before: unknown, after: unknown): void {
    if (before === undefined) this.add(role, "add", "setting", `${name} ${after}`);
    else this.add(role, "change", "setting", `${name} ${before} → ${after}`);
  }
}

function describeTarget(entry: TargetEntry): string {
  const { [TARGET_FIELD]: _, ...custom } = isObject(entry.custom) ? entry.custom : {};
  return [
    `${entry.length} bytes`,
    ...Object.entries(entry.hashes).map(([algorithm, hash]) => `${algorithm} ${hash}`),
    ...membershipsOf(entry).map(({ name }) => `release ${name}`),
    ...(Object.keys(custom).length > 0 ? [`custom ${toJsonText(custom)}`] : []),
  ].join(", ");
}

/** Shows the patterns for each level, and their twins for dot files, as the `**` that they were written as. */
function foldLevels(paths: readonly string[]): string[] {
  const all = new Set(paths);
  const left = new Set(
    paths.filter((path) => !all.has(path.replace(/(^|\/)\.(\*[^/]*)$/, "$1$2")) || !/(^|\/)\.\*[^/]*$/.test(path)),
  );
  const deeper = (path: string): string => path.replace(/[^/]*$/, (last) => `*/${last}`);
  return [...left].flatMap((path) => {
    if (!left.has(path)) return [];
    let deepest = path;
    while (left.delete(deeper(deepest))) deepest = deeper(deepest);
    if (deepest === path) return [path];
    return [
      `${path.replace(/[^/]*$/, (last) => (last === "*" ? "**" : `**/${last}`))} (to depth ${deepest.split("/").length})`,
    ];
  });
}
