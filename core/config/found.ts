import type { OperationName } from "../schema/inputs.ts";
import type { Settings, VaultSettings } from "../schema/settings.ts";

// A config that was found in the current folder may have come with a download or a checkout. It supplies what a request
// leaves open, and never weakens what the request says.

/** These need no key, so a store and a pin are all that they must be told. */
const READING = new Set<OperationName | undefined>([
  "list",
  "releases",
  "get",
  "sync",
  "verify",
  "resolve",
  "status",
  "log",
  "state",
  "pin",
  "pending",
  "clone",
]);

/** These decide neither what is trusted nor who is sent a credential. A setting that is not listed counts as one that does. */
const HARMLESS = new Set([
  "store",
  "trust",
  "keys",
  "copies",
  "downloads",
  "downloads_html",
  "cosign_key",
  "cosign_images",
  "parallel",
]);

export function isPinned({ trust }: Settings): boolean {
  return Object.values(trust ?? {}).some((value) => value !== undefined && value !== false);
}

/** Whether a request names its store, its pin and, if it signs, its keys. */
export function isSelfContained(request: Settings, operation: OperationName | undefined): boolean {
  const hasKeys = READING.has(operation) || Boolean(request.keys?.length);
  return Boolean(request.store ?? request.metadata_url) && isPinned(request) && hasKeys;
}

/** The settings that a found config may supply to this request. */
export function usableOf(found: Settings, request: Settings, operation?: OperationName): Settings {
  if (isSelfContained(request, operation))
    return Object.fromEntries(Object.entries(found).filter(([name]) => HARMLESS.has(name)));
  const usable = structuredClone(found);
  // A root in the cache outranks the pin, and another cache forgets what was seen.
  if (isPinned(request)) delete usable.cache;
  // Consent to plain HTTP is for the config's own servers.
  const isOther = (given?: string, own?: string) => given !== undefined && given !== own;
  if (isOther(request.vault?.address, found.vault?.address)) delete usable.vault?.plain_http;
  if (isOther(request.s3?.endpoint, found.s3?.endpoint)) delete usable.s3?.plain_http;
  if (isOther(request.store ?? request.metadata_url, found.store))
    for (const service of [usable.http, usable.git]) delete service?.plain_http;
  return usable;
}

/** Lets Vault's client tell an address that only a found config gave. */
export function withVaultOrigin(settings: Settings, request: Settings, file: string): Settings {
  if (!settings.vault?.address || request.vault?.address) return settings;
  const vault: VaultSettings = { ...settings.vault, addressFoundIn: file };
  return { ...settings, vault };
}
