// With the timestamp key in Vault, jobs that remember nothing still refuse a store that was rolled back.
import { rmSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { backUp, liveSnapshot, machine } from "../support/restores.ts";
import { ONLINE, Site, team } from "../support/site.ts";
import { publishingPolicy, signingPolicy, useVault, VaultServer, vaultProgram } from "../support/vault.ts";

const ROLLBACK = { code: "rollback", message: expect.stringMatching(/watermark.*tufseal recover/) };

describe.skipIf(!vaultProgram)("the default watermark", () => {
  const vault = useVault();
  let count = 0;

  /** `keys` are the names of the keys that publish a release of app. */
  async function configured(prefix = `keys${count++}`, env = vault.env) {
    const s = new Site(env);
    await s.configure((config) => {
      config.delegations = [team("app", { keys: [`vault:${prefix}-app`] })];
      for (const role of ONLINE) config.roles[role].keys = [`vault:${prefix}-${role}`];
    });
    const as =
      (more = {}) =>
      (name, request = {}) =>
        machine(s, "", more)(name, { cache: "none", ...request });
    const withPolicy = async (policy: string) => as({ VAULT_TOKEN: await vault.token(policy) });
    return { s, prefix, as, withPolicy, job: as(), keys: ["app", ...ONLINE].map((role) => `${prefix}-${role}`) };
  }

  async function released() {
    const started = await configured();
    await started.job("init");
    await started.job("sign", started.s.file("app/bad"));
    return { ...started, restore: backUp(started.s) };
  }

  test("stops a job with the config and one with only its keys, until recover goes back on purpose", async () => {
    const { s, job, keys, restore, withPolicy } = await released();
    await job("revoke", { targets: "app/bad" });
    const other = machine(s, "other");
    await other("list");
    restore();
    const before = s.tree("repository");
    const bare = {
      config: false,
      store: "./repository",
      trust: { root: "root.json" },
      keys: keys.map((key) => `vault:${key}`),
    };
    const pipeline = await withPolicy(publishingPolicy(keys));
    await expect(pipeline("sign", { ...bare, ...s.file("app/2") })).rejects.toMatchObject(ROLLBACK);
    await expect(job("refresh")).rejects.toMatchObject(ROLLBACK);
    expect(s.tree("repository")).toEqual(before);

    await job("recover", { snapshot: liveSnapshot(s), yes: true });
    await pipeline("sign", { ...bare, ...s.file("app/2") });
    await other("sign", s.file("app/3"));
    expect((await other("list")).targets).toHaveLength(3);
  });

  test("is turned off by false, in the config and as a flag", async () => {
    const { s, job, restore } = await released();
    await job("revoke", { targets: "app/bad" });
    restore();
    await s.sign("app/2", ["--vault-watermark", "false"]);
    await s.configure((config) => Object.assign(config, { vault: { watermark: false } }));
    expect((await job("sign", s.file("app/3"))).outcome).toBe("published");
  });

  test("carries over to a key that replaces the timestamp's, whichever comes first, the rollback or the new key", async () => {
    const { s, job, prefix, restore } = await released();
    await job("revoke", { targets: "app/bad" });
    const restoreNewest = backUp(s);
    await vault.createKey(`${prefix}-next`);
    await s.configure((config) => Object.assign(config.roles.timestamp, { keys: [`vault:${prefix}-next`] }));
    restore();
    await expect(job("apply", { yes: true })).rejects.toMatchObject(ROLLBACK);

    restoreNewest();
    const pin = s.read("root.json");
    const { state } = await job("apply", { yes: true });
    expect((await vault.api("GET", `secret/data/tufseal/transit/${prefix}-next`)).data.data).toMatchObject(state);
    // The old key's mark has moved too, for a job that still has that key.
    restoreNewest();
    s.write("root.json", pin);
    const keys = ONLINE.map((role) => `vault:${prefix}-${role}`);
    await expect(job("refresh", { keys })).rejects.toMatchObject(ROLLBACK);
  });

  test("is not needed by a job that only parks, nor by gc on a clone that is behind", async () => {
    const { s, job, as, keys, withPolicy } = await released();
    await job("clone", { dest: "copy" });
    await job("sign", s.file("app/2"));
    const parking = await withPolicy(signingPolicy(keys.slice(0, 1)));
    expect((await parking("sign", s.file("app/3"))).outcome).toBe("parked");
    for (const one of [job, as({ VAULT_ADDR: undefined })])
      expect((await one("gc", { store: "copy" })).dryRun).toBe(false);
  });

  test("a job that may not read it publishes nothing, and is told how to set it up", async () => {
    const { s, keys, withPolicy } = await released();
    const before = s.tree("repository/metadata");
    const job = await withPolicy(signingPolicy(keys));
    const advice = /setup\.sh.*path "secret\/data\/tufseal\/transit\/keys\d+-timestamp".*vault\.watermark to false/;
    await expect(job("sign", s.file("app/2"))).rejects.toThrow(advice);
    await expect(job("refresh")).rejects.toThrow(advice);
    expect(s.tree("repository/metadata")).toEqual(before);
  });

  test("init refuses keys that another repository uses, and takes them once that one is destroyed", async () => {
    const first = await released();
    const second = await configured(first.prefix);
    const refusal = { code: "refused", message: expect.stringContaining(first.s.path("repository")) };
    await expect(second.job("init")).rejects.toMatchObject(refusal);
    await first.job("clone", { dest: "copy" });
    await first.job("destroy", { store: "copy", confirm: "copy" });
    await expect(second.job("init")).rejects.toMatchObject(refusal);
    expect(second.s.exists("repository/metadata")).toBe(false);

    await first.job("destroy", { confirm: "./repository" });
    await second.job("init");
    expect((await second.job("sign", second.s.file("app/1"))).outcome).toBe("published");
    first.restore();
    await expect(first.job("refresh")).rejects.toThrow(second.s.path("repository"));
  });

  test("init starts again where a destroy had no Vault, and the old repository's backup is then a rollback", async () => {
    const { s, job, as, restore } = await released();
    const pin = s.read("root.json");
    await as({ VAULT_ADDR: undefined })("destroy", { confirm: "./repository" });
    rmSync(s.path("root.json"));
    await job("init");
    await job("sign", s.file("app/1"));
    restore();
    s.write("root.json", pin);
    await expect(job("refresh")).rejects.toMatchObject(ROLLBACK);
    await job("recover", { snapshot: liveSnapshot(s), yes: true });
    expect((await job("sign", s.file("app/2"))).outcome).toBe("published");
  });

  test("recover lowers a mark that followed a thief's version", async () => {
    const { s, job, prefix } = await released();
    const path = `secret/data/tufseal/transit/${prefix}-timestamp`;
    await vault.api("POST", path, { data: { version: Number.MAX_SAFE_INTEGER, digest: "forged" } });
    const { state } = await job("recover", { snapshot: liveSnapshot(s), yes: true });
    expect((await vault.api("GET", path)).data.data).toMatchObject(state);
  });

  test("init enables the engine in a Vault that has none", async () => {
    const bare = await new VaultServer().start();
    try {
      await bare.api("DELETE", "sys/mounts/secret");
      const { job } = await configured("new", bare.env);
      const { state } = await job("init");
      expect((await bare.api("GET", "secret/data/tufseal/transit/new-timestamp")).data.data).toMatchObject(state);
    } finally {
      await bare.stop();
    }
  });
});
