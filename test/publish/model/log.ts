// The log, read as docs/reference/log.md describes it, with a Merkle tree of the model's own.
import assert from "node:assert";
import crypto from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { replacing } from "./speed.ts";
import type { Stored } from "./store.ts";

const hashOf = (...parts: Uint8Array[]) => crypto.createHash("sha256").update(Buffer.concat(parts)).digest();

function rootOf(leaves: Buffer[]): Buffer {
  if (leaves.length === 1) return leaves[0];
  const split = 2 ** Math.floor(Math.log2(leaves.length - 1));
  return hashOf(Buffer.of(1), rootOf(leaves.slice(0, split)), rootOf(leaves.slice(split)));
}

/** Tells of every checkpoint that is signed, whether or not it is stored: a job verifies its own signature. */
export function watchCheckpoints(signed: Set<string>): () => void {
  const { verify } = crypto;
  return replacing(crypto, {
    verify(algorithm, message, ...rest) {
      if (!algorithm && Buffer.from(message.subarray(0, 8)).toString() === "tufseal/") signed.add(`${message}`);
      return verify(algorithm, message, ...rest);
    },
  });
}

function readLog(store: string) {
  const [origin, size] = readFileSync(join(store, "history/checkpoint"), "utf8").split("\n");
  const tiles = join(store, "history", origin.split("/")[2] ?? "", "tile/entries");
  const raw: Buffer[] = [];
  while (raw.length < Number(size)) {
    const width = Number(size) - raw.length;
    const bundle = readFileSync(
      join(tiles, `${raw.length / 256}`.padStart(3, "0") + (width < 256 ? `.p/${width}` : "")),
    );
    for (let at = 0; at < bundle.length; at += 2 + raw.at(-1).length)
      raw.push(bundle.subarray(at + 2, at + 2 + bundle.readUInt16BE(at)));
  }
  const entries = raw.map((bytes) => JSON.parse(`${bytes}`));
  for (const entry of entries.filter(({ changes }) => typeof changes === "string"))
    entry.changes = JSON.parse(readFileSync(join(store, "history/changes", entry.changes), "utf8"));
  return { origin, entries, leaves: raw.map((bytes) => hashOf(Buffer.of(0), bytes)) };
}

export class Log {
  /** The longest that each origin's log has been. */
  private readonly longest = new Map<string, Buffer[]>();
  private readonly roots = new Map<string, string>();
  private read = "";
  /** The snapshots that clients were given, and that the log has yet to show. */
  private readonly owed = new Set<number>();
  entries = [];

  /** `unchecked` is filled with the checkpoints that jobs sign. */
  constructor(
    private readonly store: string,
    private readonly unchecked: Set<string>,
  ) {}

  /** `isSound` says that clients can read every role, and `mayLose` that files were lost or a recovery has run. */
  check(stored: Stored, isSound: boolean, mayLose: boolean): void {
    const file = join(this.store, "history/checkpoint");
    const text = existsSync(file) ? readFileSync(file, "utf8") : this.read;
    const isNew = text !== this.read;
    this.read = text;
    if (text) this.owed.add(stored.snapshot.version);
    if (mayLose) this.owed.clear();
    if (isNew) this.readEntries();
    this.checkSigned();
    if (!isNew || !this.isCurrent(stored)) return;
    for (const { snapshot } of this.entries) this.owed.delete(snapshot);
    assert(this.owed.size === 0, `the log lacks published snapshots: ${[...this.owed]}`);
    assert(mayLose || !this.entries.some(({ gap, returned }) => gap || returned), "the log has a gap or a return");
    if (isSound) this.checkReplay(stored);
  }

  isCurrent({ snapshot, root }: Stored): boolean {
    const last = this.entries.at(-1);
    return last?.snapshot === snapshot.version && last.root === root.version;
  }

  private readEntries(): void {
    const { origin, entries, leaves } = readLog(this.store);
    const known = this.longest.get(origin) ?? [];
    const isSame = known.every((leaf, at) => leaves[at]?.equals(leaf) ?? true);
    assert(isSame, "an entry of the log has changed");
    if (leaves.length > known.length) this.longest.set(origin, leaves);
    this.entries = entries;
  }

  private checkSigned(): void {
    for (const checkpoint of this.unchecked) {
      const [origin, size, root] = checkpoint.split("\n");
      const leaves = this.longest.get(origin)?.slice(0, Number(size)) ?? [];
      const isStored = leaves.length === Number(size);
      const wanted = isStored ? rootOf(leaves).toString("base64") : (this.roots.get(`${origin} ${size}`) ?? root);
      assert(root === wanted, `two signed checkpoints conflict, at ${size} entries`);
      this.roots.set(`${origin} ${size}`, root);
      if (isStored) this.unchecked.delete(checkpoint);
    }
  }

  private checkReplay({ roles }: Stored): void {
    const textOf = (name: string, hashes: object, releases: string[]) =>
      `${name} ${Object.values(hashes).sort()} ${releases}`;
    const replayed: string[] = [];
    for (const { changes } of this.entries) {
      for (const { name, hashes, releases } of changes.removed.targets) {
        const at = replayed.indexOf(textOf(name, hashes, releases));
        assert(at >= 0, `the log removes a target that it never added: ${name}`);
        replayed.splice(at, 1);
      }
      for (const { name, hashes, releases } of changes.added.targets) replayed.push(textOf(name, hashes, releases));
    }
    const live = [...roles.values()].flatMap(({ targets }) =>
      Object.keys(targets).map((name) => {
        const { hashes, custom } = targets[name];
        return textOf(name, hashes, custom?.tufseal?.releases?.map((one) => one.name) ?? []);
      }),
    );
    assert.deepStrictEqual(replayed.sort(), live.sort(), "replaying the log does not give the live state");
  }
}
