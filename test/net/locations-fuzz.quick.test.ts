// Only parsers run here: nothing opens a connection.
import fc from "fast-check";
import { expect, test } from "vitest";
import { proxyFor } from "../../core/net/proxy.ts";
import { parseLocation as parseCollection } from "../../core/notary/location.ts";
import { parseRemote } from "../../core/stores/git/remote.ts";
import { parseLocation, resolveStore } from "../../core/stores/location.ts";
import { parseAddress } from "../../core/stores/s3/address.ts";
import { mistyped, parsedOrRefused, sampling } from "../support/fuzz.ts";

const SPLINTERS = [..."/\\:@#?%[]-. \n\t\0é", "//", "..", "/../", "%2F", "%2e%2e", "%00", "%zz", "\ud800", ".git"];
const typed = (...valid: string[]) => fc.sample(mistyped(fc.constantFrom(...valid), SPLINTERS), sampling(3000));
const CLIMBS = /(^|\/)\.\.(\/|$)/;

/** The values that a parser gives for these texts, of which it must accept some and refuse some. */
function accepted<T>(texts: string[], parse: (text: string) => T): T[] {
  const values = texts.flatMap((text) => parsedOrRefused(() => parse(text)).value ?? []);
  expect(values.length).toBeGreaterThan(texts.length / 10);
  expect(values.length).toBeLessThan(texts.length);
  return values;
}

test("a store is an absolute folder or a URL without a password, also once resolved against the config", () => {
  const texts = typed("./a", "file:///a/b", "https://a.test/b", "s3://a/b", "git+ssh://git@a.test/r#b", "u@a.test:r");
  const parse = (text) => {
    const location = parseLocation(text, "/project");
    expect(parseLocation(resolveStore(text, "/project"), "/elsewhere")).toEqual(location);
    return location;
  };
  const isSound = ({ folder, url }) => (folder ? /^\/[^\0]*$/.test(folder) : new URL(url).password === "");
  expect(accepted(texts, parse).filter((location) => !isSound(location))).toEqual([]);
});

test("no refusal repeats a password", () => {
  const around = (start) => mistyped(fc.constantFrom(start), SPLINTERS);
  const schemes = ["https", "git+https", "s3", "notary+https", "file"];
  const texts = fc.tuple(fc.constantFrom(...schemes), around("a.test/r#b")).map(([a, b]) => `${a}://me:hunter2@${b}`);
  const parsers = [(text) => parseLocation(text, "/"), parseRemote, parseCollection, (t) => parseAddress(t, {}, {})];
  const messages = fc
    .sample(texts, sampling(1000))
    .flatMap((text) => parsers.map((parse) => parsedOrRefused(() => parse(text)).refusal ?? `${text} was accepted`));
  expect(messages.filter((message) => message.includes("hunter2"))).toEqual([]);
});

test("an S3 folder stays inside its bucket", () => {
  const addresses = accepted(typed("s3://bucket/a/b", "s3://b"), (text) => parseAddress(text, {}, {}));
  const isSound = ({ bucket, prefix }) =>
    /^[\w.-]*\w[\w.-]*$/.test(bucket) && /^([^/]+\/)*$/.test(prefix) && prefix.isWellFormed() && !CLIMBS.test(prefix);
  expect(addresses.filter((address) => !isSound(address))).toEqual([]);
});

test("no part of a git remote can be taken for an option, or lead out of the branch", () => {
  const texts = typed("git+https://a.test/r.git#pages:a/b", "git+ssh://git@a.test/r#b", "git+file:///r#b");
  const isSound = ({ url, branch, folder }) =>
    /^(https?|ssh|file):\/\/[^\s\0]*$/.test(url) &&
    !/^ssh:\/\/([^/]*@)?-/.test(url) &&
    /^[^-\0- ][^\0- ]*$/.test(branch) &&
    !CLIMBS.test(folder) &&
    !/(^|\/)\.git\//.test(folder);
  const parse = (text) => (parseLocation(text, "/").kind === "git" ? parseRemote(text) : undefined);
  expect(accepted(texts, parse).filter((remote) => !isSound(remote))).toEqual([]);
});

test("a Notary collection's name stays below its server or folder, and the server is the one written", () => {
  const texts = typed("notary+https://a.test/r.test/app", "notary+https://a.test/n#app", "notary+file:///a/b#app");
  const parse = (text) => ({ text, ...parseCollection(text) });
  const isSound = ({ text, server, folder = "", gun = "a" }) =>
    !CLIMBS.test(gun) &&
    !/[\0-\x20%?#\\]/.test(gun) &&
    !folder.includes("\0") &&
    (!server || server.origin === new URL(text.slice("notary+".length)).origin);
  expect(accepted(texts, parse).filter((location) => !isSound(location))).toEqual([]);
});

test("any NO_PROXY gives the proxy or none", () => {
  const rules = typed("a.test:443,.b.test", "192.0.2.0/24", "2001:db8::/32", "[2001:db8::1]:443", "fe80::1%eth0");
  const urls = ["https://a.test", "https://192.0.2.7", "https://[2001:db8::1]"].map((url) => new URL(url));
  const hosts = rules.flatMap((NO_PROXY) =>
    urls.map((url) => proxyFor(url, { HTTPS_PROXY: "p.test", NO_PROXY })?.host),
  );
  expect(new Set(hosts)).toEqual(new Set(["p.test", undefined]));
});

test.each([
  ["s3://../a", (text) => parseAddress(text, {}, {}), "s3://BUCKET"],
  ["git+ssh://-a/r#b", parseRemote, "start with -"],
  ["file:///a%00", (text) => parseLocation(text, "/"), "NUL"],
  ["notary+file:///a%2Fb#app", parseCollection, "not a valid file:// URL"],
])("%s, which the fuzzing found, is refused", (text, parse, reason) => {
  expect(parsedOrRefused(() => parse(text)).refusal).toContain(reason);
});

test("a Notary server's path that starts with two slashes stays on that server", () => {
  expect(parseCollection("notary+https://a.test//b.test#app").server.href).toBe("https://a.test//b.test/");
});
