import type { Host } from "../../host.ts";
import type { VaultSettings } from "../../schema/settings.ts";
import type { SwappedRecord, VaultSetUp } from "../signer.ts";
import { VaultClient } from "./client.ts";
import { kvRecord } from "./kv-record.ts";
import { vaultSetUp } from "./set-up.ts";
import { apiPath } from "./settings.ts";
import { TransitKeys } from "./transit.ts";
import { KvWatermark } from "./watermark.ts";

export interface Vault {
  client: VaultClient;
  transit: TransitKeys;
  watermark(location: string): Promise<KvWatermark>;
  record(path: string): SwappedRecord;
  setUp(): VaultSetUp;
}

export function openVault(settings: VaultSettings, host: Host): Vault {
  const client = new VaultClient(settings, host);
  const watermarks = new Map<string, KvWatermark>();
  const { watermark: given } = settings;
  if (typeof given === "string") watermarks.set(given, new KvWatermark(client, given, false));
  return {
    client,
    transit: new TransitKeys(client, apiPath(settings.mount ?? "transit", "vault.mount")),
    record: (path) => kvRecord(client, path),
    setUp: () => vaultSetUp(client),
    async watermark(location) {
      const watermark = watermarks.get(location) ?? new KvWatermark(client, location, true);
      watermarks.set(location, watermark);
      return watermark;
    },
  };
}
