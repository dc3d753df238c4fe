import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import { requireEncrypted } from "../net/plain-http.ts";
import type { Settings } from "../schema/settings.ts";

type HttpSettings = NonNullable<Settings["http"]>;

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
/** These decide how a reply is framed, or which bytes it holds. */
const RESERVED = /^(host|connection|content-length|transfer-encoding|accept-encoding|range)$/;

/** The headers that let a client into a private repository at `url`, with lower-case names. */
export function loginHeaders(http: HttpSettings, url: URL, host: Host): Record<string, string> {
  const headers = new Map<string, string>();
  const settings = new Map<string, string>();
  const add = (setting: string, name: string, value: string, scheme = "") => {
    requireEncrypted(url, setting, { service: "http", allowed: http.plain_http });
    if (/[^ -~]/.test(value)) throw new TufsealError("usage", `${setting} must be one line of ASCII text`);
    const earlier = settings.get(name);
    if (earlier) throw new TufsealError("usage", `${earlier} and ${setting} both set the header ${name}: give one`);
    if (setting !== "http.token" && value) host.emit({ type: "secret", value });
    headers.set(name, scheme + value);
    settings.set(name, setting);
  };
  const { token, username, password } = http;
  if (token) add("http.token", "authorization", token.trim(), "Bearer ");
  if (username !== undefined || password !== undefined)
    add("http.password", "authorization", basicLogin(username, password), "Basic ");
  for (const [name, value] of headerPairs(http.headers ?? {})) add("http.headers", headerName(name), value.trim());
  return Object.fromEntries(headers);
}

function basicLogin(username: string | undefined, password: string | undefined): string {
  if (username === undefined || password === undefined)
    throw new TufsealError("usage", "http.username and http.password go together: give both");
  if (username.includes(":")) throw new TufsealError("usage", "http.username cannot hold a colon");
  // A secret that was read from a file often keeps its last newline.
  return Buffer.from(`${username.trim()}:${password.replace(/\r?\n$/, "")}`).toString("base64");
}

function headerPairs(headers: string | Record<string, string>): [name: string, value: string][] {
  if (typeof headers !== "string") return Object.entries(headers);
  return headers.split("\n").flatMap((line) => {
    const [, name = "", value = ""] = /^([^:]*):(.*)$/s.exec(line) ?? [];
    return line.trim() ? [[name.trim(), value]] : [];
  });
}

/** No message quotes a malformed name, which may be a secret in the wrong place. */
function headerName(given: string): string {
  const name = given.toLowerCase();
  if (!HEADER_NAME.test(name))
    throw new TufsealError("usage", "http.headers must be a map of headers, or one `Name: value` a line");
  if (RESERVED.test(name)) throw new TufsealError("usage", `http.headers cannot set ${name}: remove it`);
  return name;
}
