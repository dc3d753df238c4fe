import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { backOff } from "../concurrency.ts";
import { messageOf, TufsealError } from "../errors.ts";
import { sha256 } from "../metadata/canonical.ts";
import { fingerprint } from "../metadata/public-key.ts";
import type { KeyType } from "../schema/key-types.ts";
import type { KeyContext, KeyKind } from "./kind.ts";
import { replacePublicFile } from "./local/disk.ts";
import { KeyFileNames } from "./local/file-names.ts";
import { readVersions } from "./local/file-versions.ts";
import { publicPem } from "./local/pem.ts";
import type { AbsentKey, KeyHolder, KeyMaterial, KeyVersion, Removable } from "./signer.ts";

/** About five seconds, for a holder that still shows the state before a rotation. */
const READS_WHEN_BEHIND = 6;

const isSameKey = (a: Pick<KeyVersion, "key">, b: Pick<KeyVersion, "key">) => fingerprint(a.key) === fingerprint(b.key);

/**
 * Keeps the public halves of a holder's keys in `keys/` beside the config. There they stand in for a key that is out of
 * reach, as a key file's `.pub` does, and they hold its certificate.
 */
export class PublicCopies implements KeyHolder {
  constructor(
    private readonly scheme: string,
    private readonly kind: KeyKind,
    private readonly holder: KeyHolder,
    private readonly context: KeyContext,
  ) {}

  async versions(name: string): Promise<KeyVersion[] | AbsentKey> {
    let [held, copies] = await Promise.all([this.holder.versions(name), this.#copies(name)]);
    for (let reads = 1; reads < READS_WHEN_BEHIND && isBehind(held, copies); reads++) {
      await backOff(reads, 200, 3000, this.context.host.signal);
      held = await this.holder.versions(name);
    }
    if (!("absent" in held) && isBehind(held, copies)) return this.#withLaterCopies(name, held, copies);
    const configured = this.context.config.refs.has(`${this.scheme}:${name}`);
    if (!("absent" in held)) return configured ? this.#keep(name, held, copies) : withCertificates(held, copies);
    if (copies.length > 0) return copies.map(({ version, key }) => ({ version, key, unreachable: held.reason }));
    const lacking = `. Its public key is not in ${this.#files(name).path} either: its holder can commit that file`;
    return configured ? { ...held, reason: held.reason + lacking } : held;
  }

  async create(name: string, type: KeyType): Promise<boolean> {
    const created = await this.holder.create(name, type);
    if (created) await this.#update(name);
    return created;
  }

  async rotate(name: string): Promise<KeyVersion> {
    const newest = await this.holder.rotate(name);
    await this.#update(name);
    return newest;
  }

  /** A private key goes to the holder. A public key or a certificate goes to the copy alone. */
  async import(name: string, material: KeyMaterial): Promise<void> {
    if (material.privateKey) {
      await this.holder.import(name, material);
      return this.#write(name, [{ version: 1, key: material.key }]);
    }
    const known = await this.versions(name);
    const versions = "absent" in known ? [{ version: 1, key: material.key }] : known;
    if (!versions.some((one) => isSameKey(one, material))) {
      const problem = `${this.scheme}:${name} is another key, and a key is never overwritten`;
      throw new TufsealError("refused", `${problem}: check the file, or choose another name`);
    }
    await this.#write(
      name,
      versions.map((one) => (isSameKey(one, material) ? { ...one, key: material.key } : one)),
    );
  }

  /** A disabled version's copy shows whether a role still lists it. */
  async removable(name: string): Promise<Removable | undefined> {
    const [held, copies] = await Promise.all([this.holder.removable?.(name), this.#copies(name)]);
    if (!held) return undefined;
    const known = copies.filter(({ version }) => held.disabled.includes(version));
    return {
      versions: [...held.versions, ...known.map((copy) => ({ ...copy, retiredBy: "its holder" }))],
      disabled: held.disabled.filter((number) => !known.some(({ version }) => version === number)),
    };
  }

  async remove(name: string): Promise<string[]> {
    const removed = await this.holder.remove(name);
    const files = this.#files(name);
    const paths = (await this.#copies(name)).map(({ version }, index) => files.key(index > 0 ? version : undefined));
    for (const path of paths) await rm(path, { force: true });
    return [...removed, ...paths];
  }

  async close(): Promise<void> {
    await this.holder.close?.();
  }

  #files(name: string): KeyFileNames {
    return new KeyFileNames(copyPath(this.scheme, this.kind, name, this.context.config.folder));
  }

  async #copies(name: string): Promise<KeyVersion[]> {
    const copies = await readVersions(this.#files(name), this.context.passphrases);
    return "absent" in copies ? [] : copies;
  }

  /** A version that was replaced never counts as the newest again, or the next `apply` would bring it back. */
  #withLaterCopies(name: string, held: KeyVersion[], copies: KeyVersion[]): KeyVersion[] {
    const problem = `${this.scheme}:${name} is a version that has been replaced, says ${this.#files(name).path}`;
    const unreachable = `${problem}: run this again in a few minutes, or delete that file if the change was undone`;
    this.context.host.emit({ type: "warning", message: unreachable });
    const atHand = withCertificates(held, copies);
    return copies.map((copy) => atHand.find((one) => isSameKey(one, copy)) ?? { ...copy, unreachable });
  }

  async #update(name: string): Promise<void> {
    const held = await this.holder.versions(name);
    if (!("absent" in held)) await this.#keep(name, held, await this.#copies(name));
  }

  /** The holder has the last word: a copy of a key that it has replaced would bring that key back in the next `apply`. */
  async #keep(name: string, held: KeyVersion[], copies: KeyVersion[]): Promise<KeyVersion[]> {
    const { host } = this.context;
    const versions = withCertificates(held, copies);
    const [newest] = versions as [KeyVersion];
    if (copies[0] && isSameKey(copies[0], newest)) return versions;
    if (copies.length > 0 && !copies.some((copy) => held.some((one) => isSameKey(one, copy)))) {
      const message = `${this.scheme}:${name} is no longer the key that ${this.#files(name).path} held`;
      host.emit({ type: "warning", message });
    }
    // A holder can sign from a folder that cannot be written.
    await this.#write(name, versions).catch((error) => host.emit({ type: "warning", message: messageOf(error) }));
    return versions;
  }

