import { cpSync, rmSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { starterConfig } from "../../core/config/starter.ts";
import { type Env, type Workspace, workspace } from "../support/cli.ts";
import { publishingPolicy, signingPolicy, unusedPort, useVault, vaultProgram } from "../support/vault.ts";
import { newKey, openssl, refusal, transitSignature, useStandIn } from "../support/vault-stand-in.ts";

const ONLINE = ["tuf-releases", "tuf-snapshot", "tuf-timestamp"];
const SECRET_PARTS = /PRIVATE KEY|\beyJ|\bs\.[\w-]{20}|root-[\da-f]{8}|horse/;

async function started(env: Env, ...flags: string[]) {
  const ws = workspace({ ...env, VAULT_MAX_RETRIES: "1" });
  const vault = flags.includes("--vault-mount") ? { mount: flags.at(-1) } : undefined;
  if (flags.includes("--vault")) ws.write("tufseal.yml", starterConfig({ useVault: true, keyPrefix: "tuf", vault }));
  await ws.ok(["init", ...flags]);
  for (const name of ["a", "b", "c"]) ws.write(name, name);
  return ws;
}

/** One message, exit 1, no secret, and published metadata that is byte for byte as it was. */
async function expectRefused(ws: Workspace, args: string[], env: Env, message: RegExp | string) {
  const before = ws.tree("repository/metadata");
  const { code, stdout, stderr } = await ws.run(args, { env });
  // An indented line spells the message's settings as flags.
  expect(stderr).toMatch(/^error: .*\n( {2}Outside the config, .*\n)?$/);
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(SECRET_PARTS);
  expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
  expect(ws.tree("repository/metadata")).toEqual(before);
}

describe("publishing with key files", () => {
  test("a wrong or missing passphrase is refused, and the right one signs", async () => {
    const ws = await started({ TUFSEAL_PASSPHRASE: "correct horse" });
    await expectRefused(
      ws,
      ["sign", "a"],
      { TUFSEAL_PASSPHRASE: "wrong horse" },
      /wrong passphrase for .*keys.\w+\.pem/,
    );
    await expectRefused(ws, ["sign", "a"], { TUFSEAL_PASSPHRASE: "" }, "needs a passphrase: set TUFSEAL_PASSPHRASE_");
    expect(await ws.json(["sign", "a"])).toMatchObject({ outcome: "published" });
  });

  test("a clone without private keys can plan, and cannot sign", async () => {
    const ws = await started({});
    for (const name of Object.keys(ws.tree("keys"))) if (name.endsWith(".pem")) rmSync(ws.path("keys", name));
    expect(await ws.json(["plan"])).toMatchObject({ changes: [] });
    await expectRefused(ws, ["sign", "a"], {}, /no key .*releases/);
  });

  test("a damaged key file is named", async () => {
    const ws = await started({});
    ws.write("keys/releases.pem", ws.read("keys/releases.pem").slice(0, 100));
    await expectRefused(ws, ["sign", "a"], {}, "releases.pem is cut short");
  });

  test("a job needs only the store, the root and keys in its environment", async () => {
    const ws = await started({});
    const env = Object.fromEntries(
      ["releases", "snapshot", "timestamp"].map((role) => [role, ws.read(`keys/${role}.pem`)]),
    );
    const keys = Object.keys(env).flatMap((name) => ["--key", `env:${name}`]);
    const sign = ["sign", "a", "--no-config", "--store", "repository", "--root", "root.json", ...keys];
    expect(await ws.json(sign, { env })).toMatchObject({ outcome: "published" });
  });
});

describe.skipIf(!vaultProgram)("publishing with OpenBao", () => {
  const vault = useVault();
  let ws: Workspace;

  beforeAll(async () => {
    ws = await started(vault.env, "--vault");
  });

  test("a sealed Vault is refused", () => vault.whileSealed(() => expectRefused(ws, ["sign", "a"], {}, "is sealed")));

  test("an unreachable Vault is refused", async () => {
    const VAULT_ADDR = `http://127.0.0.1:${await unusedPort()}`;
    await expectRefused(ws, ["sign", "a"], { VAULT_ADDR }, /cannot reach Vault.*127\.0\.0\.1.*connection was refused/);
  });

  test("no address, no token and a spent token each say what to do", async () => {
    await expectRefused(ws, ["sign", "a"], { VAULT_ADDR: "" }, "set vault.address or VAULT_ADDR");
    await expectRefused(ws, ["sign", "a"], { VAULT_TOKEN: "" }, "set VAULT_TOKEN");
    await expectRefused(ws, ["sign", "a"], { VAULT_TOKEN: `s.${"x".repeat(24)}` }, "does not accept the token");
  });

  test.each(["refresh", "rotate releases --yes", "plan"])("%s fails with a spent token", (command) =>
    expectRefused(ws, command.split(" "), { VAULT_TOKEN: "s.spent" }, "does not accept the token"),
  );

  test.each([
    ["read", "transit/keys/tuf-releases"],
    ["update", "transit/sign/tuf-releases"],
    ["update", "transit/sign/tuf-timestamp"],
  ])('a policy without "%s" on %s is refused, naming both', async (capability, path) => {
    const rules = publishingPolicy(ONLINE).split("\n");
    const VAULT_TOKEN = await vault.token(rules.filter((rule) => !rule.includes(`"${path}"`)).join("\n"));
    await expectRefused(ws, ["sign", "a"], { VAULT_TOKEN }, `"${capability}" capability on "${path}"`);
  });

  test("an AppRole job publishes, and leaves no token behind and no secret in a debug log", async () => {
    const { role_id, secret_id } = await vault.appRole("job", publishingPolicy(ONLINE));
    const env = { VAULT_TOKEN: "", TUFSEAL_VAULT_ROLE_ID: role_id, TUFSEAL_VAULT_SECRET_ID: secret_id, DEBUG: "*" };
    const sign = ["sign", "c", "--vault-auth-method", "approle"];
    await expectRefused(ws, sign, { ...env, TUFSEAL_VAULT_SECRET_ID: "wrong horse" }, "log-in at auth/approle/login");
    const tokens = async () => (await vault.api("GET", "auth/token/accessors?list=true")).data.keys.sort();
    const before = await tokens();
    const { stdout, stderr } = await ws.ok(sign, { env });
    expect(stdout + stderr).not.toMatch(new RegExp(`${secret_id}|${SECRET_PARTS.source}`));
    expect(await tokens()).toEqual(before);
    await ws.ok(["verify", "c"]);
  });

  test("after a rotation in Vault, signing goes on with the listed version until `rotate`", async () => {
    await vault.api("POST", "sys/mounts/rotating", { type: "transit" });
    const ws = await started(vault.env, "--vault", "--vault-mount", "rotating");
    const signers = async () => (await ws.json(["status"])).roles.map(({ signatures }) => signatures.signed);
    const before = await signers();
    for (const key of ONLINE) await vault.api("POST", `rotating/keys/${key}/rotate`, {});
    await ws.ok(["sign", "a"]);
    expect(await signers()).toEqual(before);
    expect((await ws.ok(["plan"])).stdout).toContain("vault:tuf-releases has a newer version 2");

    await ws.ok(["rotate", "releases", "--yes"]);
    const { key } = await ws.json(["key", "public", "vault:tuf-releases"]);
    expect(key.version).toBe(2);
    await vault.api("POST", "rotating/keys/tuf-releases/config", { min_encryption_version: 2 });
    await ws.ok(["sign", "b"]);
    expect((await signers()).at(-1)).toEqual([key.id]);
    await ws.ok(["verify", "a"]);
  });

  describe("with a watermark in a place of its own", () => {
    const unmarked = () => started(vault.env, "--vault", "--vault-watermark", "false");
    // Like a job on a fresh runner, these commands remember nothing.
    const marked = (entry: string) => ["--vault-watermark", `secret/${entry}`, "--cache", "none"];
    const markAt = async (entry: string) => (await vault.api("GET", `secret/data/${entry}`)).data.data;

    test("a store that was rolled back to undo a revocation is never countersigned", async () => {
      const ws = await unmarked();
      await ws.ok(["sign", "a", ...marked("rollback")]);
      cpSync(ws.path("repository"), ws.path("backup"), { recursive: true });
      const { state } = await ws.json(["revoke", "a", ...marked("rollback")]);
      rmSync(ws.path("repository"), { recursive: true });
      cpSync(ws.path("backup"), ws.path("repository"), { recursive: true });

      for (const command of [
        ["sign", "b"],
        ["sign", "a"],
        ["refresh", "--within", "1y"],
        ["rotate", "releases", "--yes"],
      ]) {
        await expectRefused(ws, [...command, ...marked("rollback")], {}, "watermark");
      }
      expect(await markAt("rollback")).toMatchObject(state);

      // A job without a watermark takes the store to the marked version, on another history.
      await ws.ok(["sign", "b", "--vault-watermark", "false", "--cache", "none"]);
      await expectRefused(ws, ["sign", "c", ...marked("rollback")], {}, "watermark");
      await vault.api("DELETE", "secret/data/rollback");
      await ws.ok(["sign", "c", ...marked("rollback")]);
    });

    test("a job that could not raise it fails, and its retry raises it although nothing changes", async () => {
      const ws = await unmarked();
      const VAULT_TOKEN = await vault.token(signingPolicy(ONLINE));
      await expectRefused(
        ws,
        ["sign", "a", ...marked("retry")],
        { VAULT_TOKEN },
        '"read" capability on "secret/data/retry"',
      );

      await ws.ok(["sign", "b", ...marked("retry")]);
      const readOnly = await vault.token(
        `${signingPolicy(ONLINE)}\npath "secret/data/retry" { capabilities = ["read"] }`,
      );
      const failed = await ws.run(["sign", "a", ...marked("retry")], { env: { VAULT_TOKEN: readOnly } });
      expect(failed).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('"update" capability on "secret/data/retry"'),
      });
      const retried = await ws.json(["sign", "a", ...marked("retry")]);
      expect(retried.outcome).toBe("unchanged");
      expect(await markAt("retry")).toMatchObject(retried.state);
    });

    test("jobs that publish at once all succeed, and leave it at the store's version", async () => {
      const ws = await unmarked();
      const results = await Promise.all(["a", "b", "c"].map((name) => ws.json(["sign", name, ...marked("race")])));
      expect(Math.max(...results.map(({ state }) => state.version))).toBe(4);
      expect(await markAt("race")).toMatchObject({ version: 4 });
    });
  });
});

