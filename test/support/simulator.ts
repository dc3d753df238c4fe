import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { type Fields, hashOf, newKey, signedFile, type TestKey } from "./simulator-keys.ts";

export * from "./simulator-keys.ts";

// biome-ignore lint/suspicious/noExplicitAny: tests bend documents into any shape
type Body = Record<string, any>;

export interface SimulatorOptions {
  consistent?: boolean;
  /** The hashes that snapshot and timestamp list, with a length. With none, they list only versions. */
  metaHashes?: string[];
  rootKeys?: TestKey[];
  rootThreshold?: number;
}

export interface Edge extends Fields {
  /** Default: the keys that the role already signs with, or a new one. */
  keys?: TestKey[];
}

export const inDays = (days: number) => `${new Date(Date.now() + days * 86_400_000).toISOString().slice(0, 19)}Z`;

/** A TUF repository in a folder, which a test bends in a line or two: change a body, then `publish` or `write` it. */
export class Simulator {
  /** Each role's `signed` part. */
  readonly bodies = new Map<string, Body>();
  /** The keys that sign each role when it is next written. */
  readonly signers = new Map<string, TestKey[]>();
  readonly dir: string;
  readonly #metaHashes: string[];

  constructor(dir: string, { consistent = true, metaHashes = ["sha256"], ...options }: SimulatorOptions = {}) {
    this.dir = dir;
    this.#metaHashes = metaHashes;
    this.#add("root", "root", { consistent_snapshot: consistent, keys: {}, roles: {} });
    this.#add("targets", "targets", { targets: Object.create(null) });
    this.#add("snapshot", "snapshot", { meta: {} });
    this.#add("timestamp", "timestamp", { meta: {} });
    for (const role of ["targets", "snapshot", "timestamp"]) this.setKeys(role, [newKey()]);
    this.setKeys("root", options.rootKeys ?? [newKey()], options.rootThreshold);
    this.publish("root", "targets");
  }

  body(role: string): Body {
    const body = this.bodies.get(role);
    if (!body) throw new Error(`the simulator has no role ${role}`);
    return body;
  }

  keys(role: string): TestKey[] {
    return this.signers.get(role) ?? [];
  }

  /** Lists the keys in root, and signs the role with them from now on. */
  setKeys(role: string, keys: TestKey[], threshold = 1) {
    for (const key of keys) this.body("root").keys[key.id] = key.listed;
    this.body("root").roles[role] = { keyids: keys.map((key) => key.id), threshold };
    this.signers.set(role, keys);
  }

  /** Publishes a root with new keys for a role, signed by the outgoing and the incoming root keys. */
  rotate(role: string, keys = [newKey()], threshold = 1) {
    const outgoing = this.keys("root");
    this.setKeys(role, keys, threshold);
    this.bump("root", [...new Set([...outgoing, ...this.keys("root")])]);
  }

  addTarget(role: string, name: string, content: string, algorithms = ["sha256"]) {
    const hashes = Object.fromEntries(algorithms.map((algorithm) => [algorithm, hashOf(content, algorithm)]));
    this.body(role).targets[name] = { length: Buffer.byteLength(content), hashes };
    for (const hash of Object.values(hashes)) this.put(this.targetPath(name, hash), content);
  }

  /** Adds a delegation, and the role if it is new. The edge covers `*` unless it says otherwise. */
  delegate(parent: string, name: string, { keys, ...edge }: Edge = {}) {
    const listed = keys ?? this.signers.get(name) ?? [newKey()];
    const delegations = this.#delegations(parent, listed);
    const scope = edge.path_hash_prefixes ? {} : { paths: ["*"] };
    delegations.roles ??= [];
    delegations.roles.push({
      name,
      keyids: listed.map(({ id }) => id),
      threshold: 1,
      terminating: false,
      ...scope,
      ...edge,
    });
    this.#addDelegated(name, listed);
  }

  /** Delegates to `2 ** bits` succinct bins, and gives their names. */
  delegateSuccinctly(parent: string, prefix: string, bits: number): string[] {
    const key = newKey();
    const succinct = { keyids: [key.id], threshold: 1, bit_length: bits, name_prefix: prefix };
    this.#delegations(parent, [key]).succinct_roles = succinct;
    const width = Math.ceil(bits / 4);
    const names = Array.from({ length: 2 ** bits }, (_, bin) => `${prefix}-${bin.toString(16).padStart(width, "0")}`);
    for (const name of names) this.#addDelegated(name, [key]);
    return names;
  }

  /** A new version of these roles (by default every targets role), then of the snapshot and the timestamp. */
  publish(...roles: string[]) {
    const all = [...this.bodies].filter(([, body]) => body._type === "targets").map(([name]) => name);
    const online = ["snapshot", "timestamp"];
    const changed = (roles.length ? roles : all).filter((role) => !online.includes(role));
    for (const role of [...changed, ...online]) this.bump(role);
  }

  bump(role: string, keys?: TestKey[]) {
    this.body(role).version++;
    this.write(role, keys);
  }

  /** Signs a role as it stands, and lists it in the body of the role above it. */
  write(role: string, keys = this.keys(role)) {
    this.replace(role, signedFile(this.body(role), keys));
  }

  /** Stores any bytes as the role's current version, and lists them in the body of the role above it. */
  replace(role: string, bytes: Uint8Array | string) {
    this.put(this.path(role), bytes);
    if (role === "root" || role === "timestamp") return;
    const hashes = Object.fromEntries(this.#metaHashes.map((algorithm) => [algorithm, hashOf(bytes, algorithm)]));
    const details = this.#metaHashes.length ? { length: Buffer.byteLength(bytes), hashes } : {};
    const above = this.body(role === "snapshot" ? "timestamp" : "snapshot");
    above.meta[`${role}.json`] = { version: this.body(role).version, ...details };
  }

  path(role: string, version: number = this.body(role).version): string {
    const versioned = role === "root" || (role !== "timestamp" && this.body("root").consistent_snapshot);
    return `metadata/${versioned ? `${version}.` : ""}${role}.json`;
  }

  targetPath(name: string, hash: string): string {
    return `targets/${this.body("root").consistent_snapshot ? name.replace(/[^/]*$/, `${hash}.$&`) : name}`;
  }

  file(role: string, version?: number): Buffer {
    return readFileSync(join(this.dir, this.path(role, version)));
  }

  put(path: string, bytes: Uint8Array | string) {
    mkdirSync(dirname(join(this.dir, path)), { recursive: true });
    writeFileSync(join(this.dir, path), bytes);
  }

  remove(path: string) {
    rmSync(join(this.dir, path));
  }

  #add(role: string, type: string, fields: Fields) {
    this.bodies.set(role, { _type: type, spec_version: "1.0.31", version: 0, expires: inDays(300), ...fields });
  }

  #addDelegated(name: string, keys: TestKey[]) {
    if (this.bodies.has(name)) return;
    this.#add(name, "targets", { targets: Object.create(null) });
    this.signers.set(name, keys);
  }

  #delegations(parent: string, keys: TestKey[]): Body {
    this.body(parent).delegations ??= { keys: {} };
    const { delegations } = this.body(parent);
    for (const key of keys) delegations.keys[key.id] = key.listed;
    return delegations;
  }
}