  async #write(name: string, versions: KeyVersion[]): Promise<void> {
    const files = this.#files(name);
    const [newest, ...earlier] = versions as [KeyVersion, ...KeyVersion[]];
    try {
      await mkdir(files.folder, { recursive: true });
      for (const { version, key } of earlier) await replacePublicFile(files.key(version), publicPem(key), files.path);
      await replacePublicFile(files.path, publicPem(newest.key), files.path);
      for (const version of await files.earlierVersions()) if (version >= newest.version) await rm(files.key(version));
    } catch (error) {
      throw new TufsealError("key", `cannot write the public key ${files.path}: ${messageOf(error)}`);
    }
    this.context.host.emit({ type: "info", message: `Wrote ${files.path}: commit it, for jobs that lack the key` });
  }
}

export function copyPath(scheme: string, kind: KeyKind, name: string, folder: string): string {
  const readable = (kind.shortName?.(name) ?? name).replace(/[^\w-]+/g, "-").slice(0, 60);
  return join(folder, "keys", `${scheme}-${readable}-${sha256(name).slice(0, 8)}.pub`);
}

/** Whether the holder's newest key is one that the copies know as an earlier version, and it lacks theirs. */
function isBehind(held: KeyVersion[] | AbsentKey, [newest, ...earlier]: KeyVersion[]): boolean {
  if ("absent" in held || !newest || held.some((one) => isSameKey(one, newest))) return false;
  return earlier.some((copy) => isSameKey(copy, held[0] as KeyVersion));
}

function withCertificates(held: KeyVersion[], copies: KeyVersion[]): KeyVersion[] {
  return held.map((one) => {
    const key = copies.find((copy) => isSameKey(copy, one))?.key ?? one.key;
    return { ...one, key, signer: one.signer && { ...one.signer, key } };
  });
}
