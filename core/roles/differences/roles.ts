import { foldLevels } from "../../artifacts/patterns.ts";
import { formatDuration } from "../../duration.ts";
import type { JsonObject } from "../../json.ts";
import { sameJson, toJsonText } from "../../metadata/canonical.ts";
import type { DelegatedRole, RoleKeys, Root, Targets } from "../../metadata/documents.ts";
import { EXTENSION, extensionOf } from "../../metadata/extension.ts";
import { maxKeyAgesOf } from "../../metadata/key-ages.ts";
import { logListingOf } from "../../metadata/log-listing.ts";
import { CERTIFICATE_FIELD, keyId, type PublicKey } from "../../metadata/public-key.ts";
import { hasIndex } from "../../metadata/release-index.ts";
import type { Difference } from "../../results.ts";
import type { Keyring } from "../../state/keyring.ts";

type Keys = Record<string, PublicKey>;
export type Add = (role: string, action: Difference["action"], subject: Difference["subject"], detail: string) => void;

/** Fields that have lines of their own, or that change with every version. */
const ROUTINE = new Set(["_type", "version", "expires", "keys", "roles", "targets", "delegations", EXTENSION]);

/** Reports what changes in who is trusted: keys, thresholds, delegations and settings. */
export class RoleReport {
  constructor(
    private readonly add: Add,
    private readonly keyring?: Keyring,
  ) {}

  root(before: Root | undefined, after: Root): void {
    const old: Record<string, RoleKeys | undefined> = before?.roles ?? {};
    for (const [role, keys] of Object.entries(after.roles)) {
      if (Array.isArray(keys?.keyids)) this.authority(role, old[role], before?.keys, keys, after.keys);
    }
    const [was, is] = [before, after].map(logListingOf);
    const [oldKey, newKey] = [was?.key, is?.key].map((key) => key && this.keyName(keyId(key), key));
    if (oldKey && oldKey !== newKey) this.add("history", "remove", "key", oldKey);
    if (newKey && oldKey !== newKey) this.add("history", "add", "key", newKey);
    if (was && was.origin !== is?.origin) this.value("history", "origin", was.origin, is?.origin ?? "none");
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
    const [oldAges, newAges] = [before ? maxKeyAgesOf(before) : new Map<string, number>(), maxKeyAgesOf(after)];
    for (const child of new Set([...oldAges.keys(), ...newAges.keys()])) {
      const [from, to] = [oldAges.get(child), newAges.get(child)].map((age) => age && formatDuration(age));
      if (from !== to) this.value(child, "max_key_age", from, to ?? "none");
    }
    if (before && !hasIndex(before) && hasIndex(after)) this.value(role, "index", undefined, "releases");
    for (const field of new Set([...Object.keys(before ?? {}), ...Object.keys(after)])) {
      const implied =
        !before && (field === "spec_version" || (field === "consistent_snapshot" && after[field] === true));
      if (ROUTINE.has(field) || implied || sameJson(before?.[field], after[field])) continue;
      const text = (body?: JsonObject): string | undefined =>
        body?.[field] === undefined ? undefined : toJsonText(body[field]);
      this.value(role, field, text(before), text(after) ?? "none");
    }
  }

  private value(role: string, name: string, before: unknown, after: unknown): void {
    if (before === undefined) this.add(role, "add", "setting", `${name} ${after}`);
    else this.add(role, "change", "setting", `${name} ${before} → ${after}`);
  }
}
