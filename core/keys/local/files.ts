import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { messageOf, systemCode, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { toPublicKey } from "../../metadata/listed-key.ts";
import { fingerprint } from "../../metadata/public-key.ts";
import type { KeyType } from "../../schema/key-types.ts";
import { generatePrivateKey, keyTypeOf } from "../key-type.ts";
import type { AbsentKey, KeyHolder, KeyMaterial, KeyOptions, KeyVersion } from "../signer.ts";
import { createFile, isKeptOutOfGit, keepOutOfGit, PRIVATE_MODE, PUBLIC_MODE } from "./disk.ts";
import { KeyFileNames } from "./file-names.ts";
import { finishRotation, replaceKey } from "./file-rotation.ts";
import { openVersion, readVersions } from "./file-versions.ts";
import { requireOutsideStores } from "./outside-store.ts";
import type { Passphrases } from "./passphrases.ts";
import { certificateOf, publicPem } from "./pem.ts";
import { unlock } from "./pem-key.ts";
import { type KeyPair, privatePem } from "./private-pem.ts";
import { readKeyFile } from "./read-file.ts";

/** Keys in PEM files. No private key is ever overwritten before it is safe under another name. */
export class FileKeys implements KeyHolder {
  readonly #host: Host;
  readonly #passphrases: Passphrases;
  readonly #repository: string | undefined;

  /** `repository` is the request's store. */
  constructor(host: Host, passphrases: Passphrases, repository?: string) {
    this.#repository = repository;
    this.#host = host;
    this.#passphrases = passphrases;
  }

  async versions(path: string): Promise<KeyVersion[] | AbsentKey> {
    const names = new KeyFileNames(path);
    // A folder that cannot be written can still be read.
    await finishRotation(names).catch(() => {});
    return readVersions(names, this.#passphrases);
  }

  async create(path: string, type: KeyType, options?: KeyOptions): Promise<boolean> {
    const names = new KeyFileNames(path);
    if (existsSync(path)) await this.#finishCreation(names);
    if (existsSync(path) || existsSync(names.publicKey())) return false;
    if (names.publicOnly) {
      const fix = "get that file from its holder, or name a .pem file to create a key here";
      throw new TufsealError("key", `${path} does not exist, and its name says the key is held elsewhere: ${fix}`);
    }
    return this.#store(names, await generate(type), options);
  }

  async import(path: string, material: KeyMaterial, options?: KeyOptions): Promise<void> {
    const names = new KeyFileNames(path);
    // The private half may join a public half that is already here, as in a fresh clone.
    const present = existsSync(path) ? undefined : await openVersion(names, this.#passphrases);
    const clash = existsSync(path) || (present && fingerprint(present.key) !== fingerprint(material.key));
    if (clash || !(await this.#store(names, material, options))) {
      throw new TufsealError("refused", `file:${path} exists, and a key is never overwritten: choose another name`);
    }
  }

  async rotate(path: string): Promise<KeyVersion> {
    const old = await readKeyFile(path);
    const current = await this.#newest(path);
    if (!old?.privateKey || !current.signer) {
      throw new TufsealError(
        "key",
        `cannot rotate file:${path}: its private key is not here, so its holder must do it`,
      );
    }
    const names = new KeyFileNames(path);
    requireOutsideStores(path, this.#repository, this.#host.cwd);
    // The new key gets the old one's passphrase, which unlocking proves to be typed right.
    const { passphrase } = await unlock(old, names.locked, this.#passphrases);
    const next = await privatePem(await generate(keyTypeOf(current.key)), passphrase);
    await onDisk(path, () => replaceKey(names, { ...current, text: old.text }, next));
    if (certificateOf(current.key)) {
      this.#host.emit({
        type: "warning",
        message: `the new key in ${path} has no certificate: have one issued for it`,
      });
    }
    return this.#newest(path);
  }

  async remove(path: string): Promise<string[]> {
    const names = new KeyFileNames(path);
    const versions = [...(await names.earlierVersions()), undefined];
    const files = new Set([
      names.stagedPublic,
      names.staged,
      ...versions.flatMap((one) => [names.publicKey(one), names.key(one)]),
    ]);
    const present = [...files].filter((file) => existsSync(file));
    await onDisk(path, async () => {
      for (const file of present) await rm(file);
    });
    return present;
  }

  async #newest(path: string): Promise<KeyVersion> {
    const versions = await this.versions(path);
    if ("absent" in versions) throw new TufsealError("key", versions.reason);
    return versions[0] as KeyVersion;
  }

  /** A creation that was killed between its two files has left the private one only. */
  async #finishCreation(names: KeyFileNames): Promise<void> {
    if (existsSync(names.publicKey()) || !(await isKeptOutOfGit(names))) return;
    const { key } = await this.#newest(names.path);
    await onDisk(names.path, () => createFile(names.publicKey(), publicPem(key), PUBLIC_MODE, names.path));
  }

  async #store(names: KeyFileNames, material: KeyMaterial, options?: KeyOptions): Promise<boolean> {
    const { path } = names;
    const { key, privateKey } = material;
    if (privateKey && !names.publicOnly) requireOutsideStores(path, this.#repository, this.#host.cwd);
    const secret =
      privateKey &&
      !names.publicOnly &&
      (await privatePem({ key, privateKey }, await this.#protection(names, material, options)));
    return onDisk(path, async () => {
      if (!secret) return createFile(path, publicPem(key), PUBLIC_MODE, path);
      await keepOutOfGit(names);
      if (!(await createFile(path, secret, PRIVATE_MODE, path))) return false;
      await createFile(names.publicKey(), publicPem(key), PUBLIC_MODE, path);
      return true;
    });
  }

  /** The passphrase that a new file gets, if any. */
  async #protection(names: KeyFileNames, { passphrase: old }: KeyMaterial, options?: KeyOptions) {
    const given = this.#passphrases.variableFor(names.locked) !== undefined;
    if (!(options?.encrypt ?? (given || old !== undefined))) return undefined;
    return old !== undefined && !given ? old : this.#passphrases.get(names.locked, { isNew: true });
  }
}

async function generate(type: string): Promise<KeyPair> {
  const privateKey = await generatePrivateKey(type);
  return { key: toPublicKey(privateKey), privateKey };
}

async function onDisk<T>(path: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof TufsealError || !systemCode(error)) throw error;
    throw new TufsealError("key", `cannot change the key file ${path}: ${messageOf(error)}`);
  }
}
