import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { signingPolicy, useVault, vaultPrograms } from "../support/vault.ts";
import { openssl, useStandIn } from "../support/vault-stand-in.ts";
import { expectSigns, failure, MESSAGE, opened } from "./opened.ts";

const servers = [
  ...vaultPrograms.map(({ name, program }) => ({ name, use: () => useVault({ program }), tool: program })),
  { name: "the stand-in", use: useStandIn, tool: openssl },
];

for (const { name, use, tool } of servers) {
  describe.skipIf(!tool)(`Vault keys on ${name}`, () => {
    const vault = use();
    const asRoot = (settings = {}) => opened(settings, { env: vault.env });
    const withToken = (token: string, more = {}) => opened({ address: vault.address, auth: { token }, ...more });

    test.each([
      ["ecdsa-p256", "ecdsa-sha2-nistp256"],
      ["ed25519", "ed25519"],
      ["rsa-2048", "rsassa-pss-sha256"],
    ] as const)("a new %s key signs as %s", async (type, scheme) => {
      const keys = asRoot();
      expect(await keys.create(`vault:${type}`, type)).toBe(true);
      expect((await keys.newest(`vault:${type}`)).key.scheme).toBe(scheme);
      await keys.signs(`vault:${type}`);
    });

    test("creating a key that exists leaves it as it is", async () => {
      await vault.createKey("kept", "ed25519");
      const before = await asRoot().newest("vault:kept");
      expect(await asRoot().create("vault:kept", "ecdsa-p256")).toBe(false);
      expect((await asRoot().all("vault:kept")).map(({ key }) => key)).toEqual([before.key]);
    });

    test("each version signs as itself, also when the key is rotated after it was read", async () => {
      await vault.createKey("rotated");
      const keys = asRoot();
      const first = await keys.newest("vault:rotated");
      await vault.rotateKey("rotated");
      await expectSigns(first);
      expect((await keys.rotate("vault:rotated")).version).toBe(3);
      const versions = await keys.all("vault:rotated");
      expect(versions.map(({ version }) => version)).toEqual([3, 2, 1]);
      for (const version of versions) await expectSigns(version);
    });

    test("a version under min_encryption_version is listed without a signer", async () => {
      await vault.createKey("retired");
      await vault.rotateKey("retired");
      await vault.api("POST", "transit/keys/retired/config", { min_encryption_version: 2 });
      expect((await asRoot().all("vault:retired")).map(({ signer }) => Boolean(signer))).toEqual([true, false]);
    });

    test("a missing key is absent, and a missing engine is an error", async () => {
      expect(await asRoot().versions("vault:nothing")).toMatchObject({ absent: "missing" });
      const elsewhere = asRoot({ mount: "transat" }).versions("vault:nothing");
      await expect(elsewhere).rejects.toMatchObject(failure("vault", "no secrets engine at transat/keys/nothing"));
    });

    test("a denial names the path and the capability", async () => {
      await vault.createKey("guarded");
      const keys = withToken(await vault.token('path "transit/keys/guarded" { capabilities = ["read"] }'));
      const needs = (capability: string, path: string) => `policy needs the "${capability}" capability on "${path}"`;
      expect(await keys.versions("vault:other")).toEqual({
        absent: "denied",
        reason: expect.stringContaining(needs("read", "transit/keys/other")),
      });
      await expect(keys.signs("vault:guarded")).rejects.toThrow(needs("update", "transit/sign/guarded"));
      await expect(keys.rotate("vault:guarded")).rejects.toThrow(needs("update", "transit/keys/guarded/rotate"));
      await expect(keys.create("vault:other", "ed25519")).rejects.toThrow(needs("read", "transit/keys/other"));
    });

    test("an unknown token is an error, and not a key that someone else holds", async () => {
      const reading = withToken("s.unknown").versions("vault:any");
      await expect(reading).rejects.toMatchObject(failure("vault", /does not accept the token.*Log in again/));
    });

    test("a token that ends during a job is named as the cause", async () => {
      await vault.createKey("midway");
      const token = await vault.token(signingPolicy(["midway"]));
      const keys = withToken(token);
      await keys.signs("vault:midway");
      await vault.api("POST", "auth/token/revoke", { token });
      const ended = failure("vault", /does not accept the token any more.*during this job/);
      await expect(keys.signs("vault:midway")).rejects.toMatchObject(ended);
      await expect(keys.versions("vault:other")).rejects.toMatchObject(ended);
    });

    test("a sealed Vault is an error, not an absent key", async () => {
      const keys = opened({}, { env: { ...vault.env, VAULT_MAX_RETRIES: "1" } });
      await vault.whileSealed(() =>
        expect(keys.versions("vault:any")).rejects.toMatchObject(failure("vault", "sealed")),
      );
    });

    test("parallel requests share one log-in, whose token is masked and then revoked", async () => {
      await Promise.all(["a", "b"].map((key) => vault.createKey(key)));
      const auth = await vault.appRole("parallel", signingPolicy(["a", "b"]));
      const keys = opened({ address: vault.address, auth });
      await Promise.all([keys.signs("vault:a"), keys.signs("vault:b"), keys.versions("vault:denied")]);
      const [secretId, token, ...more] = keys.secrets();
      expect([secretId, more]).toEqual([auth.secret_id, []]);
      expect(await vault.isValid(token)).toBe(true);
      await keys.close();
      expect(await vault.isValid(token)).toBe(false);
    });

    test("a token that was given is not revoked", async () => {
      await vault.createKey("given");
      const token = await vault.token(signingPolicy(["given"]));
      const keys = withToken(token);
      await keys.signs("vault:given");
      await keys.close();
      expect(await vault.isValid(token)).toBe(true);
    });

    test("it logs in again after its token has expired", async () => {
      await vault.createKey("slow");
      const auth = await vault.appRole("brief", signingPolicy(["slow"]), { token_ttl: 2, token_max_ttl: 2 });
      const keys = opened({ address: vault.address, auth });
      const version = await keys.newest("vault:slow");
      while (await vault.isValid(keys.secrets()[1])) await sleep(200);
      await expectSigns(version);
    });

    test("it logs in again, once, after its token was revoked", async () => {
      await vault.createKey("cut");
      const keys = opened({ address: vault.address, auth: await vault.appRole("cut", signingPolicy(["cut"])) });
      const { signer } = await keys.newest("vault:cut");
      await vault.api("POST", "auth/token/revoke", { token: keys.secrets()[1] });
      await Promise.all([1, 2, 3].map(() => signer?.sign(MESSAGE)));
      expect(keys.secrets()).toHaveLength(3);
    });

    test("a refused log-in is an error that names the path", async () => {
      const auth = { ...(await vault.appRole("refused", signingPolicy(["a"]))), secret_id: "not-the-secret" };
      const keys = opened({ address: vault.address, auth });
      await expect(keys.versions("vault:a")).rejects.toMatchObject(failure("vault", "log-in at auth/approle/login"));
    });

    describe("the watermark", () => {
      const at = (path: string) => asRoot({ watermark: `secret/${path}` }).watermark;
      const mark = (version: number) => ({ version, digest: `digest-${version}` });

      test("rises, and neither falls nor forks, whatever a job last read", async () => {
        const late = at("rises");
        expect(await late?.read()).toBeUndefined();
        await at("rises")?.raise(mark(5));
        await late?.raise(mark(4));
        await late?.raise(mark(5));
        const fork = late?.raise({ version: 5, digest: "another" });
        await expect(fork).rejects.toMatchObject(failure("rollback", "another version 5"));
        expect(await at("rises")?.read()).toEqual(mark(5));
        await late?.raise(mark(6));
        expect((await vault.api("GET", "secret/data/rises")).data.data).toEqual(mark(6));
      });

      test("ends at the highest of many that race", async () => {
        const versions = [3, 16, 1, 9, 12, 2, 15, 4, 8, 14, 5, 11, 7, 13, 6, 10];
        await Promise.all(versions.map((version) => at("race")?.raise(mark(version))));
        expect(await at("race")?.read()).toEqual(mark(16));
      });

      test("starts over once an operator has deleted it", async () => {
        await at("reset")?.raise(mark(9));
        await vault.api("DELETE", "secret/data/reset");
        expect(await at("reset")?.read()).toBeUndefined();
        await at("reset")?.raise(mark(1));
        expect(await at("reset")?.read()).toEqual(mark(1));
      });

      test("does not overwrite someone's secret", async () => {
        await vault.api("POST", "secret/data/database", { data: { password: "kept" } });
        await expect(at("database")?.raise(mark(1))).rejects.toMatchObject(failure("vault", "holds something else"));
        expect((await vault.api("GET", "secret/data/database")).data.data).toEqual({ password: "kept" });
      });

      test("is an error, not an empty mark, where it cannot be read", async () => {
        const token = await vault.token(signingPolicy(["a"]));
        const denied = withToken(token, { watermark: "secret/hidden" }).watermark?.read();
        await expect(denied).rejects.toThrow('"read" capability on "secret/data/hidden"');
        await expect(asRoot({ watermark: "kv/x" }).watermark?.read()).rejects.toThrow("no secrets engine at kv/data/x");
        await expect(opened({ watermark: "secret/x" }).watermark?.read()).rejects.toThrow("set vault.address");
      });
    });
  });
}
