import { createPrivateKey, X509Certificate } from "node:crypto";
import { readdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import { messageOf, TufsealError } from "../../errors.ts";
import type { Environment, Host } from "../../host.ts";
import { type Access, Connections } from "../../net/connections.ts";
import { certificatesAt } from "../../net/issuers.ts";
import { parseProxy } from "../../net/proxy.ts";
import type { VaultSettings } from "../../schema/settings.ts";
import { readTextFile } from "../../text-file.ts";
import { type Given, setting, variable } from "./environment.ts";
import type { Address } from "./settings.ts";

/** Connections with the socket, proxy and certificates that the settings and Vault's variables name. */
export async function openConnections(address: Address, settings: VaultSettings, host: Host): Promise<Connections> {
  const { base, socket } = address;
  if (socket) return new Connections(host, undefined, { socket: { origin: base, path: socket } });
  const proxy = proxyOf(host.env);
  const identity = await identityOf(settings, host);
  const serverName = settings.tls_server_name ?? variable(host.env, "TLS_SERVER_NAME")?.value;
  // A plain server may still redirect to one with TLS, but must not fail over a CA that it does not need.
  const issuers = await issuersOf(settings, host).catch((error: unknown) => {
    if (base.startsWith("https:")) throw error;
    return undefined;
  });
  return new Connections(host, issuers, { proxy, identity, serverName });
}

export function proxyOf(env: Environment): URL | undefined {
  const given = variable(env, "PROXY_ADDR") ?? variable(env, "HTTP_PROXY");
  if (!given) return undefined;
  const proxy = /^https?:\/\//i.test(given.value) && parseProxy(given.value);
  if (proxy) return proxy;
  throw new TufsealError("usage", `${given.from} must be an http:// or https:// URL: no other proxy is supported`);
}

async function issuersOf(settings: VaultSettings, host: Host): Promise<string | undefined> {
  const { env } = host;
  const file = setting("ca_cert", settings.ca_cert) ?? variable(env, "CACERT") ?? variable(env, "CACERT_BYTES");
  const given = file ?? variable(env, "CAPATH");
  if (!given) return undefined;
  const pem = file ? await pemOf(file, host) : await certificatesBelow(given, host);
  if (pem.includes("-----BEGIN CERTIFICATE-----")) return pem;
  throw new TufsealError("usage", `${given.from} holds no PEM certificate`);
}

async function certificatesBelow({ value, from }: Given, { cwd }: Host): Promise<string> {
  const folder = resolve(cwd, value);
  const names = await readdir(folder, { recursive: true }).catch(() => []);
  const certificates = await certificatesAt(folder);
  for (const name of names) certificates.push(...(await certificatesAt(join(folder, name))));
  if (certificates.length > 0) return certificates.join("\n");
  throw new TufsealError("usage", `${from} names ${folder}, which is not a folder with PEM certificates`);
}

async function identityOf(settings: VaultSettings, host: Host): Promise<Access["identity"]> {
  const named = (name: "client_cert" | "client_key") =>
    setting(name, settings[name]) ??
    variable(host.env, name.toUpperCase()) ??
    variable(host.env, `${name.toUpperCase()}_BYTES`);
  const [certificate, privateKey] = [named("client_cert"), named("client_key")];
  if (!certificate && !privateKey && settings.auth?.method !== "cert") return undefined;
  if (!certificate || !privateKey) {
    const needs = "vault.client_cert and vault.client_key, or VAULT_CLIENT_CERT and VAULT_CLIENT_KEY";
    throw new TufsealError("usage", `a client certificate needs both ${needs}`);
  }
  // What is neither PEM nor a file's name may be the key in another form, so the message does not repeat it.
  const key = await pemOf(privateKey, host).catch(() => {
    throw new TufsealError("usage", `${privateKey.from} is neither PEM nor the path of a file that can be read`);
  });
  const cert = await pemOf(certificate, host);
  const leaf = parse(certificate, "a PEM certificate", () => new X509Certificate(cert));
  if (leaf.checkPrivateKey(parse(privateKey, "a PEM private key without a passphrase", () => createPrivateKey(key)))) {
    return { cert, key };
  }
  throw new TufsealError("usage", `${privateKey.from} is not the key of ${certificate.from}`);
}

function parse<T>({ from }: Given, what: string, read: () => T): T {
  try {
    return read();
  } catch {
    throw new TufsealError("usage", `${from} must hold ${what}`);
  }
}

async function pemOf({ value, from }: Given, { cwd }: Host): Promise<string> {
  if (value.includes("-----BEGIN")) return value;
  return readTextFile(resolve(cwd, value), "the file").catch((error: unknown) => {
    throw new TufsealError("vault", `cannot use ${from}: ${messageOf(error)}`);
  });
}
