import { resolve } from "node:path";
import { parseDuration } from "../../duration.ts";
import { TufsealError } from "../../errors.ts";
import type { Environment, Host } from "../../host.ts";
import type { VaultSettings } from "../../schema/settings.ts";
import { type Given, goDurationMs, setting, variable } from "./environment.ts";

const DEFAULT_TIMEOUT_MS = 30_000;
const LONGEST_TIMEOUT_MS = 86_400_000;

export interface Address {
  /** As users write it, without a trailing slash. */
  shown: string;
  /** What the API's paths follow. */
  base: string;
  socket?: string;
  /** It was named as an agent's, and so needs no token. */
  isAgent: boolean;
}

/** Undefined if nothing names a server: there is no default. */
export function addressOf(settings: VaultSettings, { env, cwd }: Host): Address | undefined {
  const ambient = [variable(env, "AGENT_ADDR"), variable(env, "ADDR")].filter((one) => one !== undefined);
  const given = setting("address", settings.address) ?? ambient[0];
  if (!given) return undefined;
  const address = parseAddress(given, cwd);
  // The environment's token, headers and certificate are meant for the environment's server.
  const isAmbient = (one: Given) => parseAddress(one, cwd).shown === address.shown;
  if (settings.addressFoundIn && ambient[0] && !ambient.some(isAmbient)) {
    const conflict = `${settings.addressFoundIn} names the Vault at ${address.shown}, and ${ambient[0].from} another`;
    const fix = "To send your credentials there, name the config (--config)";
    throw new TufsealError("refused", `${conflict}. ${fix}; or else give the right address (--vault-address)`);
  }
  return address;
}

function parseAddress(given: Given, cwd: string): Address {
  const isAgent = given.from.includes("AGENT");
  const socket = /^unix:\/\/(\P{C}+)$/u.exec(given.value)?.[1];
  if (socket) return { shown: given.value, base: "http://localhost", socket: resolve(cwd, socket), isAgent };
  const url = URL.canParse(given.value) ? new URL(given.value) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
    const examples = "https://vault.example.com:8200 or unix:///run/vault.sock";
    throw new TufsealError("usage", `${given.from} must be a plain URL, such as ${examples}`);
  }
  const base = `${url.origin}${url.pathname.replace(/(\/v1)?\/*$/, "")}`;
  return { shown: base, base, isAgent };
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
  const given = setting("namespace", settings.namespace) ?? variable(env, "NAMESPACE");
  return given && given.value !== "/" ? apiPath(given.value, given.from) : undefined;
}

export function retriesOf(env: Environment): number {
  const given = variable(env, "MAX_RETRIES");
  if (given && !/^\d+$/.test(given.value)) throw new TufsealError("usage", `${given.from} must be a whole number`);
  return Number(given?.value ?? 4);
}

export function timeoutMsOf({ timeout }: VaultSettings, env: Environment): number {
  if (timeout !== undefined) {
    const milliseconds = parseDuration(timeout) * 1000;
    if (milliseconds > 0 && milliseconds <= LONGEST_TIMEOUT_MS) return milliseconds;
    throw new TufsealError("usage", "vault.timeout must be from 1s to 1d");
  }
  const given = variable(env, "CLIENT_TIMEOUT");
  const milliseconds = given ? goDurationMs(given.value) : 0;
  if (milliseconds === undefined) {
    throw new TufsealError("usage", `${given?.from} must be a duration, such as 90 or 1m30s`);
  }
  return Math.min(Math.ceil(milliseconds) || DEFAULT_TIMEOUT_MS, LONGEST_TIMEOUT_MS);
}
