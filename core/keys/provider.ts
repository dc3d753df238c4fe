import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import type { VaultSettings } from "../schema/settings.ts";
import { environmentKeys } from "./local/environment.ts";
import { FileKeys } from "./local/files.ts";
import { Passphrases } from "./local/passphrases.ts";
import { parseKeyRef, resolveKeyRef } from "./reference.ts";
import type { AbsentKey, KeyHolder, KeyProvider, KeyVersion } from "./signer.ts";

/** Does no I/O until a key is asked for. */
export function openKeys(_vault: VaultSettings | undefined, host: Host): KeyProvider {
  const passphrases = new Passphrases(host);
  const local = { file: new FileKeys(host, passphrases), env: environmentKeys(host.env, passphrases) };
  const remembered = new Map<string, Promise<KeyVersion[] | AbsentKey>>();

  async function reach<T>(ref: string, use: (holder: KeyHolder, name: string) => Promise<T>): Promise<T> {
    const { kind, name } = parseKeyRef(resolveKeyRef(ref, host.cwd));
    if (kind === "vault") throw new TufsealError("unsupported", "Vault keys are not supported");
    return use(local[kind], name);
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
    remove: (ref) => change(ref, (holder, name) => holder.remove(name)),
    async close() {},
  };
}
