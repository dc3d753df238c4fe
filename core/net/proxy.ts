import { BlockList, isIP } from "node:net";
import { TufsealError } from "../errors.ts";
import type { Environment } from "../host.ts";
import { isLoopback } from "./urls.ts";

/** The proxy that the environment names for a URL, by curl's rules. */
export function proxyFor(url: URL, env: Environment): URL | undefined {
  const names = [url.protocol === "https:" ? "https_proxy" : "http_proxy", "all_proxy"];
  const name = names.flatMap((lower) => [lower, lower.toUpperCase()]).find((spelling) => env[spelling]?.trim());
  const value = name && env[name]?.trim();
  if (!value) return undefined;
  if ((env.no_proxy || env.NO_PROXY || "").split(/[\s,]+/).some((rule) => exempts(rule.toLowerCase(), url)))
    return undefined;
  const proxy = parseProxy(value);
  // Another machine cannot reach this one's loopback, and must not see what was meant for it.
  if (isLoopback(url) && !(proxy && isLoopback(proxy))) return undefined;
  if (proxy?.protocol === "http:" || proxy?.protocol === "https:") return proxy;
  throw new TufsealError(
    "usage",
    `${name} must be an http:// or https:// URL: change it, or list the host in NO_PROXY`,
  );
}

/** As curl reads it: the scheme may be left out, and the log-in need not be encoded, as in `CORP\ci:50%off@host`. */
export function parseProxy(text: string): URL | undefined {
  const [, scheme = "http://", user = "", password = "", place] =
    /^([a-z][a-z0-9]*:\/\/)?(?:([^:]*)(?::(.*))?@)?([^@]*)$/is.exec(text) ?? [];
  if (!URL.canParse(`${scheme}${place}`)) return undefined;
  return Object.assign(new URL(`${scheme}${place}`), { username: user, password });
}

/** The bytes of a proxy's `user:password`. A `%` that starts no escape stands for itself. */
export function proxyLogin({ username, password }: URL): Buffer | undefined {
  if (!username && !password) return undefined;
  const byte = (_: string, hex: string) => String.fromCharCode(Number.parseInt(hex, 16));
  return Buffer.from(`${username}:${password}`.replace(/%([0-9a-f]{2})/gi, byte), "latin1");
}

/** A rule is `*`, a domain (with its subdomains) or an address, each with an optional port, or a CIDR range. */
function exempts(rule: string, url: URL): boolean {
  if (rule === "*") return true;
  const host = url.hostname.replace(/^\[|\]$|\.$/g, "");
  const [network = "", bits] = rule.split("/");
  if (isIP(network)) return inRange(host, network, bits);
  const [, name = "", port] = /^(?:\*?\.|\[)?(.*?)[\].]?(?::(\d+))?$/.exec(rule) ?? [];
  if (name === "" || (port && port !== (url.port || (url.protocol === "https:" ? "443" : "80")))) return false;
  return host === name || (!isIP(host) && host.endsWith(`.${name}`));
}

function inRange(host: string, network: string, bits: string | undefined): boolean {
  const [family, width] = isIP(network) === 6 ? (["ipv6", 128] as const) : (["ipv4", 32] as const);
  if (isIP(host) !== isIP(network) || !/^\d+$/.test(bits ?? "0") || Number(bits) > width) return false;
  const range = new BlockList();
  range.addSubnet(network, Number(bits ?? width), family);
  return range.check(host, family);
}
