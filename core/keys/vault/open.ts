import type { Host } from "../../host.ts";
import type { VaultSettings } from "../../schema/settings.ts";
import { VaultClient } from "./client.ts";
import { apiPath } from "./settings.ts";
import { TransitKeys } from "./transit.ts";
import { KvWatermark } from "./watermark.ts";

export interface Vault {
  client: VaultClient;
  transit: TransitKeys;
  watermark?: KvWatermark;
}

export function openVault(settings: VaultSettings, host: Host): Vault {
  const client = new VaultClient(settings, host);
  return {
    client,
    transit: new TransitKeys(client, apiPath(settings.mount ?? "transit", "vault.mount")),
    watermark: settings.watermark === undefined ? undefined : new KvWatermark(client, settings.watermark),
  };
}
