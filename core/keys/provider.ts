import type { Host } from "../host.ts";
import type { Settings } from "../schema/settings.ts";
import type { KeyContext, KeyKind } from "./kind.ts";
import { kindsOf } from "./kinds.ts";
import { Passphrases } from "./local/passphrases.ts";
import { parseKeyRef } from "./reference.ts";
import type { AbsentKey, KeyHolder, KeyProvider, KeyVersion, SwappedRecord, VaultSetUp, Watermark } from "./signer.ts";
import { vault } from "./vault/kind.ts";

/** Does no I/O until a key is asked for. */
export function openKeys(settings: Settings, host: Host, config: KeyContext["config"]): KeyProvider {
  const kinds = kindsOf(host);
  const context = { host, settings, config, passphrases: new Passphrases(host) };
  const holders = new Map<KeyKind, Promise<KeyHolder>>();
  const remembered = new Map<string, Promise<KeyVersion[] | AbsentKey>>();
  let closed = false;

  function holderOf(kind: KeyKind): Promise<KeyHolder> {
    if (closed) return Promise.reject(new Error("the keys are closed"));
    const holder = holders.get(kind) ?? kind.open(context);
    holders.set(kind, holder);
    return holder;
  }

  async function reach<T>(ref: string, use: (holder: KeyHolder, name: string) => Promise<T>): Promise<T> {
    host.signal?.throwIfAborted();
    const { kind, name } = parseKeyRef(ref, kinds);
    const resolved = kind.resolve(name, host.cwd);
    return use(await holderOf(kind), resolved);
  }

  function change<T>(ref: string, use: (holder: KeyHolder, name: string) => Promise<T>): Promise<T> {
    return reach(ref, use).finally(() => remembered.clear());
  }

  return {
    versions(ref) {
      const versions = remembered.get(ref) ?? reach(ref, (holder, name) => holder.versions(name));
      remembered.set(ref, versions);
      return versions;
    },
    create: (ref, type, options) => change(ref, (holder, name) => holder.create(name, type, options)),
    rotate: (ref) => change(ref, (holder, name) => holder.rotate(name)),
    import: (ref, material, options) => change(ref, (holder, name) => holder.import(name, material, options)),
    removable: (ref) => reach(ref, async (holder, name) => holder.removable?.(name)),
    remove: (ref) => change(ref, (holder, name) => holder.remove(name)),
    forget: () => remembered.clear(),
    watermark: async (location) => (await holderOf(vault)).watermark?.(location) as Promise<Watermark>,
    record: async (path) => (await holderOf(vault)).record?.(path) as SwappedRecord,
    setUp: async () => (await holderOf(vault)).setUp?.() as VaultSetUp,
    identity: async () => (await holders.get(vault))?.identity?.(),
    async close() {
      closed = true;
      await Promise.allSettled([...holders.values()].map(async (holder) => (await holder).close?.()));
    },
  };
}
