import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { toPublicKey } from "../../core/metadata/listed-key.ts";
import { workspace } from "../support/cli.ts";
import { JwtIssuer, signingPolicy, useVault, vaultPrograms } from "../support/vault.ts";
import { failure, opened } from "./opened.ts";

for (const { name, program } of vaultPrograms)
  describe.skipIf(!program)(`${name}, over TLS with a private CA`, () => overTls(name, program));

function overTls(name, program) {
  const vault = useVault({ tls: true, program });
  const issuer = new JwtIssuer();
  const keys = (settings = {}, host = {}) =>
    opened({ address: vault.address, ca_cert: vault.ca, ...settings }, { env: vault.env, ...host });

  beforeAll(async () => {
    await vault.createKey("app");
    await vault.trustIssuer(issuer, "ci/github");
    await vault.jwtRole("release", signingPolicy(["app"]), { bound_subject: "job" }, "ci/github");
  });

  test.each(["VAULT", "BAO"])("the %s_ variables are enough", async (prefix) => {
    const values = { ADDR: `${vault.address}/`, TOKEN: `${vault.rootToken}\n`, CACERT: vault.caFile };
    const env = Object.fromEntries(Object.entries(values).map(([name, value]) => [`${prefix}_${name}`, value]));
    await opened(undefined, { env }).signs("vault:app");
  });

  test("the token that `vault login` saved is used", async () => {
    const ws = workspace();
    ws.write(".vault-token", `${vault.rootToken}\r\n`);
    await keys({}, { env: { HOME: ws.dir } }).signs("vault:app");
  });

  test.each(["true", "false"])("an unknown CA is refused, also with VAULT_SKIP_VERIFY=%s", async (value) => {
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv("VAULT_SKIP_VERIFY", value);
    const reading = opened({}, { env: { ...vault.env, VAULT_SKIP_VERIFY: value } }).versions("vault:app");
    const advice = value === "true" ? /VAULT_CACERT; VAULT_SKIP_VERIFY is not supported/ : /VAULT_CACERT$/;
    await expect(reading).rejects.toMatchObject(failure("vault", advice));
  });

  describe("a JWT log-in", () => {
    const auth = { method: "jwt", mount: "ci/github", role: "release" };

    test("takes the token itself or its file, and not VAULT_TOKEN's rights", async () => {
      const ws = workspace();
      ws.write("token", `\ufeff${issuer.token()}\r\n`);
      await keys({ auth: { ...auth, jwt_file: "token" } }, { cwd: ws.dir }).signs("vault:app");
      const job = keys({ auth: { ...auth, jwt: issuer.token() } });
      await job.signs("vault:app");
      expect(await job.versions("vault:another")).toMatchObject({ absent: "denied" });
    });

    test("asks the platform for a token each time, and masks it", async () => {
      const identityToken = vi.fn(async (aud) => issuer.token({ aud, jti: String(Math.random()) }));
      const job = keys({ auth: { ...auth, audience: "vault" } }, { identityToken });
      await job.signs("vault:app");
      await vault.api("POST", "auth/token/revoke", { token: job.secrets()[1] });
      await job.signs("vault:app");
      expect(identityToken.mock.calls).toEqual([["vault"], ["vault"]]);
      for (const { value } of identityToken.mock.results) expect(job.secrets()).toContain(await value);
    });

    test.each([
      ["another job's token", () => ({ jwt: issuer.token({ sub: "other" }) }), /auth\/ci\/github\/login.*subject/],
      ["an expired token", () => ({ jwt: issuer.token({ exp: 1000 }) }), /log-in.*expired/],
      ["an unknown role", () => ({ jwt: issuer.token(), role: "nobody" }), /role "nobody" could not be found/],
      ["an unknown mount", () => ({ jwt: issuer.token(), mount: "jwt" }), /auth\/jwt\/login.*check vault.auth's mount/],
      ["no token", () => ({}), /set vault.auth.jwt or jwt_file/],
    ])("with %s says why it failed", async (_, more, message) => {
      const reading = keys({ auth: { ...auth, ...more() } }).versions("vault:app");
      await expect(reading).rejects.toMatchObject(failure("vault", message));
    });
  });

  test("a Kubernetes log-in works with a service account's token", async () => {
    // The one call that the server makes to a cluster: the review of a token.
    const cluster = createServer(async (request, response) => {
      const user = { username: "system:serviceaccount:ci:signer", uid: "1234" };
      response.end(
        JSON.stringify({
          ...((await json(request)) as object),
          status: { authenticated: true, user, audiences: ["vault"] },
        }),
      );
    }).listen(0, "127.0.0.1");
    onTestFinished(() => void cluster.close());
    await once(cluster, "listening");
    await vault.enableAuth("kubernetes");
    await vault.api("POST", "auth/kubernetes/config", {
      kubernetes_host: `http://127.0.0.1:${(cluster.address() as AddressInfo).port}`,
      kubernetes_ca_cert: vault.ca,
      disable_local_ca_jwt: true,
      pem_keys: [issuer.publicKey],
    });
    await vault.api("POST", "auth/kubernetes/role/signer", {
      bound_service_account_names: "signer",
      bound_service_account_namespaces: "ci",
      token_policies: await vault.policy(signingPolicy(["app"])),
    });
    const account = { namespace: "ci", serviceaccount: { name: "signer", uid: "1234" } };
    const jwt_file = workspace().write("token", issuer.token({ aud: ["vault"], "kubernetes.io": account }));
    await keys({ auth: { method: "kubernetes", role: "signer", jwt_file } }).signs("vault:app");
  });

  test("keys, log-in and watermark stay inside a namespace and its own mounts", async ({ skip }) => {
    const inTeam = (method, path, body?) => vault.api(method, path, body, { "x-vault-namespace": "team" });
    const { status, body } = await vault.send("POST", "sys/namespaces/team", {});
    skip(body.errors?.includes("enterprise-only feature") ?? false, "this edition has no namespaces");
    expect(status).toBe(200);
    await inTeam("POST", "sys/mounts/ci/signing", { type: "transit" });
    await inTeam("POST", "sys/mounts/ci/kv", { type: "kv", options: { version: "2" } });
    await inTeam("PUT", "sys/policies/acl/all", {
      policy: 'path "ci/*" { capabilities = ["read","create","update"] }',
    });
    await inTeam("POST", "sys/auth/jwt", { type: "jwt" });
    await inTeam("POST", "auth/jwt/config", { jwt_validation_pubkeys: [issuer.publicKey] });
    const role = { role_type: "jwt", user_claim: "sub", bound_audiences: "vault", token_policies: "all" };
    await inTeam("POST", "auth/jwt/role/team", role);
    await vi.waitFor(() => inTeam("GET", "ci/kv/config"), 30_000);

    const auth = { role: "team", jwt: issuer.token() };
    const team = keys({ namespace: "team/", mount: "/ci/signing/", watermark: "ci/kv/data/mark", auth });
    expect(await team.create("vault:app", "ed25519")).toBe(true);
    await team.signs("vault:app");
    await team.watermark?.raise({ version: 3, digest: "d" });
    expect((await inTeam("GET", "ci/signing/keys/app")).data.type).toBe("ed25519");
    expect((await inTeam("GET", "ci/kv/data/mark")).data.data.version).toBe(3);
    await expect(keys({ namespace: "taem" }).versions("vault:app")).rejects.toThrow("(namespace taem)");
  });

  test.each([
    [{ type: "aes256-gcm96" }, "has the type aes256-gcm96"],
    [{ type: "ecdsa-p384" }, "has the type ecdsa-p384"],
    [{ type: "ed25519", derived: true }, "is derived"],
  ])("the key %j is refused by name", async (options, message) => {
    await vault.api("POST", `transit/keys/${options.type}`, options);
    await expect(keys().versions(`vault:${options.type}`)).rejects.toMatchObject(failure("key", message));
  });

  test("the documented capabilities are enough to create, rotate, import and remove a key", async () => {
    const rules = {
      "keys/made": ["read", "update"],
      "keys/made/rotate": ["update"],
      wrapping_key: ["read"],
      "keys/brought": ["read", "delete"],
      "keys/brought/import": ["update"],
      "keys/brought/config": ["update"],
    };
    const policy = Object.entries(rules).map(
      ([path, all]) => `path "transit/${path}" { capabilities = ${JSON.stringify(all)} }`,
    );
    const admin = keys({ auth: { token: await vault.token(policy.join("\n")) } });
    expect(await admin.create("vault:made", "ed25519")).toBe(true);
    expect((await admin.rotate("vault:made")).version).toBe(2);
    const { privateKey } = generateKeyPairSync("ed25519");
    await admin.import("vault:brought", { key: toPublicKey(privateKey), privateKey });
    expect(await admin.remove("vault:brought")).toEqual(["transit/keys/brought"]);
    await expect(admin.remove("vault:made")).rejects.toThrow('"delete" capability on "transit/keys/made"');
  });

  test("ECDSA signs metadata that is too large for Ed25519", async () => {
    await vault.createKey("edwards", "ed25519");
    const sign = async (key: string, bytes: number) => (await keys().newest(key)).signer?.sign(Buffer.alloc(bytes));
    expect(await sign("vault:edwards", 768 << 10)).toHaveLength(64);
    if (name === "HashiCorp Vault")
      await expect(sign("vault:edwards", (768 << 10) + 1)).rejects.toMatchObject(failure("limit", "ecdsa-p256"));
    await expect(sign("vault:edwards", 25 << 20)).rejects.toMatchObject(failure("limit", "ecdsa-p256"));
    expect((await sign("vault:app", 25 << 20))?.length).toBeGreaterThan(64);
  });

  test("one retry outlasts a rate quota's default interval", async () => {
    await vault.api("POST", "sys/mounts/limited", { type: "transit" });
    await vault.api("POST", "limited/keys/app", { type: "ecdsa-p256" });
    await vault.api("POST", "sys/quotas/rate-limit/limited", { path: "limited/", rate: 1 });
    await keys({ mount: "limited" }, { env: { ...vault.env, VAULT_MAX_RETRIES: "1" } }).signs("vault:app");
  });

  describe("a watermark that delete_version_after would remove", () => {
    const mark = { version: 7, digest: "d" };
    const at = (mount: string, more = {}) => keys({ watermark: `${mount}/mark`, ...more }).watermark;
    const expire = (mount: string, after: string) =>
      vault.api("POST", `${mount}/config`, { delete_version_after: after });

    async function mounted(mount: string, after: string) {
      await vault.api("POST", `sys/mounts/${mount}`, { type: "kv", options: { version: "2" } });
      await vi.waitFor(() => expire(mount, after), 30_000);
    }

    test("is refused before anything is published", async () => {
      await mounted("brief", "1h");
      const ws = workspace({ ...vault.env, VAULT_CACERT: vault.caFile });
      const { code, stderr } = await ws.run(["init", "--vault-watermark", "brief/mark"]);
      expect(stderr).toContain("would be deleted after 1h0m0s by delete_version_after");
      expect([code === 0, ws.exists("repository/metadata/timestamp.json")]).toEqual([false, false]);
    });

    test("is refused by a job that cannot read the mount's settings, until it is restored", async () => {
      await mounted("hidden", "2s");
      const token = await vault.token('path "hidden/data/mark" { capabilities = ["read", "create", "update"] }');
      const job = () => at("hidden", { auth: { token } });
      await expect(job()?.raise(mark)).rejects.toThrow(/will be deleted at .* by delete_version_after/);
      await expect(job()?.read()).rejects.toThrow("by delete_version_after");
      await vi.waitFor(async () => expect((await vault.send("GET", "hidden/data/mark")).status).toBe(404), 30_000);
      await expire("hidden", "0s");
      await expect(job()?.read()).rejects.toThrow(/was deleted by .*"vault kv undelete -versions=1 hidden\/mark"/);
      await vault.api("POST", "hidden/undelete/mark", { versions: [1] });
      expect(await job()?.read()).toEqual(mark);
    });

    test("is refused where the entry alone has the setting", async () => {
      await vault.api("POST", "secret/metadata/mark", { delete_version_after: "1h" });
      await expect(at("secret")?.raise(mark)).rejects.toThrow("by delete_version_after");
      await expect(at("secret")?.read()).rejects.toThrow("will be deleted at");
    });
  });

  test("a watermark in a KV version 1 engine, which cannot check and set, is refused", async () => {
    await vault.api("POST", "sys/mounts/old", { type: "kv" });
    const watermark = () => keys({ watermark: "old/mark" }).watermark;
    await expect(watermark()?.raise({ version: 1, digest: "d" })).rejects.toThrow("not in a KV version 2 engine");
    await expect(watermark()?.read()).rejects.toThrow("not in a KV version 2 engine");
  });
}
