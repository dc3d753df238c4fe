// A store that is put back while a job runs. test/stores/tampering.test.ts has one that is put back between jobs.
import { describe, expect, test } from "vitest";
import { once, Site, SWAP, team } from "../support/site.ts";
import { useVault, vaultProgram } from "../support/vault.ts";

describe.skipIf(!vaultProgram)("with a watermark", () => {
  const vault = useVault();

  async function guarded(name) {
    const s = new Site(vault.env);
    await s.configure((config) => {
      config.delegations = [team("app"), team("lib")];
      config.vault = { watermark: `secret/${name}` };
    });
    await s.job("init", {});
    await s.job("sign", s.file("app/bad"));
    const old = s.read("repository/metadata/timestamp.json");
    const undoneRevocation = async () => {
      await s.job("revoke", { targets: "app/bad" });
      s.write("repository/metadata/timestamp.json", old);
    };
    return { s, undoneRevocation };
  }

  test.each([
    ["upload", /^upload/],
    ["swap", SWAP],
  ])("a rollback before a job's %s fails that job and the next", async (name, moment) => {
    const { s, undoneRevocation } = await guarded(name);
    const rollback = { code: "rollback" };
    await expect(s.job("sign", s.file("lib/1"), once(moment, undoneRevocation))).rejects.toMatchObject(rollback);
    await expect(s.job("sign", s.file("lib/2"))).rejects.toMatchObject(rollback);
  });

  test("recover goes on from the snapshot that holds the revocation", async () => {
    const { s, undoneRevocation } = await guarded("recover");
    await undoneRevocation();
    await s.ok(["recover", "--snapshot", "3", "--yes"]);
    await s.sign("lib/1");
    expect(await s.names()).toEqual(["lib/1"]);
  });
});
