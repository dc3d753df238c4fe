import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { isPinned, isSelfContained, usableOf, withVaultOrigin } from "./config/found.ts";
import type { Layout } from "./config/layout.ts";
import { keysOfRole } from "./config/layout.ts";
import { resolveSettings } from "./config/locations.ts";
import type { SignDefaults } from "./config/projects/sign-defaults.ts";
import { TufsealError } from "./errors.ts";
import type { Environment, Host } from "./host.ts";
import { isObject } from "./json.ts";
import { kindsOf } from "./keys/kinds.ts";
import type { KeyProvider } from "./keys/signer.ts";
import type { TargetEntry } from "./metadata/documents.ts";
import { withoutUrlSecrets } from "./net/urls.ts";
import type { Input, OperationName } from "./schema/inputs.ts";
import type { Settings } from "./schema/settings.ts";
import { openSource, openStore } from "./stores/open.ts";
import type { Source, Store } from "./stores/store.ts";

const CONFIG_FILE = "tufseal.yml";

/** What one request leaves for the registries. They follow once it has ended, so that none can hold up a write. */
export interface RegistryWork {
  /** Both sides of every target that its commits changed. */
  changed: { name: string; entry: TargetEntry }[];
  /** The names that it was given. A job that runs again changes none, but may have died before it reached the registry. */
  given: string[];
  /** Names whose image repositories are to be searched for signatures on what is not released. */
  sweep: string[];
  /** The same for the repositories that this release was revoked from, or for all that are known. */
  sweepFor?: { release: string } | "all";
  /** What it withdrew is not known, so only a search finds those signatures. */
  emptiesLostRole?: boolean;
  /** Compare every image of this role and those below it, and search the repositories that they are in. */
  role?: string;
  /** Read every signature, whatever the registry's record says. */
  deep?: boolean;
  /** Nothing about the key may stop a revocation, a renewal or a recovery. */
  keyIsOptional?: boolean;
}

/** One request's settings, and the connections opened for it. Each is opened when first used. */
export interface Session {
  readonly host: Host;
  readonly operation?: OperationName;
  /** The request's settings over the config's, with absolute paths. */
  readonly settings: Settings;
  /** The request's own settings, as given, with the environment's store and pin. */
  readonly asked: Settings;
  /** The config's path, whether or not it exists. */
  readonly configFile: string;
  /** Whether that file was read. */
  readonly hasConfig: boolean;
  /** The roles that the config wants, if there is a config with roles. */
  readonly layout: Layout | undefined;
  /** Where the config says that consumers read the repository, fit to be shown. */
  readonly url?: string;
  /** What the config says of the project that a `sign` names. */
  readonly project?: SignDefaults;
  readonly registryWork: RegistryWork;
  /** What went wrong after a swap. Each fails the request once it has ended, so that none holds up a later write. */
  readonly problems: Set<string>;
  /** The repository as consumers reach it, with its mirrors. */
  source(): Promise<Source>;
  /** The repository as publishers reach it. Refuses one that is read-only. */
  store(): Promise<Store>;
  keys(): Promise<KeyProvider>;
  /** The same request, after its config has been written or changed. Closed with this session. */
  reloaded(request?: Settings): Promise<Session>;
  close(): Promise<void>;
}

export interface ConfigChoice {
  /** False for none. Default: `tufseal.yml`, if there is one. */
  config: string | false | undefined;
  operation?: OperationName;
  /** The input of a `sign`, which may name a project. */
  signing?: Input<"sign">;
}

