import { execFileSync } from "node:child_process";
import { inspect } from "node:util";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { workspace } from "../support/cli.ts";
import { signingPolicy } from "../support/vault-admin.ts";
import { newKey, openssl, refusal, transitSignature, useStandIn, VaultStandIn } from "../support/vault-stand-in.ts";
import { failure, opened } from "./opened.ts";

describe.skipIf(!openssl)("a Vault that misbehaves", () => {
  const vault = useStandIn();
  const keys = (settings = {}, env = {}) => opened(settings, { env: { ...vault.env, VAULT_MAX_RETRIES: "2", ...env } });
  const paths = () => vault.calls.map(({ path }) => path).filter((path) => !path.endsWith("lookup-self"));
  const redirect =
    (to: { address: string }) =>
    ({ path }) => ({ status: 307, headers: { location: `${to.address}/v1/${path}` } });

  async function another(tls?) {
    const server = await new VaultStandIn().start(tls);
    onTestFinished(() => server.stop());
    return server;
  }

  beforeAll(() => Promise.all([vault.createKey("app"), vault.createKey("edwards", "ed25519")]));

  test("a job makes one log-in, one read and one request a signature, over one connection", async () => {
    const auth = await vault.appRole("job", signingPolicy(["app"]));
    vault.reset();
    const job = keys({ auth });
    expect(paths()).toEqual([]);
    await job.signs("vault:app");
    await job.signs("vault:app");
    await job.close();
    const signing = ["transit/keys/app", "transit/sign/app", "transit/sign/app"];
    expect(paths()).toEqual(["auth/approle/login", ...signing, "auth/token/revoke-self"]);
    expect(vault.calls[0].token).toBeUndefined();
    expect(vault.connections).toBe(1);
  });

  test("after a log-in, a job waits for a replica that is behind, and does not ask it to forward", async () => {
    const auth = await vault.appRole("replica", signingPolicy(["app"]));
    vault.reset();
    vault.lag = 3;
    await keys({ auth }, { VAULT_MAX_RETRIES: "0" }).signs("vault:app");
    const { headers } = vault.calls.findLast(({ path }) => path === "transit/sign/app");
    expect(paths().filter((path) => path === "transit/keys/app")).toHaveLength(4);
    expect(headers).toHaveProperty("x-vault-index");
    expect(headers).not.toHaveProperty("x-vault-inconsistent");
  });

  test.each([412, 429, 500, 502, 503, "cut", "lose"] as const)("a passing %s is retried", async (fault) => {
    vault.fail(/sign/, typeof fault === "number" ? refusal(fault, "busy") : fault, 1);
    await keys().signs("vault:app");
    expect(paths()).toHaveLength(3);
  });

  test.each([
    [429, 3, "limiting the rate"],
    [500, 3, "answered 500 for transit/sign/app (first; second)"],
    [400, 1, "answered 400 for transit/sign/app (first; second)"],
    [403, 1, '"update" capability on "transit/sign/app"'],
  ])("a lasting %i fails after %i tries", async (status, tries, message) => {
    vault.fail(/sign/, refusal(status, "first", "second"));
    await expect(keys().signs("vault:app")).rejects.toMatchObject(failure("vault", message));
    expect(paths()).toHaveLength(1 + tries);
  });

  test("Retry-After is heeded", async () => {
    const opensAt = Date.now() + 1900;
    vault.fail(/keys/, () => (Date.now() < opensAt ? { ...refusal(429), headers: { "retry-after": "2" } } : undefined));
    await keys({}, { VAULT_MAX_RETRIES: "1" }).signs("vault:app");
  });

  test("a server that hangs is given up on after two time-outs", async () => {
    vault.fail(/keys/, "hang");
    const reading = keys({ timeout: "1s" }).versions("vault:app");
    await expect(reading).rejects.toMatchObject(failure("vault", /transit\/keys\/app.*no answer within 1s/));
    expect(paths()).toHaveLength(2);
  });

  test("a failed revocation is tried again, and is a warning if it lasts", async () => {
    const job = keys({ auth: await vault.appRole("leaving", signingPolicy(["app"])) });
    await job.signs("vault:app");
    vault.fail(/revoke-self/, "cut");
    await job.close();
    expect(paths().filter((path) => path.endsWith("revoke-self"))).toHaveLength(3);
    expect(job.events).toContainEqual({ type: "warning", message: expect.stringContaining("stays valid") });
  });

  test("a renewal that fails for a moment is tried again", async () => {
    const job = keys({ auth: await vault.appRole("renewing", signingPolicy(["app"])) });
    const auth = { client_token: vault.rootToken, lease_duration: 4, renewable: true };
    vault.fail(/login/, { status: 200, body: { auth } });
    vault.fail(/revoke-self/, { status: 204 });
    vault.fail(/renew-self/, refusal(503, "busy"), 1);
    await job.versions("vault:app");
    await vi.waitFor(() => expect(paths().filter((path) => path.endsWith("renew-self"))).toHaveLength(2), 30_000);
  });

  test("a signature by the wrong key is refused", async () => {
    const signed = ({ body }) => `vault:v1:${transitSignature(newKey("ecdsa-p256"), body)}`;
    vault.fail(/sign/, (call) => ({ status: 200, body: { data: { signature: signed(call) } } }));
    await expect(keys().signs("vault:app")).rejects.toMatchObject(failure("vault", "not made by version 1"));
  });

  test.each([
    { status: 200, body: "<html>Sign in</html>" },
    { status: 404, body: "<html>Not found</html>" },
    { status: 200, body: { data: { type: "ed25519" } } },
    { status: 302, headers: { location: "/ui/" } },
  ])("%j is not taken for Vault's answer", async (answer) => {
    vault.fail(/keys/, answer);
    await expect(keys().versions("vault:app")).rejects.toMatchObject(failure("vault", "check the address"));
  });

  test("Vault's limit on an Ed25519 message is reported with its cure, and not retried", async () => {
    vault.fail(/sign/, refusal(500, "failed to parse JSON input: JSON string value exceeds allowed length"));
    await expect(keys().signs("vault:edwards")).rejects.toMatchObject(failure("limit", /ecdsa-p256 key.*"bins"/));
    expect(paths()).toHaveLength(2);
  });

  test("a standby's redirect is followed with the token and the body", async () => {
    const standby = await another();
    standby.fail(/transit/, redirect(vault));
    await keys({ address: standby.address }).signs("vault:app");
    expect(paths()).toEqual(["transit/keys/app", "transit/sign/app"]);
  });

  test("VAULT_DISABLE_REDIRECTS keeps the token at the address", async () => {
    const standby = await another();
    standby.fail(/transit/, redirect(vault));
    const reading = keys({ address: standby.address }, { VAULT_DISABLE_REDIRECTS: "1" }).versions("vault:app");
    await expect(reading).rejects.toMatchObject(failure("vault", "VAULT_DISABLE_REDIRECTS forbids"));
    expect(paths()).toEqual([]);
  });

  test("a redirect from HTTPS to HTTP, out of the API or in a circle is refused", async () => {
    const ws = workspace();
    const command = "req -x509 -newkey ed25519 -nodes -subj /CN=a -addext subjectAltName=IP:127.0.0.1 -keyout k -out c";
    execFileSync(openssl as string, command.split(" "), { cwd: ws.dir, stdio: "pipe" });
    const standby = await another({ key: ws.read("k"), cert: ws.read("c") });
    const read = () => keys({ address: standby.address, ca_cert: standby.ca }).versions("vault:app");
    standby.fail(/transit/, redirect(vault), 1);
    await expect(read()).rejects.toMatchObject(failure("vault", "plain HTTP"));
    expect(paths()).toEqual([]);
    standby.fail(/transit/, { status: 307, headers: { location: "/login" } }, 1);
    await expect(read()).rejects.toMatchObject(failure("vault", "other than Vault's API"));
    standby.fail(/transit/, redirect(standby));
    await expect(read()).rejects.toMatchObject(failure("vault", "keeps redirecting"));
  });

  test("no error holds a secret, even one that the server repeats", async () => {
    const auth = await vault.appRole("careful", signingPolicy(["app"]));
    const echo = ({ token, body }) => refusal(400, `bad \u001b[31m${token} ${body.secret_id}`);
    for (const [path, fault] of [
      [/login/, echo],
      [/sign/, echo],
      [/login/, "cut"],
      [/sign/, "cut"],
    ] as const) {
      vault.reset();
      vault.fail(path, fault);
      const job = keys({ auth }, { VAULT_MAX_RETRIES: "0" });
      const error = await job.signs("vault:app").catch((thrown) => thrown);
      expect(error.code).toBe("vault");
      const shown = inspect(error, { depth: null, showHidden: true });
      for (const secret of [auth.secret_id, ...job.secrets(), "\u001b"]) expect(shown).not.toContain(secret);
    }
  });

  test("a watermark write whose reply was lost counts as done", async () => {
    const { watermark } = keys({ watermark: "secret/lost" });
    await watermark?.read();
    vault.fail(/lost/, "lose", 1);
    await watermark?.raise({ version: 2, digest: "d" });
    expect((await vault.api("GET", "secret/data/lost")).data.metadata.version).toBe(1);
  });

  test("the process's own environment is never read", async () => {
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv("VAULT_ADDR", vault.address).stubEnv("VAULT_TOKEN", vault.rootToken);
    vi.stubEnv("VAULT_NAMESPACE", "leaked").stubEnv("VAULT_PREFIX", "/leaked");
    const reason = (text: string) => ({ absent: "denied", reason: expect.stringContaining(text) });
    expect(await opened(undefined).versions("vault:app")).toEqual(reason("set vault.address or VAULT_ADDR"));
    expect(await opened({ address: vault.address }).versions("vault:app")).toEqual(reason("set VAULT_TOKEN"));
    const throughAgent = opened({}, { env: { VAULT_AGENT_ADDR: vault.address } });
    await expect(throughAgent.versions("vault:app")).rejects.toThrow("does not accept the token");
    const tokenless = ["auth/token/lookup-self", "transit/keys/app"].map((path) => ({ path, token: undefined }));
    expect(vault.calls).toMatchObject(tokenless);
    expect(vault.calls[1].headers).not.toHaveProperty("x-vault-namespace");
  });

  test.each([
    [{ address: "127.0.0.1:8200" }, "vault.address must be a plain URL"],
    [{ address: "http://user:secret@127.0.0.1" }, /^vault.address must be a plain URL[^@]*$/],
    [{ mount: "../sys" }, "vault.mount must be a path"],
    [{ namespace: "a\nb" }, "vault.namespace must be a path"],
    [{ watermark: "secret" }, "MOUNT/PATH"],
    [{ headers: { "x-vault-token": "a" } }, "vault.headers must not set X-Vault-"],
    [{ headers: { Gate: "a\r\nb: secret" } }, /^vault.headers holds a line break[^:]*$/],
    [{ auth: { method: "cert" } }, "needs both vault.client_cert and vault.client_key"],
    [{ timeout: "0s" }, "vault.timeout"],
    [{ auth: { method: "approle" } }, "needs vault.auth.role_id"],
    [{ auth: { method: "kubernetes" } }, "needs vault.auth.role"],
  ])("%j is refused before any request", async (settings, message) => {
    await expect(keys(settings).versions("vault:app")).rejects.toMatchObject(failure("usage", message));
    expect(paths()).toEqual([]);
  });
});
