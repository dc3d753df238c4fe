import { TufsealError } from "../errors.ts";
import { isObject, type Json, type JsonObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { type Bodies, isTopRole, SPEC_VERSION, TOP_ROLES, type TopRole } from "./documents.ts";

type Value = Json | undefined;

const TIME = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/;

/** Checks that `signed` is a well-formed body of the given type, and gives its maps no prototype. */
export function checkShape<Type extends TopRole>(signed: JsonObject, type: Type, what: string): Bodies[Type] {
  const shape: Shape = new Shape(what);
  shape.specVersion(signed.spec_version);
  shape.need(signed._type === type, "_type", `"${type}"`);
  shape.integer(signed.version, "version", 1);
  shape.need(isTime(signed.expires), "expires", "a time such as 2030-01-01T00:00:00Z");
  shape[type](signed);
  return signed as Bodies[Type];
}

export function isTime(value: Value): value is string {
  const day = typeof value === "string" && !Number.isNaN(Date.parse(value)) && TIME.exec(value)?.[1];
  // Date.parse rolls 30 February over into March.
  return Boolean(day) && new Date(`${day}`).toISOString().startsWith(`${day}`);
}

class Shape {
  constructor(private readonly what: string) {}

  need(condition: boolean, field: string, expected: string): asserts condition {
    if (!condition) throw new TufsealError("malformed", `${this.what} is malformed: ${field} must be ${expected}`);
  }

  /** TAP 6. Comes first, since another major version may have another shape. */
  specVersion(value: Value): void {
    const major = typeof value === "string" ? /^(\d+)(\.\d+){0,2}([-+][\w.+-]+)?$/.exec(value)?.[1] : undefined;
    this.need(major !== undefined, "spec_version", "a version such as 1.0.0");
    if (major !== "1") {
      const versions = `TUF ${value}, and this tufseal reads TUF ${SPEC_VERSION} (major version 1)`;
      throw new TufsealError("unsupported", `${this.what} follows ${versions}: use a client for that version`);
    }
  }

  root({ keys, roles, consistent_snapshot }: JsonObject): void {
    this.keys(keys, "keys");
    const listed = this.map(roles, "roles");
    for (const role of TOP_ROLES) this.roleKeys(listed[role], `roles.${role}`);
    const flag = consistent_snapshot ?? false;
    this.need(typeof flag === "boolean", "consistent_snapshot", "true or false");
  }

  timestamp({ meta }: JsonObject): void {
    this.metaEntry(this.map(meta, "meta")["snapshot.json"], "meta.snapshot.json");
  }

  snapshot({ meta }: JsonObject): void {
    const entries = this.map(meta, "meta");
    for (const name in entries) this.metaEntry(entries[name], `meta.${name}`);
  }

  targets({ targets, delegations }: JsonObject): void {
    const entries = this.map(targets, "targets");
    for (const name in entries) {
      const entry = entries[name];
      if (isObject(entry) && isInteger(entry.length, 0) && isHashes(entry.hashes)) continue;
      this.need(false, `the target ${JSON.stringify(name)}`, "a map with a length and hashes");
    }
    if (delegations !== undefined && delegations !== null) this.delegations(delegations);
  }

  integer(value: Value, field: string, least: number): void {
    this.need(isInteger(value, least), field, `a whole number from ${least} to 2^53`);
  }

  private delegations(value: Json): void {
    const { keys, roles, succinct_roles: succinct } = this.map(value, "delegations");
    this.keys(keys, "delegations.keys");
    this.need((roles === undefined) !== (succinct === undefined), "delegations", "either roles or succinct_roles");
    if (succinct !== undefined) {
      const { bit_length: bits, name_prefix: prefix } = this.roleKeys(succinct, "succinct_roles");
      this.need(isInteger(bits, 1) && bits <= 32, "succinct_roles.bit_length", "from 1 to 32");
      this.need(typeof prefix === "string", "succinct_roles.name_prefix", "text");
      return;
    }
    this.need(Array.isArray(roles), "delegations.roles", "a list");
    const most = LIMITS.delegations + LIMITS.bins;
    if (roles.length > most) throw new TufsealError("limit", `${this.what} has over the limit of ${most} delegations`);
    const names = new Set<string>();
    for (const role of roles) {
      const { name, terminating, paths, path_hash_prefixes: prefixes } = this.roleKeys(role, "a delegation");
      const usable = typeof name === "string" && name !== "" && !isTopRole(name) && !names.has(name);
      this.need(usable, "a delegation's name", "text that names no top-level role and no other delegation");
      names.add(name);
      this.need(typeof terminating === "boolean", `${name}.terminating`, "true or false");
      const single = (paths === undefined) !== (prefixes === undefined);
      this.need(single && isTexts(paths ?? prefixes), `the delegation ${name}`, "paths or path_hash_prefixes");
    }
  }

  private keys(value: Value, field: string): void {
    for (const [id, key] of Object.entries(this.map(value, field))) {
      const typed = isObject(key) && typeof key.keytype === "string" && typeof key.scheme === "string";
      this.need(typed && isObject(key.keyval), `${field}.${id}`, "a map with keytype, scheme and keyval");
      this.need(typeof (key.keyval.public ?? "") === "string", `${field}.${id}.keyval.public`, "text");
    }
  }

  private roleKeys(value: Value, field: string): JsonObject {
    this.need(isObject(value), field, "a map");
    const { keyids } = value;
    this.need(isTexts(keyids) && new Set(keyids).size === keyids.length, `${field}.keyids`, "a list of distinct IDs");
    if (keyids.length > LIMITS.keysPerRole) {
      throw new TufsealError("limit", `${this.what} gives a role over the limit of ${LIMITS.keysPerRole} keys`);
    }
    this.integer(value.threshold, `${field}.threshold`, 1);
    return value;
  }

  private metaEntry(value: Value, field: string): void {
    this.need(isObject(value), field, "a map");
    this.integer(value.version, `${field}.version`, 1);
    if (value.length !== undefined) this.integer(value.length, `${field}.length`, 0);
    this.need(value.hashes === undefined || isHashes(value.hashes), `${field}.hashes`, "a map of hashes");
  }

  private map(value: Value, field: string): JsonObject {
    this.need(isObject(value), field, "a map");
    return Object.setPrototypeOf(value, null);
  }
}

function isInteger(value: Value, least: number): value is number {
  return typeof value === "number" && value >= least;
}

function isTexts(value: Value): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === "string");
}

function isHashes(value: Value): boolean {
  if (!isObject(value)) return false;
  let count = 0;
  for (const algorithm in value) {
    if (typeof value[algorithm] !== "string") return false;
    count++;
  }
  return count > 0;
}
