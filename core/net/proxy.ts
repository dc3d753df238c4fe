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
  const text = value.includes("://") ? value : `http://${value}`;
  const proxy = URL.canParse(text) ? new URL(text) : undefined;
  // Another machine cannot reach this one's loopback, and must not see what was meant for it.
  if (isLoopback(url) && !(proxy && isLoopback(proxy))) return undefined;
  if (proxy?.protocol === "http:" || proxy?.protocol === "https:") return proxy;
  throw new TufsealError(
    "usage",
    `${name} must be an http:// or https:// URL: change it, or list the host in NO_PROXY`,
  );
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
