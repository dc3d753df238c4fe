import type { Host } from "../host.ts";
import type { VaultSettings } from "../schema/settings.ts";
import { environmentKeys } from "./local/environment.ts";
import { FileKeys } from "./local/files.ts";
import { Passphrases } from "./local/passphrases.ts";
import { parseKeyRef, resolveKeyRef } from "./reference.ts";
import type { AbsentKey, KeyHolder, KeyProvider, KeyVersion, Watermark } from "./signer.ts";
import type { Vault } from "./vault/open.ts";

/** Does no I/O until a key is asked for. */
export function openKeys(settings: VaultSettings | undefined, host: Host): KeyProvider {
  const passphrases = new Passphrases(host);
  const local = { file: new FileKeys(host, passphrases), env: environmentKeys(host.env, passphrases) };
  const remembered = new Map<string, Promise<KeyVersion[] | AbsentKey>>();
  let opened: Promise<Vault> | undefined;

  function vault(): Promise<Vault> {
    opened ??= import("./vault/open.ts").then(({ openVault }) => openVault(settings ?? {}, host));
    return opened;
  }

  async function reach<T>(ref: string, use: (holder: KeyHolder, name: string) => Promise<T>): Promise<T> {
    const { kind, name } = parseKeyRef(resolveKeyRef(ref, host.cwd));
    return use(kind === "vault" ? (await vault()).transit : local[kind], name);
  }

  function change<T>(ref: string, use: (holder: KeyHolder, name: string) => Promise<T>): Promise<T> {
    return reach(ref, use).finally(() => remembered.clear());
  }

  const watermark: Watermark = {
    read: async () => (await vault()).watermark?.read(),
    raise: async (mark) => (await vault()).watermark?.raise(mark),
  };

  return {
    versions(ref) {
      const versions = remembered.get(ref) ?? reach(ref, (holder, name) => holder.versions(name));
      remembered.set(ref, versions);
      return versions;
    },
    create: (ref, type, options) => change(ref, (holder, name) => holder.create(name, type, options)),
    rotate: (ref) => change(ref, (holder, name) => holder.rotate(name)),
    import: (ref, material, options) => change(ref, (holder, name) => holder.import(name, material, options)),
    remove: (ref) => change(ref, (holder, name) => holder.remove(name)),
    forget: () => remembered.clear(),
    watermark: settings?.watermark ? watermark : undefined,
    close: async () => opened?.then(({ client }) => client.close()).catch(() => {}),
  };
}
