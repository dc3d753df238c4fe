import { expect, test } from "vitest";
import { run } from "../../core/engine.ts";
import { statusPage } from "../../core/report/index.ts";
import { workspace } from "../support/cli.ts";
import { serveFolder } from "../support/file-server.ts";
import { resource } from "../support/resource.ts";
import { site, team } from "../support/site.ts";
import { answering, proxyTo, serve, source } from "./servers.ts";

const SECRET = "hunter2-hunter2";

/** A server on loopback, under an address that tufseal takes for another machine's. */
async function elsewhere() {
  const heard: string[] = [];
  const server = await serve(async (request, response) => {
    const basic = Buffer.from(request.headers.authorization?.slice("Basic ".length) ?? "", "base64");
    heard.push(`${request.url} ${JSON.stringify(request.headers)} ${basic} ${(await request.toArray()).join("")}`);
    response.writeHead(request.headers.authorization ? 403 : 401, { "www-authenticate": "Basic" }).end("{}");
  });
  return { url: `http://[::ffff:127.0.0.1]:${server.port}`, heardSecret: () => heard.join().includes(SECRET) };
}

const pin = { trust: { root_sha256: "0".repeat(64) } };
const bucket = { ...pin, store: "s3://bucket/tuf" };
const role_arn = "arn:aws:iam::111122223333:role/ci";
const keys = { access_key_id: "id", secret_access_key: "key" };

/** For a server's URL: the operation, the request, and the environment. */
const SENDERS: [what: string, service: string, (url: string) => [string, object, object?]][] = [
  ["a Vault token", "vault", (url) => ["keyPublic", { ref: "vault:a" }, { VAULT_ADDR: url, VAULT_TOKEN: SECRET }]],
  [
    "a Vault log-in",
    "vault",
    (address) => ["keyPublic", { ref: "vault:a", vault: { address, auth: { jwt: SECRET } } }],
  ],
  [
    "a gateway's header",
    "vault",
    (address) => ["keyPublic", { ref: "vault:a", vault: { address, headers: { a: SECRET } } }],
  ],
  [
    "an identity token",
    "s3",
    (endpoint) => ["list", { ...bucket, s3: { endpoint, role_arn, web_identity_token: SECRET } }],
  ],
  ["a session token", "s3", (endpoint) => ["list", { ...bucket, s3: { endpoint, ...keys, session_token: SECRET } }]],
  [
    "a session token",
    "kms",
    (url) => [
      "keyPublic",
      { ref: "awskms:alias/a", s3: { ...keys, session_token: SECRET } },
      { AWS_ENDPOINT_URL: url },
    ],
  ],
  ["a token", "git", (url) => ["list", { ...pin, store: `git+${url}/a.git#main`, git: { token: SECRET } }]],
  ["a token", "http", (store) => ["list", { ...pin, store, http: { token: SECRET } }]],
  ["a signed URL", "http", (url) => ["list", { ...pin, store: `${url}/?sig=${SECRET}` }]],
  [
    "a Notary log-in",
    "registry",
    (url) => ["list", { ...pin, store: `notary+${url}/a.test/app`, registry: { username: "ci", password: SECRET } }],
  ],
];

test.each(SENDERS)(
  "%s goes to another machine in the clear only with %s.plain_http",
  async (_, service, requestFor) => {
    const [server, ws] = [await elsewhere(), workspace()];
    const [operation, request, env] = requestFor(server.url);
    const attempt = (...services: string[]) => {
      const consent = services.map((name) => [name, { ...request[name], plain_http: true }]);
      const host = { cwd: ws.dir, env: { ...ws.env, AWS_EC2_METADATA_DISABLED: "true", ...env } };
      return run(operation, { ...request, ...Object.fromEntries(consent) }, host).catch((error) => error);
    };
    const others = ["vault", "s3", "kms", "git", "http", "registry"].filter((name) => name !== service);
    const { message } = await attempt(...others);
    expect(message).toContain(`${service}.plain_http`);
    expect([message.includes(SECRET), server.heardSecret()]).toEqual([false, false]);
    await attempt(service);
    expect(server.heardSecret()).toBe(true);
  },
);

test("the log-in for a resource's tags needs tags.plain_http, also inside the URL", async () => {
  const server = await elsewhere();
  const uri = `${server.url}/app.git`;
  const check = (tags) => resource(workspace(), { store: "repository", ...pin, watch: "tags", tags }).fails("check");
  const inUrl = { uri: uri.replace("//", `//${SECRET}@`) };
  for (const tags of [{ uri, token: SECRET }, inUrl]) expect(await check(tags)).toContain("tags.plain_http");
  expect(server.heardSecret()).toBe(false);
  expect(await check({ ...inUrl, plain_http: true })).not.toContain(SECRET);
  expect(server.heardSecret()).toBe(true);
});

test("a found config's consent to plain HTTP does not cover a server that the flags name", async () => {
  const [server, ws] = [await elsewhere(), workspace()];
  ws.write("tufseal.yml", "vault: { plain_http: true }\n");
  const request = { ref: "vault:a", vault: { address: server.url, auth: { token: SECRET } } };
  await expect(run("keyPublic", request, { cwd: ws.dir })).rejects.toThrow("vault.plain_http");
});

test("no page, result or message shows the secret in a URL", async () => {
  const ws = await site([team("app")], (config) => {
    config.url = `https://${SECRET}@updates.test/tuf?sig=${SECRET}`;
  });
  const status = await ws.job("status", {});
  expect(status.url).toBe("https://updates.test/tuf");

  const empty = await serveFolder(workspace().dir);
  const events = [];
  const refresh = await ws.job("refresh", { url: `${empty.url}/?sig=${SECRET}` }, { events }).finally(empty.close);
  const said = JSON.stringify([refresh, events.filter(({ type }) => type !== "secret")]);
  expect(said).toContain(`consumers cannot read ${empty.url}/ (`);
  expect(said + statusPage(status)).not.toContain(SECRET);
});

test.each([
  ["ci:50%off", "ci:50%off"],
  ["CORP\\ci:secret", "CORP\\ci:secret"],
  ["ci%40corp:p%40ss:w/o#r?d", "ci@corp:p@ss:w/o#r?d"],
  ["ci@corp:%E4", "ci@corp:\xe4"],
  ["ci", "ci:"],
])("a proxy gets the log-in %s as curl would send it", async (written, sent) => {
  const proxy = await proxyTo((await serve(answering(200, "ok"))).port);
  for (const scheme of ["http://", ""]) {
    const env = { http_proxy: `${scheme}${written}@127.0.0.1:${proxy.port}` };
    expect(await (await source({ store: "http://127.0.0.1:1" }, env)).text()).toBe("ok");
    expect(proxy.requests.pop().headers["proxy-authorization"]).toBe(`Basic ${btoa(sent)}`);
  }
});
