import { expect, test } from "vitest";
import { useRegistry } from "../../support/registry.ts";
import { S3, s3Place } from "../../support/stores.ts";
import { AWKWARD, setUp, withEachVault } from "../site.ts";
import { concourse } from "./scheduler.ts";

withEachVault((program) => {
  const registry = useRegistry({ auth: "basic" });

  test.skipIf(!S3.available)(
    "on Concourse, with an S3 store",
    async () => {
      const place = await s3Place();
      const site = await setUp({ program, registry }, place, "concourse", (config) => {
        config.s3 = { endpoint: place.server.endpoint };
        config.projects[1].tags = "1.*";
      });
      const { vault, issuer, config, trust, seen, world } = site;
      const pipeline = (file) => concourse(world, issuer, `${file}.yml`);

      const app = pipeline("projects/app");
      await app.run("release");
      expect(await seen("app/v1.10/a b.tgz")).toBe(`${AWKWARD}\n`);
      expect(JSON.parse(await seen(site.image)).schemaVersion).toBe(2);
      const { release } = await app.run("verify");
      expect(release.read(".tufseal/release").trim()).toBe("v1.10");
      expect(release.read(".tufseal/reference")).toContain(`${registry.host}/concourse/app@sha256:`);
      expect(JSON.stringify(JSON.parse(release.read(".tufseal/targets.json")))).toContain(JSON.stringify(AWKWARD));

      const bank = pipeline("projects/bank");
      await bank.run("release", "1.10");
      await pipeline("refresh").run("refresh");
      expect(await seen("bank/1.10/bank.tgz")).toBeUndefined();
      await bank.run("approve");
      expect(await seen("bank/1.10/bank.tgz")).toBe("bank 1.10\n");

      await pipeline("projects/team").run("release");
      expect(await seen("team/v1.10/team.tgz")).toBeUndefined();
      await pipeline("refresh").run("refresh-parked");
      expect(await seen("team/v1.10/team.tgz")).toBe("team v1.10\n");

      // Each identity logs in under its own role alone, and signs with its own keys alone.
      const logIn = (role, pipeline, job = "release", audience = `${vault.address}/${role}`) => {
        const jwt = issuer.token({ aud: [audience], team: "main", pipeline, job });
        return vault.send("POST", "auth/jwt-concourse/login", { role, jwt });
      };
      expect((await logIn("tufseal-release-bank", "tufseal-release-app")).status).toBe(400);
      expect((await logIn("tufseal-approve-bank", "tufseal-release-bank")).status).toBe(400);
      expect((await logIn("tufseal-release-app", "tufseal-release-app", "verify")).status).toBe(400);
      // A token that the build was given for Vault's usual audience has the signing step's claims.
      expect((await logIn("tufseal-release-app", "tufseal-release-app", "release", vault.address)).status).toBe(400);
      const signable = async (role, job) => {
        const headers = { "x-vault-token": (await logIn(role, role, job)).body.auth.client_token };
        const { keys } = (await vault.api("GET", "transit/keys?list=true")).data;
        const replies = await Promise.all(
          keys.map((key) => vault.send("POST", `transit/sign/${key}`, { input: "" }, headers)),
        );
        return keys.filter((_, index) => replies[index].status !== 403);
      };
      expect(await signable("tufseal-release-app")).toEqual(["tuf-app", "tuf-snapshot", "tuf-timestamp"]);
      expect(await signable("tufseal-release-bank")).toEqual(["tuf-bank"]);
      expect(await signable("tufseal-release-team")).toEqual(["tuf-team"]);
      expect(await signable("tufseal-refresh", "refresh")).toEqual(["tuf-snapshot", "tuf-timestamp"]);

      // One project makes way for another: the script runs again, and the parent sets and applies the rest.
      await vault.policy('path "a" { capabilities = ["read"] }', "tufseal-by-hand");
      config.delegations.push({ name: "new", keys: "vault:tuf-new", paths: "new/" });
      config.projects[2] = { name: "new" };
      site.save();
      await site.setUpVault();
      expect((await logIn("tufseal-release-team", "tufseal-release-team")).status).toBe(400);
      const policies = (await vault.api("GET", "sys/policies/acl?list=true")).data.keys;
      expect(policies).toEqual(expect.arrayContaining(["tufseal-by-hand", "tufseal-release-new"]));
      expect(policies).not.toContain("tufseal-release-team");
      const parent = pipeline("parent");
      expect((await parent.run("update-parent")).set).toEqual({ self: trust.read("pipelines/concourse/parent.yml") });
      const { set } = await parent.run("set-pipelines");
      expect(Object.keys(set)).toEqual([
        "tufseal-refresh",
        "tufseal-gc",
        "tufseal-reject",
        ...["app", "bank", "new"].map((name) => `tufseal-release-${name}`),
      ]);
      expect(set["tufseal-release-new"]).toBe(trust.read("pipelines/concourse/projects/new.yml"));
      await parent.run("apply");
      await pipeline("projects/new").run("release");
      expect(await seen("new/v1.10/new.tgz")).toBe("new v1.10\n");

      // Another config with the same prefix must not take these policies over.
      config.pipelines.repository = "https://github.com/example/other.git";
      site.save();
      await trust.ok(["generate"]);
      const clash = await trust.spawn(["pipelines/vault/setup.sh"], site.admin).done;
      expect(clash).toMatchObject({ code: 1, stderr: expect.stringContaining("is another config's") });
    },
    400_000,
  );
});
