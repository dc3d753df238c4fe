export type Method = "GET" | "POST" | "DELETE";

/** Fills a command's path. */
export type Place = { mount?: string; name?: string };

/** With a schema, node-vault takes the body from a request's options, and not from the arguments for its path. */
const command = (method: Method, path: string, stores = method !== "GET") => ({ method, path, stores, schema: {} });

const KEY = "/{{{mount}}}/keys/{{{name}}}";
const ENTRY = "/{{{mount}}}/data/{{{name}}}";

/**
 * Every request that tufseal makes of Vault, as node-vault's commands. Its own lack most of these, or fix their mount.
 * `stores` is false for a POST that leaves nothing which a later request needs.
 */
export const COMMANDS = {
  logIn: command("POST", "/auth/{{{mount}}}/login"),
  lookUpToken: command("GET", "/auth/token/lookup-self"),
  renewToken: command("POST", "/auth/token/renew-self", false),
  revokeToken: command("POST", "/auth/token/revoke-self", false),

  readKey: command("GET", KEY),
  createKey: command("POST", KEY),
  deleteKey: command("DELETE", KEY),
  rotateKey: command("POST", `${KEY}/rotate`),
  importKey: command("POST", `${KEY}/import`),
  configureKey: command("POST", `${KEY}/config`),
  setCertificate: command("POST", `${KEY}/set-certificate`),
  readWrappingKey: command("GET", "/{{{mount}}}/wrapping_key"),
  sign: command("POST", "/{{{mount}}}/sign/{{{name}}}", false),

  enableEngine: command("POST", "/sys/mounts/{{{mount}}}"),
  readEngineConfig: command("GET", "/{{{mount}}}/config"),
  readEntry: command("GET", ENTRY),
  writeEntry: command("POST", ENTRY),

  readPolicy: command("GET", "/sys/policies/acl/{{{name}}}"),
  readJwtRole: command("GET", "/auth/{{{mount}}}/role/{{{name}}}"),
  readJwtConfig: command("GET", "/auth/{{{mount}}}/config"),
};

export type Command = keyof typeof COMMANDS;

/** As a policy names it, for messages. */
export function pathOf(name: Command, place: Place = {}): string {
  return COMMANDS[name].path.slice(1).replace(/\{\{\{(mount|name)\}\}\}/g, (_, part: keyof Place) => place[part] ?? "");
}