export async function openSession(request: Settings, choice: ConfigChoice, host: Host): Promise<Session> {
  const asked = withEnvironment(request, host.env);
  const configFile = resolve(host.cwd, choice.config || CONFIG_FILE);
  // `init` writes the config, so one that is named need not exist yet.
  const wanted = choice.config !== false && ((choice.config && choice.operation !== "init") || existsSync(configFile));
  const kinds = kindsOf(host);
  const config = wanted ? await (await import("./config/load.ts")).loadConfig(configFile, kinds) : undefined;
  const own = resolveSettings(asked, host.cwd, kinds);
  if (choice.signing?.project && !config) {
    const advice = "check out the repository that holds tufseal.yml, and name that file in config (--config)";
    throw new TufsealError("usage", `project (--project) needs the config, and none was read: ${advice}`);
  }
  const project =
    config && choice.signing?.project
      ? (await import("./config/projects/sign-defaults.ts")).signDefaults(config, choice.signing, own, host)
      : undefined;
  const written = project?.settings ?? config?.settings ?? {};
  const used = overlay(choice.config ? written : usableOf(written, own, choice.operation), own);
  const settings = choice.config ? used : withVaultOrigin(used, own, configFile);
  const unused = Object.entries(overlay(written, own)).flatMap(([name, value]) =>
    isDeepStrictEqual(value, used[name as keyof Settings]) ? [] : name,
  );
  if (unused.length > 0) {
    const why = "a config that was only found must not weaken the settings that were given";
    const message = `${configFile} sets ${unused.join(", ")}, but ${why}. To use all of it, name the config (--config)`;
    host.emit({ type: "warning", message });
  }
  const url = choice.config || !isSelfContained(own, choice.operation) ? config?.written.url : undefined;
  if (!wanted && choice.config === undefined && existsSync(resolve(host.cwd, "tufseal.yaml"))) {
    host.emit({
      type: "warning",
      message: `tufseal.yaml is not read: rename it to ${CONFIG_FILE}, or name it (--config)`,
    });
  }
  // A variable that was exported and forgotten must not redirect a command unnoticed.
  if (!request.store && config?.settings.store && settings.store !== config.settings.store) {
    host.emit({ type: "warning", message: `TUFSEAL_STORE replaces the store of ${configFile}` });
  }
  if (!isPinned(request) && config?.settings.trust && settings.trust?.root !== config.settings.trust.root) {
    host.emit({ type: "warning", message: `TUFSEAL_ROOT replaces the trusted root of ${configFile}` });
  }

  const opened: Promise<{ close(): Promise<void> }>[] = [];
  let closed = false;
  const once = <T extends { close(): Promise<void> }>(open: () => Promise<T>): (() => Promise<T>) => {
    let opening: Promise<T> | undefined;
    return () => {
      if (!opening) {
        // Work that a failure left running must not open what nobody will close.
        if (closed) return Promise.reject(new Error("the session is closed"));
        opening = open();
        opened.push(opening);
      }
      return opening;
    };
  };
  return {
    host,
    operation: choice.operation,
    settings,
    asked,
    configFile,
    layout: config?.layout,
    project,
    hasConfig: config !== undefined,
    url: url && withoutUrlSecrets(url),
    registryWork: { changed: [], given: [], sweep: [] },
    problems: new Set(),
    source: once(() => openSource(settings, host)),
    store: once(() => openStore(settings, host)),
    keys: once(async () => {
      const roles = [...Object.values(config?.layout?.roles ?? {}), ...(config?.layout?.delegations ?? [])];
      const refs = new Set(roles.flatMap(keysOfRole).concat(config?.layout?.historyKey ?? []));
      return (await import("./keys/provider.ts")).openKeys(settings, host, { folder: dirname(configFile), refs });
    }),
    reloaded: (again = asked) =>
      once(() => openSession(again, { ...choice, config: choice.config || undefined }, host))(),
    async close() {
      closed = true;
      await Promise.allSettled(opened.map(async (opening) => (await opening).close()));
    },
  };
}

/** The store and the pin come from the environment where the request gives none of its own. */
function withEnvironment(request: Settings, { TUFSEAL_STORE: store, TUFSEAL_ROOT: root }: Environment): Settings {
  return {
    ...request,
    ...(store?.trim() && !request.store && !request.metadata_url && { store: store.trim() }),
    ...(root?.trim() && !isPinned(request) && { trust: { root: root.trim() } }),
  };
}

/** Field by field. A pin replaces the config's, and another store does not inherit the config's other addresses. */
export function overlay(config: Settings, request: Settings): Settings {
  const elsewhere = request.store !== undefined && request.store !== config.store;
  const base = elsewhere ? { ...config, mirrors: undefined, metadata_url: undefined, targets_url: undefined } : config;
  return {
    ...(merge(withoutOwnProof(base, request), request) as Settings),
    trust: isPinned(request) ? request.trust : config.trust,
  };
}

/** A job that brings an identity token, or asks its platform for one, does not log in as the config's people do. */
function withoutOwnProof(config: Settings, { vault }: Settings): Settings {
  if (!config.vault?.auth || !(vault?.auth?.jwt || vault?.auth?.audience)) return config;
  const { token: _token, jwt: _jwt, jwt_file: _file, ...auth } = config.vault.auth;
  return { ...config, vault: { ...config.vault, auth } };
}

function merge(base: unknown, over: unknown): unknown {
  if (!isObject(base) || !isObject(over)) return over ?? base;
  return Object.fromEntries(Object.keys({ ...base, ...over }).map((key) => [key, merge(base[key], over[key])]));
}
