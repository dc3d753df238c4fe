import type { KeyKind } from "../kind.ts";
import { malformedName } from "../malformed-name.ts";

export const vault: KeyKind = {
  form: "vault:NAME",
  offline: false,
  resolve(name) {
    if (/^\w([\w.-]{0,198}\w)?$/.test(name)) return name;
    throw malformedName("vault", "letters, digits, _ . and -; the engine's path goes in vault.mount");
  },
  async open({ settings, host }) {
    const { transit, client, ...others } = (await import("./open.ts")).openVault(settings.vault ?? {}, host);
    return Object.assign(transit, others, { identity: () => client.identity, close: () => client.close() });
  },
};
