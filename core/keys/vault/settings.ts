import { DURATION, parseDuration } from "../../duration.ts";
import { TufsealError } from "../../errors.ts";
import type { Environment } from "../../host.ts";
import type { VaultSettings } from "../../schema/settings.ts";

/** `VAULT_<name>`, or OpenBao's `BAO_<name>`. */
export function variable(env: Environment, name: string): string | undefined {
  return env[`VAULT_${name}`]?.trim() || env[`BAO_${name}`]?.trim() || undefined;
}

/** Without a trailing slash. Undefined if nothing names a server: there is no default. */
export function addressOf(settings: VaultSettings, env: Environment): string | undefined {
  const text = settings.address?.trim() ?? variable(env, "AGENT_ADDR") ?? variable(env, "ADDR");
  if (text === undefined) return undefined;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
    const where = settings.address ? "vault.address" : "VAULT_ADDR";
    throw new TufsealError("usage", `${where} must be a plain URL, such as https://vault.example.com:8200`);
  }
  return `${url.origin}${url.pathname.replace(/(\/v1)?\/*$/, "")}`;
}

/** A mount, namespace or entry's path, as text that cannot reach any other path of the API. */
export function apiPath(text: string, setting: string): string {
  const segments = text.split("/").filter(Boolean);
  if (segments.length === 0 || segments.some((segment) => !/^[\w.@+=-]+$/.test(segment) || /^\.+$/.test(segment))) {
    throw new TufsealError("usage", `${setting} must be a path of letters, digits and _ . @ + = -, without ".."`);
  }
  return segments.join("/");
}

export function namespaceOf(settings: VaultSettings, env: Environment): string | undefined {
  const namespace = settings.namespace ?? variable(env, "NAMESPACE");
  return namespace && namespace !== "/" ? apiPath(namespace, "vault.namespace") : undefined;
}

export function retriesOf(env: Environment): number {
  const text = variable(env, "MAX_RETRIES") ?? "4";
  if (!/^\d{1,2}$/.test(text)) throw new TufsealError("usage", "VAULT_MAX_RETRIES must be a number from 0 to 99");
  return Number(text);
}

/** A path, or the PEM itself. */
export function caCertOf(settings: VaultSettings, env: Environment): string | undefined {
  return settings.ca_cert ?? variable(env, "CACERT") ?? variable(env, "CACERT_BYTES");
}

export function timeoutMsOf(settings: VaultSettings, env: Environment): number {
  const text = settings.timeout ?? variable(env, "CLIENT_TIMEOUT")?.replace(/^\d+$/, "$&s") ?? "30s";
  const seconds = DURATION.test(text) ? parseDuration(text) : 0;
  if (seconds >= 1 && seconds <= 86_400) return seconds * 1000;
  throw new TufsealError(
    "usage",
    `${settings.timeout ? "vault.timeout" : "VAULT_CLIENT_TIMEOUT"} must be from 1s to 1d`,
  );
}
