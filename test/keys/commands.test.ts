import { createPublicKey, X509Certificate } from "node:crypto";
import { readdirSync, renameSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { run } from "../../core/index.ts";
import { type Workspace, workspace } from "../support/cli.ts";
import { canRunNotary, NOTARY_PASSPHRASE, useNotary } from "../support/notary.ts";
import { useVault, vaultProgram } from "../support/vault.ts";
import { newKey } from "../support/vault-stand-in.ts";

const pem = (key) => key.export({ type: key.type === "private" ? "pkcs8" : "spki", format: "pem" });

async function expectFails(ws: Workspace, args: string[], message: RegExp | string, code = 1) {
  const before = ws.tree();
  const outcome = await ws.run(args);
  expect(outcome.stderr).toMatch(message);
  expect(outcome.code).toBe(code);
  expect(ws.tree()).toEqual(before);
}

describe("key commands on files", () => {
  test("generate makes a key once, and public prints its public half alone", async () => {
    const ws = workspace();
    const { key } = await ws.json(["key", "generate", "file:a.pem", "--key-type", "ed25519"]);
    expect(key).toMatchObject({ ref: `file:${ws.path("a.pem")}`, type: "ed25519", version: 1, canSign: true });
    expect((await ws.ok(["key", "public", "file:a.pem"])).stdout).toBe(pem(createPublicKey(ws.read("a.pem"))));
    await expectFails(ws, ["key", "generate", "file:a.pem"], "never overwritten");
    await expectFails(ws, ["key", "generate", "file:b.pem", "--encrypt"], "needs a passphrase");
    await expectFails(ws, ["key", "generate", "b.pem"], "as in file:b.pem", 2);
    await expectFails(ws, ["key", "public", "file:a.pub", "--cert"], "only a public key");
  });

  test("list gives each key's roles and the ID that the root has for it, or why it is absent", async () => {
    const ws = workspace();
    await ws.ok(["init"]);
    const { keys } = await ws.json(["key", "list", "--key", "env:UNSET"]);
    expect(keys.map(({ roles }) => roles.join())).toEqual([
      "root",
      "targets",
      "snapshot",
      "timestamp",
      "releases",
      "history",
      "",
    ]);
    expect([keys[0].versions[0].id]).toEqual(JSON.parse(ws.read("root.json")).signed.roles.root.keyids);
    expect(keys[6].absent).toContain("UNSET is not set");
  });

  test.each(["ecdsa-p256", "ed25519", "rsa-2048"])("a certificate for a %s key verifies", async (type) => {
    const ws = workspace();
    const key = newKey(type);
    ws.write("a.pem", pem(key));
    const made = await ws.ok(["key", "public", "file:a.pem", "--cert", "--subject", "Équipe #1", "--expires", "40y"]);
    const certificate = new X509Certificate(made.stdout);
    expect(certificate.verify(createPublicKey(key)) && certificate.checkPrivateKey(key)).toBe(true);
    expect(certificate).toMatchObject({ subject: "CN=Équipe #1", ca: false, keyUsage: ["1.3.6.1.5.5.7.3.3"] });
    expect((Date.parse(certificate.validTo) - Date.now()) / 86_400_000).toBeCloseTo(40 * 365, 0);
    expect(made.stderr.includes("Notary takes no Ed25519")).toBe(type === "ed25519");
  });

  test("import keeps a certificate with its key, and refuses a weak key or a name in use", async () => {
    const ws = workspace();
    ws.write("mine", pem(newKey("ecdsa-p256")));
    ws.write("weak", pem(newKey("rsa-1024")));
    const { stdout: certificate } = await ws.ok(["key", "public", "file:mine", "--cert"]);
    ws.write("both", certificate + ws.read("mine"));
    const { key } = await ws.json(["key", "import", "both", "file:keys/a.pem"]);
    expect(key).toMatchObject({ canSign: true, certificate: { subject: "CN=mine" } });
    expect((await ws.ok(["key", "public", "file:keys/a.pub", "--cert"])).stdout).toBe(certificate);
    await ws.ok(["key", "import", "both", "file:keys/shared.crt"]);
    expect(ws.read("keys/shared.crt")).toBe(certificate);
    await expectFails(ws, ["key", "import", "weak", "file:b.pem"], "RSA needs 2048 bits");
    await expectFails(ws, ["key", "import", "mine", "file:keys/a.pem"], "never overwritten");
    await expectFails(ws, ["key", "import", "nothing", "file:b.pem"], "does not exist");
  });

  test("remove refuses a key until neither the config nor the repository needs it", async () => {
    const ws = workspace();
    await ws.ok(["init"]);
    const remove = ["key", "remove", "file:keys/releases.pem", "--yes"];
    await expectFails(ws, remove, "the config gives it to releases, and the repository lists it for releases");
    await ws.ok(["key", "generate", "file:keys/next.pem"]);
    ws.write("tufseal.yml", ws.read("tufseal.yml").replace("releases.pem", "next.pem"));
    await expectFails(ws, remove, "needed, as the repository lists it for releases");
    await ws.ok(["apply", "--yes", "--witness", "releases"]);

    renameSync(ws.path("root.json"), ws.path("moved.json"));
    await expectFails(ws, remove, "cannot be read");
    renameSync(ws.path("moved.json"), ws.path("root.json"));
    await expectFails(ws, remove.slice(0, -1), "pass --yes");
    expect((await ws.json(remove)).removed).toEqual([ws.path("keys/releases.pub"), ws.path("keys/releases.pem")]);
    expect(readdirSync(ws.path("keys")).join()).not.toContain("releases");

    const forced = await ws.ok(["key", "remove", "file:keys/root.pem", "--yes", "--force"]);
    expect(forced.stderr).toContain("the repository lists it for root");
    expect(ws.exists("keys/root.pem")).toBe(false);
  });

  test("remove asks first, and takes no for an answer", async () => {
    const ws = workspace();
    await ws.ok(["key", "generate", "file:a.pem"]);
    const confirm = vi.fn().mockResolvedValueOnce(false).mockResolvedValueOnce(true);
    const remove = () => run("keyRemove", { ref: "file:a.pem" }, { cwd: ws.dir, env: {}, confirm });
    await expect(remove()).rejects.toThrow("was not removed");
    expect(confirm.mock.calls[0][0].title).toContain(`Destroy file:${ws.path("a.pem")}`);
    expect(ws.exists("a.pem")).toBe(true);
    await remove();
    expect(ws.exists("a.pem")).toBe(false);
  });
});

describe.skipIf(!vaultProgram)("key commands on OpenBao", () => {
  const vault = useVault();

  test.each(["ecdsa-p256", "ed25519", "rsa-2048"])(
    "a %s key file moves into Vault, and signing goes on",
    async (type) => {
      const ws = workspace(vault.env);
      await ws.ok(["init", "--key-type", type]);
      const { key } = await ws.json(["key", "import", "keys/releases.pem", `vault:${type}`]);
      expect(key.public).toBe(ws.read("keys/releases.pub"));
      ws.write("tufseal.yml", ws.read("tufseal.yml").replace("file:keys/releases.pem", `vault:${type}`));
      await ws.ok(["key", "remove", "file:keys/releases.pem", "--yes"]);
      expect(await ws.json(["sign", "tufseal.yml"])).toMatchObject({ outcome: "published" });
      expect(await ws.json(["rotate", "releases", "--yes"])).toMatchObject({ outcome: "published" });
    },
  );

  test("a key is generated once, takes its own certificate only, and is removed", async () => {
    const ws = workspace(vault.env);
    for (const name of ["team", "other"]) await ws.ok(["key", "generate", `vault:${name}`]);
    await expectFails(ws, ["key", "generate", "vault:team"], "never overwritten");
    ws.write("team.crt", (await ws.ok(["key", "public", "vault:team", "--cert"])).stdout);
    await expectFails(ws, ["key", "import", "team.crt", "vault:other"], "never overwritten");
    await expectFails(ws, ["key", "import", "team.crt", "vault:new"], "needs the private key");
    await ws.ok(["key", "import", "team.crt", "vault:team"]);
    expect((await ws.ok(["key", "public", "vault:team", "--cert"])).stdout).toBe(ws.read("team.crt"));

    await ws.ok(["key", "remove", "vault:team", "--yes"]);
    expect((await vault.api("GET", "transit/keys?list=true")).data.keys).not.toContain("team");
  });

  describe.skipIf(!canRunNotary)("and Notary", () => {
    const server = useNotary();

    test.each(["ecdsa-p256", "rsa-2048"])("notary delegation add accepts a certificate for a %s key", async (type) => {
      const ws = workspace(vault.env);
      await ws.ok(["key", "generate", `vault:signer-${type}`, "--key-type", type]);
      const certificate = ws.write("a.crt", (await ws.ok(["key", "public", `vault:signer-${type}`, "--cert"])).stdout);
      const collection = await server.init(`example.com/${type}`);
      await collection.delegate("targets/releases", [certificate]);
      expect(await collection.notary("delegation", "list", collection.gun)).toMatch(/targets\/releases .*[\da-f]{64}/);
    });

    test("Notary's encrypted key files are imported, and stay encrypted", async () => {
      const collection = await server.init("example.com/app");
      const delegate = await collection.newKey("alice");
      const ws = workspace(vault.env);
      await expectFails(ws, ["key", "import", delegate.key, "file:a.pem"], "NOTARY_DELEGATION_PASSPHRASE");
      const env = collection.space.env;
      const { key } = await ws.json(["key", "import", delegate.key, "file:a.pem"], { env });
      expect(key.public).toBe((await ws.ok(["key", "public", `file:${delegate.public}`])).stdout);
      await expectFails(ws, ["key", "public", "file:a.pem", "--cert"], "needs a passphrase");
      await ws.ok(["key", "public", "file:a.pem", "--cert"], { env: { TUFSEAL_PASSPHRASE: NOTARY_PASSPHRASE } });

      const names = readdirSync(`${collection.trustDir}/private`);
      expect(names.length).toBeGreaterThan(2);
      for (const name of names) {
        await ws.ok(["key", "import", `${collection.trustDir}/private/${name}`, `vault:${name}`], { env });
      }
    });
  });
});
