// Nothing here opens a connection.
import { expect, test } from "vitest";
import { proxyFor } from "../../core/net/proxy.ts";
import { resolveStore } from "../../core/stores/location.ts";
import { openSource, openStore } from "../../core/stores/open.ts";

const host = { cwd: "/project", env: {}, emit() {} };

test.each([
  ["./repository", "/project/repository"],
  ["/srv/tuf/", "/srv/tuf"],
  ["s3://bucket/tuf", "s3://bucket/tuf"],
  ["git+ssh://git@host.test/r.git#pages", "git+ssh://git@host.test/r.git#pages"],
])("the store %s resolves to %s", (store, resolved) => {
  expect(resolveStore(store, "/project")).toBe(resolved);
});

test("a file URL is a folder", async () => {
  expect((await openStore({ store: "file:///srv/my%20tuf/" }, host)).location).toBe("/srv/my tuf");
});

test.each([
  [{}, "no store is set"],
  [{ store: "gs://bucket" }, "unknown scheme gs://"],
  [{ store: "https://" }, "not a valid https:// URL"],
  [{ store: "s3:/bucket" }, "neither a folder nor a URL"],
  [{ store: "git@host.test:org/repo.git" }, "git+ssh://"],
  [{ store: "https://me:secret@host.test" }, "give them as http.token"],
  [{ store: "git+https://secret@host.test/r.git" }, "give them as git.token"],
  [{ store: "r", mirrors: ["https://me:secret@host.test"] }, "a mirror has credentials"],
  [{ metadata_url: "s3://bucket" }, "metadata_url must be an https://"],
  [{ store: "http://host.test", trust: { tofu: true } }, "needs HTTPS"],
  [{ store: "http://127.0.0.1.host.test", trust: { tofu: true } }, "needs HTTPS"],
  [{ store: "https://host.test", mirrors: ["http://host.test"], trust: { tofu: true } }, "needs HTTPS"],
  [{ store: "https://host.test", metadata_url: "http://host.test", trust: { tofu: true } }, "needs HTTPS"],
  [{ store: "http://host.test", http: { token: "secret" } }, "not sent in the clear"],
  [{ store: "https://host.test", http: { token: "secret\r\nx: y" } }, "one line"],
])("%j is refused", async (settings, cause) => {
  const { message } = await openSource(settings, host).catch((error) => error);
  expect(message).toContain(cause);
  expect(message).not.toContain("secret");
});

test.each([
  { store: "http://localhost:8000", trust: { tofu: true } },
  { store: "http://host.test", trust: { root: "root.json" } },
])("plain HTTP is accepted for %j", async (settings) => {
  expect((await openSource(settings, host)).location).toBe(settings.store);
});

test.each([{ store: "https://host.test/?sig=secret" }, { metadata_url: "https://host.test" }])(
  "%j cannot be written",
  async (settings) => {
    await expect(openStore(settings, host)).rejects.toThrow(/^[^?]* is read-only/);
  },
);

test.each([
  ["https://a.example.test", "", true],
  ["https://a.example.test", "*", false],
  ["https://a.example.test", "other.test, example.test", false],
  ["https://example.test", ".example.test", false],
  ["https://a.example.test", "*.EXAMPLE.test", false],
  ["https://badexample.test", "example.test", true],
  ["https://example.test", "example.test:443", false],
  ["https://example.test:8443", "example.test:443", true],
  ["https://192.0.2.7", "192.0.2.0/24", false],
  ["https://192.0.2.7", "192.0.2.7:443", false],
  ["https://192.0.2.7", "192.0.2.128/25,2.7,192.0.2.0/99", true],
  ["https://[2001:db8::1]", "2001:db8::/32", false],
  ["https://[2001:db8::1]", "[2001:db8::1]:443", false],
  ["https://localhost", "", false],
  ["http://example.test", "", false],
])("HTTPS_PROXY for %s with NO_PROXY=%s: %s", (url, NO_PROXY, proxied) => {
  const env = { HTTPS_PROXY: "proxy.test:3128", NO_PROXY };
  expect(proxyFor(new URL(url), env)?.href).toBe(proxied ? "http://proxy.test:3128/" : undefined);
});

test("a proxy that cannot be used is an error, never bypassed", () => {
  expect(() => proxyFor(new URL("https://a.test"), { ALL_PROXY: "socks5://proxy.test" })).toThrow("ALL_PROXY must be");
});
