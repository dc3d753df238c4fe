import { accessSync, constants } from "node:fs";
import { join, resolve } from "node:path";
import { hasCode, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { isObject, type Json, type JsonObject } from "../../json.ts";
import type { Settings } from "../../schema/settings.ts";
import { readTextFile } from "../../text-file.ts";
import { looseJson } from "./manifest.ts";
import { canonicalHost, DOCKER_HUB, hostOf } from "./reference.ts";

/** `from` says where they were found, for messages. */
export type Credentials = { from: string } & ({ username: string; password: string } | { refreshToken: string });

const HELPER_TIMEOUT_MS = 60_000;

/** The log-in of the `registry` setting, unless it is meant for another host than these. */
export function configuredCredentials(registry: Settings["registry"], ...hosts: string[]): Credentials | undefined {
  const { username, password, host } = registry ?? {};
  if (username === undefined && password === undefined) return undefined;
  if (username === undefined || password === undefined) {
    throw new TufsealError("usage", "registry.username and registry.password go together: give both");
  }
  if (host && !hosts.includes(canonicalHost(host))) return undefined;
  return { from: "registry.username and registry.password", username, password };
}

/** What `docker login`, `podman login` or `buildah login` stored for a repository, or for its registry. */
export async function storedCredentials(repository: string, host: Host): Promise<Credentials | undefined> {
  for (const file of loginFiles(host)) {
    const config = await readLoginFile(file);
    const found = config && (await credentialsIn(config, file, repository, host));
    if (found) return found;
  }
  return undefined;
}

/** Reads the base64 of `username:password`. */
export function decodeAuth(auth: string, from: string): Credentials {
  const [, username, password] = /^([^:]+):(.*?)\n?$/s.exec(Buffer.from(auth, "base64").toString()) ?? [];
  if (username !== undefined && password !== undefined) return { from, username, password };
  throw new TufsealError("config", `the log-in in ${from} is not the base64 of USERNAME:PASSWORD`);
}

function loginFiles({ env, cwd }: Host): string[] {
  const home = env.HOME ?? env.USERPROFILE;
  return [
    env.REGISTRY_AUTH_FILE,
    env.DOCKER_CONFIG ? join(env.DOCKER_CONFIG, "config.json") : home && join(home, ".docker", "config.json"),
    env.XDG_RUNTIME_DIR ? join(env.XDG_RUNTIME_DIR, "containers", "auth.json") : loginFileWithoutSession(),
    env.XDG_CONFIG_HOME && join(env.XDG_CONFIG_HOME, "containers", "auth.json"),
    home && join(home, ".config", "containers", "auth.json"),
  ].flatMap((file) => (file ? [resolve(cwd, file)] : []));
}

/** Where Podman and skopeo log in inside a CI container. Once root has, the folder is closed to other users. */
function loginFileWithoutSession(): string | undefined {
  const file = `/run/containers/${process.getuid?.()}/auth.json`;
  try {
    accessSync(file, constants.R_OK);
    return file;
  } catch {
    return undefined;
  }
}

async function readLoginFile(file: string): Promise<JsonObject | undefined> {
  try {
    const config = looseJson((await readTextFile(file, "the registry log-in file")).trim() || "{}");
    if (config) return config;
  } catch (error) {
    if (hasCode(error, "not-found")) return undefined;
    throw error;
  }
  throw new TufsealError("config", `the registry log-in file ${file} is not a JSON object: mend or remove it`);
}

async function credentialsIn(config: JsonObject, file: string, repository: string, host: Host) {
  const helper = entryFor(config.credHelpers, repository) ?? config.credsStore;
  const helped = typeof helper === "string" && helper && (await askHelper(helper, hostOf(repository), host));
  if (helped) return helped;
  const entry = entryFor(config.auths, repository);
  if (!isObject(entry)) return undefined;
  const { auth, identitytoken, username, password } = entry;
  if (typeof identitytoken === "string" && identitytoken) return { from: file, refreshToken: identitytoken };
  if (typeof auth === "string" && auth) return decodeAuth(auth, file);
  return typeof username === "string" && typeof password === "string" ? { from: file, username, password } : undefined;
}

/** Keys are hosts, URLs such as `https://index.docker.io/v1/`, or Podman's `host/namespace`. The longest match wins. */
function entryFor(entries: Json | undefined, repository: string): Json | undefined {
  return Object.entries(isObject(entries) ? entries : {})
    .map(([key, entry]) => {
      const [registry = "", ...path] = key.replace(/^https?:\/\/([^/]*).*/, "$1").split("/");
      return { scope: `${[canonicalHost(registry), ...path.filter(Boolean)].join("/")}/`, entry };
    })
    .filter(({ scope }) => `${repository}/`.startsWith(scope))
    .sort((a, b) => b.scope.length - a.scope.length)[0]?.entry;
}

async function askHelper(helper: string, registry: string, host: Host): Promise<Credentials | undefined> {
  const program = `docker-credential-${helper}`;
  if (!/^[\w.-]+$/.test(helper)) throw new TufsealError("config", `${JSON.stringify(program)} is not a program's name`);
  const { askProgram } = await import("../../child-process.ts");
  const server = registry === DOCKER_HUB ? "https://index.docker.io/v1/" : registry;
  const options = { env: host.env, timeout: HELPER_TIMEOUT_MS, signal: host.signal };
  const { ok, output } = await askProgram(program, server, options);
  const { Username: username, Secret: secret } = looseJson(output ?? "") ?? {};
  if (ok && typeof username === "string" && typeof secret === "string") {
    if (!secret) return undefined;
    return username === "<token>"
      ? { from: program, refreshToken: secret }
      : { from: program, username, password: secret };
  }
  // A public image needs no log-in, so a broken helper is not the end. Its output may hold a secret.
  if (!output?.includes("credentials not found")) {
    const why = output === undefined ? "is not on the PATH" : "failed";
    host.emit({ type: "warning", message: `${program} ${why}, so it gave no log-in for ${registry}` });
  }
  return undefined;
}
