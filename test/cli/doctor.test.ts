import { chmodSync, rmSync } from "node:fs";
import { delimiter, join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { edited } from "../generate/example.ts";
import { workspace } from "../support/cli.ts";
import { OIDC_ISSUER } from "../support/github.ts";
import { awsEnv, secretOf, startS3, versitygw } from "../support/s3.ts";
import { failWith, pass, type StoreProxy, startProxy } from "../support/store-proxy.ts";
import { JwtIssuer, signingPolicy, useVault, vaultProgram } from "../support/vault.ts";
import { initialised } from "../support/workspace.ts";

const GITLAB = { issuer: "https://gitlab.example.com", claims: { project_path: "example/own", ref: "v*" } };
const OWN_ROLE = "auth/jwt-gitlab-example-com/role/tufseal-release-team";
const MARK = "secret/data/tufseal/transit/tuf-timestamp";
const HEAD = "secret/data/tufseal/transit/tuf-history";

const nameOf = ({ check, subject }) => [check, subject].filter(Boolean).join(" ");
const messagesOf = (checks, state) =>
  Object.fromEntries(checks.filter((one) => one.state === state).map((one) => [nameOf(one), one.message]));
const saying = (pattern) => expect.stringMatching(pattern);

describe.skipIf(!vaultProgram || !versitygw)("doctor", () => {
  const vault = useVault();
  const ws = workspace();
  let s3: Awaited<ReturnType<typeof startS3>>;
  let proxy: StoreProxy;
  let stored: string;
  let config: ReturnType<typeof edited>;

  async function doctor(args = [], env = {}) {
    const { code, stdout, stderr } = await ws.run(["doctor", "--json", ...args], { env });
    for (const secret of [env.VAULT_TOKEN || vault.rootToken, secretOf("admin")])
      expect(stdout + stderr).not.toContain(secret);
    const { checks } = JSON.parse(stdout);
    const [passed, failed, unknown] = ["passed", "failed", "not-checked"].map((state) => messagesOf(checks, state));
    expect(code, stderr).toBe(Object.keys(failed).length > 0 ? 1 : 0);
    return { passed, failed, unknown };
  }

  /** Writes to Vault until the test ends. */
  async function alter(path, change) {
    const { data } = await vault.api("GET", path);
    const body = (value) => (path.startsWith("secret/") ? { data: value.data } : value);
    onTestFinished(async () => void (await vault.api("POST", path, body(data))));
    await (change ? vault.api("POST", path, body({ ...data, ...change(data) })) : vault.api("DELETE", path));
  }

  function reconfigure(change) {
    onTestFinished(() => void ws.write("tufseal.yml", stringify(config)));
    ws.write("tufseal.yml", stringify({ ...config, ...change }));
  }

  function intercept(rule) {
    onTestFinished(() => void Object.assign(proxy, { rule: pass }));
    proxy.rule = rule;
  }

  beforeAll(async () => {
    s3 = await startS3();
    proxy = await startProxy(s3.endpoint);
    const bucket = await s3.newBucket();
    stored = join(s3.folder, bucket);
    config = edited((config) => {
      Object.assign(config, { store: `s3://${bucket}/tuf`, url: `${s3.endpoint}/${bucket}/tuf`, trust: undefined });
      Object.assign(config, { vault: { address: vault.address }, history: { key: "vault:tuf-history" } });
      config.defaults.build = undefined;
      config.projects = [
        { name: "app", build: { image: "node:24", run: "make" } },
        { name: "team", identity: GITLAB },
      ];
      config.delegations.splice(1, 1);
      Object.assign(config.pipelines, { upkeep: "github", github: { action: "example/tufseal@v1" } });
    });
    ws.write("tufseal.yml", stringify(config));
    chmodSync(ws.write("bin/gh", "#!/bin/sh\necho 4711\n"), 0o755);
    const PATH = [ws.path("bin"), ws.env.PATH].join(delimiter);
    Object.assign(ws.env, vault.env, awsEnv("admin"), { AWS_ENDPOINT_URL: proxy.url, VAULT_CLI: vaultProgram, PATH });
    // With keys of its own, a mount fetches nothing from its issuer.
    const keys = [new JwtIssuer().publicKey];
    ws.env.CONCOURSE_URL = "https://ci.example.com";
    const issuers = { github: OIDC_ISSUER, concourse: ws.env.CONCOURSE_URL, "gitlab-example-com": GITLAB.issuer };
    for (const [name, url] of Object.entries(issuers)) {
      const mount = `jwt-${name}`;
      await vault.enableAuth("jwt", mount);
      await vault.api("POST", `auth/${mount}/config`, { jwt_validation_pubkeys: keys, bound_issuer: url });
    }
    await ws.ok(["init"]);
    await ws.ok(["generate"]);
    expect(await ws.spawn(["pipelines/vault/setup.sh"]).done).toMatchObject({ code: 0 });
  }, 180_000);
  afterAll(() => Promise.all([proxy?.close(), s3?.close()]));

  test("passes a whole set-up, and changes nothing here, in the store or in Vault", async () => {
    const watched = await startProxy(vault.address);
    onTestFinished(() => watched.close());
    const state = () => [ws.tree(), ws.tree(ws.home), ws.tree(stored)];
    rmSync(join(ws.home, ".cache"), { recursive: true, force: true });
    const before = state();
    proxy.seen.length = 0;

    const { passed, failed, unknown } = await doctor(["--vault-address", watched.url]);

    expect({ failed, unknown }).toEqual({ failed: {}, unknown: {} });
    expect(Object.keys(passed)).toEqual(
      expect.arrayContaining([
        ...["repository", "conditional-writes", "url", "clock", "watermark", "history-head", "generated-files"],
        ...["key vault:tuf-root", "key vault:tuf-team", "key vault:tuf-history", "issuer auth/jwt-github"],
        ...["policy tufseal-refresh", "role auth/jwt-github/role/tufseal-release-app", `role ${OWN_ROLE}`],
        "role auth/jwt-concourse/role/tufseal-release-app",
      ]),
    );
    expect(state()).toEqual(before);
    expect(new Set(watched.seen.map(({ method }) => method))).toEqual(new Set(["GET"]));
    const writes = proxy.seen.filter(({ method }) => !["GET", "HEAD"].includes(method));
    expect(writes.filter(({ url }) => !url.includes("/pending/.probe-"))).toEqual([]);
  });

  test("fails a server that ignores conditions, and leaves its repository as it was", async () => {
    intercept(async ({ method }, forward) => {
      const answer = await forward();
      return method === "PUT" && answer.status === 412 ? { status: 200, headers: { etag: '"ignored"' } } : answer;
    });
    const before = ws.tree(stored);
    const { failed } = await doctor();
    expect(failed).toEqual({ "conditional-writes": saying(/does not honour conditional writes.*s3.single_writer/) });
    expect(ws.tree(stored)).toEqual(before);
  });

  test("names each role, policy and issuer that Vault holds otherwise, with the cure", async () => {
    const wider = 'path "transit/sign/tuf-root" { capabilities = ["update"] }';
    await alter("sys/policies/acl/tufseal-release-app", ({ policy }) => ({ policy: `${policy}\n${wider}` }));
    await alter("sys/policies/acl/tufseal-release-team", ({ policy }) => ({
      policy: policy.replace("update", "list"),
    }));
    await alter("sys/policies/acl/tufseal-apply", undefined);
    await alter("sys/policies/acl/tufseal-refresh", ({ policy }) => ({ policy: policy.replaceAll("{\n", "{") }));
    await alter(OWN_ROLE, () => ({ bound_claims: { project_path: "*" } }));
    await alter("auth/jwt-github/role/tufseal-refresh", undefined);
    await alter("auth/jwt-github/role/tufseal-release-app", (role) => ({
      bound_claims: { ...role.bound_claims, repository_id: "*" },
    }));
    await alter("auth/jwt-github/config", () => ({ bound_issuer: "https://other.example.com" }));
    expect((await doctor()).failed).toEqual({
      "policy tufseal-release-app": saying(/^it also has path "transit\/sign\/tuf-root".*setup.sh.*--prune/),
      "policy tufseal-release-team": saying(/^it lacks path "transit\/sign\/.*"update".*setup.sh/),
      "policy tufseal-apply": saying(/no such policy.*setup.sh/),
      [`role ${OWN_ROLE}`]: saying(/^bound_claims is .*should be .*example\/own.*setup.sh/),
      "role auth/jwt-github/role/tufseal-refresh": saying(/no such role.*setup.sh/),
      "role auth/jwt-github/role/tufseal-release-app": saying(/"repository_id":"\*".*setup.sh/),
      "issuer auth/jwt-github": saying(/trusts https:\/\/other.example.com.*vault write/),
    });
  });

  test("fails a key that is missing or not published, a URL that serves nothing, and stale files", async () => {
    await vault.createKey("tuf-other");
    const [app, team] = config.delegations;
    const delegations = [
      { ...app, keys: ["vault:tuf-gone"] },
      { ...team, keys: ["vault:tuf-other"] },
    ];
    reconfigure({ delegations, url: `${config.url}/elsewhere` });
    const before = ws.tree();
    expect((await doctor()).failed).toMatchObject({
      "key vault:tuf-gone": saying(/no key.*key generate/),
      "key vault:tuf-other": saying(/role team does not list this key.*tufseal apply/),
      url: saying(/consumers cannot read/),
      "generated-files": saying(/run tufseal generate\n.*changed: /),
    });
    expect(ws.tree()).toEqual(before);
  });

  test("fails a store that is behind the watermark and the log's head", async () => {
    await alter(MARK, ({ data }) => ({ data: { ...data, version: 9 } }));
    await alter(HEAD, ({ data }) => ({ data: { ...data, size: 9, root: `${"A".repeat(43)}=` } }));
    expect((await doctor()).failed).toEqual({
      watermark: saying(/version 9 was published.*tufseal recover/),
      "history-head": saying(/differs from the log's checkpoint.*tufseal refresh/),
    });
  });

  test("fails an empty watermark and head, until the command that it names has run", async () => {
    for (const path of [MARK, HEAD]) await vault.api("DELETE", path);
    const cure = saying(/tufseal refresh/);
    expect((await doctor()).failed).toEqual({ watermark: cure, "history-head": cure });
    await ws.ok(["refresh"]);
    expect((await doctor()).failed).toEqual({});
  });

  test.each([
    ["the store", 180, "behind"],
    ["Vault", -180, "ahead of"],
  ])("fails a clock that differs from that of %s", async (server, seconds, way) => {
    const skewed = async (_, forward) => {
      const answer = await forward();
      return { ...answer, headers: { ...answer.headers, date: new Date(Date.now() + seconds * 1000).toUTCString() } };
    };
    const beforeVault = await startProxy(vault.address);
    onTestFinished(() => beforeVault.close());
    if (server === "Vault") beforeVault.rule = skewed;
    else intercept(skewed);
    const { failed } = await doctor(["--vault-address", beforeVault.url]);
    expect(failed).toEqual({ clock: saying(new RegExp(`seconds ${way} that of ${server}: set`)) });
  });

  test("reports as not checked what the credentials at hand may not read or write", async () => {
    const denied = failWith(403, "AccessDenied");
    intercept((exchange, forward) => (exchange.method === "PUT" ? denied(exchange, forward) : forward()));
    const { passed, failed, unknown } = await doctor([], {
      VAULT_TOKEN: await vault.token(signingPolicy(["tuf-app"])),
    });
    expect(failed).toEqual({});
    expect(Object.keys(passed)).toEqual([
      "repository",
      "url",
      "vault",
      "clock",
      "key vault:tuf-app",
      "generated-files",
    ]);
    expect(unknown).toMatchObject({
      "conditional-writes": saying(/s3:PutObject/),
      "policy tufseal-refresh": saying(/"read" capability on "sys\/policies\/acl\/tufseal-refresh"/),
    });
  });

  test("a bad token and a store without the repository each fail once, and hide no other check", async () => {
    const env = { VAULT_TOKEN: "hvs.no-such-token-at-all" };
    const { passed, failed } = await doctor(["--store", `${config.store}/elsewhere`], env);
    expect(failed).toEqual({ repository: expect.any(String), vault: saying(/does not accept the token.*VAULT_TOKEN/) });
    expect(Object.keys(passed)).toEqual(["conditional-writes", "generated-files"]);
  });
});

test("doctor says in words what it checked in a folder with key files, and needs a config", async () => {
  const ws = await initialised();
  rmSync(ws.path("keys/root.pem"));
  const before = ws.tree();
  const { stdout } = await ws.ok(["doctor"]);
  expect(stdout).toMatch(/^ok +repository: .*^not checked +key file:\S+root.pem: .*^ok +key .* 0 failed/ms);
  expect(ws.tree()).toEqual(before);
  expect(await workspace().run(["doctor"])).toMatchObject({ code: 2, stderr: saying(/tufseal init/) });
});