describe.skipIf(!openssl)("publishing with a Vault that fails half-way", () => {
  const vault = useStandIn();
  let ws: Workspace;
  const wrongKey = ({ body }) => {
    return { status: 200, body: { data: { signature: `vault:v1:${transitSignature(newKey("ecdsa-p256"), body)}` } } };
  };

  beforeAll(async () => {
    ws = await started(vault.env, "--vault");
  });

  test.each([
    ["seals", refusal(503, "Vault is sealed"), "is sealed"],
    ["limits the rate", refusal(429, "rate limit quota exceeded"), "limiting the rate"],
    ["hangs", "hang" as const, "no answer within 2s"],
    ["signs with the wrong key", wrongKey, "was not made by version 1"],
  ])("nothing is published if it %s at the last signature", async (_, fault, message) => {
    vault.fail(/sign\/tuf-timestamp/, fault);
    await expectRefused(ws, ["sign", "a", "--vault-timeout", "2s"], {}, message);
  });

  test("the next job succeeds, with one signature for each role", async () => {
    await ws.ok(["sign", "a", "b", "c"]);
    const signed = vault.calls.filter(({ method }) => method === "POST").map(({ path }) => path);
    expect(signed).toEqual([
      ...ONLINE.map((key) => `transit/sign/${key}`),
      "secret/data/tufseal/transit/tuf-timestamp",
    ]);
  });
});
