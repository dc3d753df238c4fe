import { createPublicKey } from "node:crypto";
import * as z from "zod/mini";
import { TufsealError } from "../../errors.ts";
import { fingerprint, type PublicKey, toKeyObject } from "../../metadata/public-key.ts";
import { KEY_TYPES, type KeyType } from "../../schema/key-types.ts";
import { keyTypeOf } from "../key-type.ts";
import { certificateOf, parsePem, publicKeyOf } from "../local/pem.ts";
import type { AbsentKey, KeyHolder, KeyMaterial, KeyVersion } from "../signer.ts";
import type { VaultClient } from "./client.ts";
import { type Command, pathOf } from "./commands.ts";
import { isAbsent, isUnmounted, type Reply } from "./reply.ts";
import { transitSigner } from "./transit-signer.ts";
import { wrapKey } from "./wrap.ts";

const keySchema = z.object({
  type: z.string(),
  derived: z.optional(z.boolean()),
  soft_deleted: z.optional(z.boolean()),
  min_encryption_version: z.optional(z.number()),
  min_available_version: z.optional(z.number()),
  keys: z.record(z.string(), z.unknown()),
});
const versionSchema = z.object({ public_key: z.string(), certificate_chain: z.nullish(z.string()) });

/** Keys in Vault's transit engine. A private key never leaves it. */
export class TransitKeys implements KeyHolder {
  readonly #vault: VaultClient;
  readonly #mount: string;

  constructor(vault: VaultClient, mount: string) {
    this.#vault = vault;
    this.#mount = mount;
  }

  versions(name: string): Promise<KeyVersion[] | AbsentKey> {
    return this.#read(name, false);
  }

  /** `toCreate` enables the engine at its usual path. Any other path may be misspelt. */
  async #read(name: string, toCreate: boolean): Promise<KeyVersion[] | AbsentKey> {
    const path = this.#path(name);
    const lacking = await this.#vault.lacks();
    if (lacking) return { absent: "denied", reason: `cannot read ${path}: ${lacking}` };
    let reply = await this.#send("readKey", name);
    if (toCreate && this.#mount === "transit" && isUnmounted(reply)) {
      // Where this is denied, the next read names the command for an administrator.
      await this.#send("enableEngine", name, { type: "transit" });
      reply = await this.#send("readKey", name);
    }
    if (reply.status === 403) return { absent: "denied", reason: reply.failure().message };
    if (!isAbsent(reply)) return this.#versionsIn(reply, name);
    return { absent: "missing", reason: `Vault has no key at ${path}: create it with "key generate vault:${name}"` };
  }

  async create(name: string, type: KeyType): Promise<boolean> {
    if (await this.#find(name, true)) return false;
    // Creating a key that another job has just made succeeds and keeps that job's type.
    const created = await this.#change("createKey", name, { type });
    return keyTypeOf(created.key) === type;
  }

  rotate(name: string): Promise<KeyVersion> {
    return this.#change("rotateKey", name, {});
  }

  /** A private key becomes a new transit key. A certificate alone is attached to the version that it is for. */
  async import(name: string, { key, privateKey }: KeyMaterial): Promise<void> {
    const existing = await this.#find(name);
    const chain = certificateOf(key);
    let version = existing?.find((one) => fingerprint(one.key) === fingerprint(key))?.version;
    if (existing && !(version && chain)) {
      throw new TufsealError("refused", `vault:${name} exists, and a key is never overwritten: choose another name`);
    }
    if (!existing) {
      const type = keyTypeOf(key);
      if (!privateKey) throw new TufsealError("key", "Vault needs the private key: keep a public key in a file: key");
      if (!isKeyType(type)) throw new TufsealError("key", `Vault holds no ${type} keys, only ${KEY_TYPES.join(", ")}`);
      const wrapping = (await this.#send("readWrappingKey", name)).data(versionSchema).public_key;
      const body = { type, ciphertext: wrapKey(privateKey, wrapping), allow_rotation: true };
      version = (await this.#change("importKey", name, body)).version;
    }
    if (chain) (await this.#send("setCertificate", name, { certificate_chain: chain, version })).check();
  }

  async remove(name: string): Promise<string[]> {
    const allowDeletion = (allowed: boolean) => this.#send("configureKey", name, { deletion_allowed: allowed });
    // Trying first shows that this token may delete before the key's protection is lifted.
    let reply = await this.#send("deleteKey", name);
    if (reply.says(/deletion is not allowed/)) {
      (await allowDeletion(true)).check();
      reply = await this.#send("deleteKey", name);
    }
    reply.check();
    return [this.#path(name)];
  }

  #path(name: string): string {
    return pathOf("readKey", { mount: this.#mount, name });
  }

  #send(command: Command, name: string, body?: object): Promise<Reply> {
    return this.#vault.send(command, { mount: this.#mount, name }, body);
  }

  async #find(name: string, toCreate = false): Promise<KeyVersion[] | undefined> {
    const versions = await this.#read(name, toCreate);
    if (!("absent" in versions)) return versions;
    if (versions.absent === "denied") throw new TufsealError("vault", versions.reason);
  }

  /** Gives the newest version after a write. Older servers reply with no body. */
  async #change(command: Command, name: string, body: object): Promise<KeyVersion> {
    const reply = (await this.#send(command, name, body)).check();
    const versions = reply.status === 204 ? await this.versions(name) : this.#versionsIn(reply, name);
    if ("absent" in versions) throw new TufsealError("vault", versions.reason);
    return versions[0] as KeyVersion;
  }

  #versionsIn(reply: Reply, name: string): KeyVersion[] | AbsentKey {
    const { type, derived, soft_deleted, keys, ...limits } = reply.data(keySchema);
    const { min_encryption_version: least = 0, min_available_version: trimmedTo = 0 } = limits;
    const source = `the Vault key ${this.#path(name)}`;
    if (soft_deleted) return { absent: "missing", reason: `${source} is soft-deleted: restore it in Vault` };
    if (derived || !isKeyType(type)) {
      const fault = derived ? "is derived" : `has the type ${type.replace(/[^\w-]/g, "")}`;
      throw new TufsealError("key", `${source} ${fault}, so it cannot sign here: use ${KEY_TYPES.join(", ")}`);
    }
    const versions = Object.entries(keys).map(([number, entry]): KeyVersion => {
      const version = Number(number);
      const key = listedKey(type, entry, source);
      const signer = transitSigner(this.#vault, { mount: this.#mount, name }, version, key);
      return version < least ? { version, key, retiredBy: "Vault's min_encryption_version" } : { version, key, signer };
    });
    const oldest = versions.sort((a, b) => b.version - a.version).at(-1);
    if (!oldest) throw new TufsealError("vault", `${source} has no versions`);
    if (oldest.version > 1) {
      oldest.earlierRetiredBy = `Vault's ${trimmedTo === oldest.version ? "min_available_version" : "min_decryption_version"}`;
    }
    return versions;
  }
}

function isKeyType(type: string): type is KeyType {
  return (KEY_TYPES as readonly string[]).includes(type);
}

function listedKey(type: KeyType, entry: unknown, source: string): PublicKey {
  try {
    const { public_key: text, certificate_chain: chain } = versionSchema.parse(entry);
    const raw = { keytype: type, scheme: type, keyval: { public: Buffer.from(text, "base64").toString("hex") } };
    const key = type === "ed25519" ? toKeyObject(raw) : createPublicKey(text);
    return publicKeyOf(chain ? parsePem(chain, source) : { source, certificates: [] }, key);
  } catch {
    throw new TufsealError("vault", `${source} has a version whose public key or certificate cannot be used`);
  }
}
