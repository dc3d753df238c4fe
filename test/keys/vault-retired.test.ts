import { describe, expect, onTestFinished, test } from "vitest";
import { type Workspace, workspace } from "../support/cli.ts";
import { pythonTuf, serveFolder } from "../support/python-tuf.ts";
import { useVault, vaultPrograms } from "../support/vault.ts";
import { opened } from "./opened.ts";

for (const [index, { name, program }] of vaultPrograms.entries())
  describe.skipIf(!program || !pythonTuf.available)(`a key version that ${name} has retired`, () =>
    retired(program, index === 0),
  );

/** The servers differ only in how they show a key, so all but one test run on the first alone. */
function retired(program, isFirst: boolean) {
  const vault = useVault({ program });
  let mounts = 0;

  async function published(app: object = {}) {
    const mount = `transit-${++mounts}`;
    await vault.api("POST", `sys/mounts/${mount}`, { type: "transit" });
    const ws = workspace(vault.env);
    const roles = ["root", "targets", "snapshot", "timestamp"].map((role) => [role, { keys: [`vault:${role}`] }]);
    const delegations = [{ name: "app", paths: ["**"], keys: ["vault:app"], ...app }];
    const config = { store: "repository", vault: { mount }, roles: Object.fromEntries(roles), delegations };
    ws.write("tufseal.yml", JSON.stringify(config));
    for (const file of ["a", "b"]) ws.write(file, file);
    await ws.ok(["init"]);
    await ws.ok(["sign", "a"]);
    const configure = (key: string, settings: object) => vault.api("POST", `${mount}/keys/${key}/config`, settings);
    const retire = async (key: string, setting = "min_encryption_version") => {
      await vault.api("POST", `${mount}/keys/${key}/rotate`, {});
      await configure(key, { [setting]: 2 });
    };
    return { ws, mount, retire, configure };
  }

  async function expectRefused(ws: Workspace, command: string, message: RegExp) {
    const before = ws.tree("repository");
    const { code, stderr } = await ws.run(command.split(" "));
    expect(stderr, command).toMatch(message);
    expect(code, command).toBe(1);
    expect(ws.tree("repository")).toEqual(before);
  }

  async function expectWorks(ws: Workspace) {
    expect(await ws.json(["sign", "b"])).toMatchObject({ outcome: "published" });
    const server = await serveFolder(ws.path("repository"));
    onTestFinished(async () => void (await server.close()));
    const root = ws.path("repository/metadata/1.root.json");
    expect(await pythonTuf.read({ url: server.url, root, names: ["a", "b"] })).toEqual({ a: "a", b: "b" });
  }

  test("is named when it is hidden or trimmed, and one rotation replaces both online keys", async () => {
    const { ws, mount, retire, configure } = await published();
    await retire("timestamp", "min_decryption_version");
    await expectRefused(ws, "sign b", /min_decryption_version.*vault:timestamp before 2.*rotate timestamp/);
    await expectRefused(
      ws,
      "refresh --within 2d --fail-within 2d",
      /error: role timestamp .*not renewed.*min_decryption_version/,
    );
    expect((await ws.ok(["refresh"])).stderr).toContain("min_decryption_version");
    expect((await ws.run(["plan"])).stdout).toContain("min_decryption_version");

    await retire("snapshot");
    await configure("snapshot", { min_decryption_version: 2 });
    await vault.api("POST", `${mount}/keys/snapshot/trim`, { min_available_version: 2 });
    await expectRefused(ws, "sign b", /min_available_version.*vault:snapshot/);
    expect(await ws.json(["rotate", "timestamp", "--yes"])).toMatchObject({ outcome: "published" });
    await expectWorks(ws);
  });

  if (!isFirst) return;

  test("is named by each command, and rotate replaces it in a role with bins", async () => {
    const { ws, retire } = await published({ bins: 4 });
    await retire("app");
    const cause = /version 1 of vault:app, which Vault's min_encryption_version has disabled: run "tufseal rotate app"/;
    for (const command of ["sign b", "revoke a"]) await expectRefused(ws, command, cause);
    await expectRefused(ws, "sign b --key vault:app --key vault:snapshot --key vault:timestamp", cause);
    expect((await ws.ok(["plan"])).stdout).toMatch(cause);
    expect((await ws.ok(["key", "list"])).stdout).toContain("disabled by Vault's min_encryption_version");

    await retire("targets");
    await expectRefused(ws, "rotate app --yes", /version 1 of vault:targets.*rotate targets/);
    for (const role of ["targets", "app"]) await ws.ok(["rotate", role, "--yes"]);
    await expectWorks(ws);
  });

  test("is named when it is retired during a job", async () => {
    const { mount, retire } = await published();
    const keys = opened({ mount }, { env: vault.env });
    await keys.signs("vault:app");
    await retire("app");
    await expect(keys.signs("vault:app")).rejects.toThrow(/min_encryption_version has disabled version 1.*rotate/);
  });

  test("does not park a change that a threshold can no longer sign", async () => {
    const { ws, retire } = await published({ keys: ["vault:app", "vault:review"], threshold: 2 });
    await retire("review", "min_decryption_version");
    await expectRefused(ws, "sign b", /vault:review before 2/);
    await ws.ok(["rotate", "app", "--yes"]);
    await expectWorks(ws);
  });

  test("must be allowed again if it is root's", async () => {
    const { ws, retire, configure } = await published();
    await retire("root");
    await expectRefused(ws, "rotate root --yes", /version 1 of vault:root.*lower that setting/);
    await configure("root", { min_encryption_version: 0 });
    await ws.ok(["rotate", "root", "--yes"]);
    await expectWorks(ws);
  });
}
