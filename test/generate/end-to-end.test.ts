import { createPublicKey } from "node:crypto";
import { createServer } from "node:http";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { workspace } from "../support/cli.ts";
import { GIT_TOKEN } from "../support/git.ts";
import { GitHub, OIDC_ISSUER } from "../support/github.ts";
import { pythonTuf } from "../support/python-tuf.ts";
import { canRunRegistry, LOGIN, useRegistry } from "../support/registry.ts";
import { secretOf } from "../support/s3.ts";
import { duringTest, GIT_HTTP, gitHttpPlace, S3, s3Place } from "../support/stores.ts";
import { JwtIssuer, VaultServer, vaultPrograms } from "../support/vault.ts";
import { edited } from "./example.ts";
import { concourse, workflowRun } from "./platforms.ts";

const AWKWARD = `it's "#1" $HOME \`id\``;

/** Concourse's side of OIDC discovery, on loopback. */
async function serveIssuer() {
  const server = createServer((request, response) => {
    const key = { ...createPublicKey(issuer.publicKey).export({ format: "jwk" }), alg: "RS256", use: "sig" };
    const discovery = { issuer: issuer.url, jwks_uri: `${issuer.url}/keys` };
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify(request.url === "/keys" ? { keys: [key] } : discovery));
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const issuer = new JwtIssuer(`http://127.0.0.1:${server.address().port}`);
  duringTest({ close: () => server.close().closeAllConnections() });
  return issuer;
}

for (const { name, program } of vaultPrograms) {
  const missing = !program || !pythonTuf.available || !canRunRegistry;
  describe.skipIf(missing)(`generated files, run as they stand against ${name}`, () => generatedFiles(program));
}

function generatedFiles(program) {
  const registry = useRegistry({ auth: "basic" });
  let github: GitHub;
  beforeAll(async () => {
    github = await GitHub.start();
  });
  afterAll(() => github.stop());

  /** A repository, its generated files, and a Vault of its own that the generated script has set up. */
  async function setUp(place, platform, edit) {
    const vault = await new VaultServer(program).start();
    duringTest({ close: () => vault.stop() });
    const issuer = await serveIssuer();
    const config = edited((config) => {
      Object.assign(config, { store: place.store, url: place.url, trust: undefined });
      config.vault.address = vault.address;
      config.projects[0].image = { repository: `${registry.host}/${platform}/app` };
      config.projects[0].custom = { note: AWKWARD, version: "1.10" };
      config.projects[0].build = { env: { NOTE: AWKWARD }, run: 'mkdir dist; echo "$NOTE" > "dist/a b.tgz"' };
      config.pipelines.github.issuer = issuer.url;
      config.pipelines[platform === "github" ? "concourse" : "github"] = undefined;
      edit(config);
    });
    const trust = workspace();
    const admin = { env: { ...vault.env, ...place.env, VAULT_CLI: program, CONCOURSE_URL: issuer.url } };
    const save = () => trust.write("tufseal.yml", stringify(config));
    const setUpVault = async () => {
      await trust.ok(["generate"]);
      expect(await trust.spawn(["pipelines/vault/setup.sh"], admin).done).toMatchObject({ code: 0 });
    };
    save();
    trust.write("Dockerfile", "FROM scratch\n");
    await trust.ok(["init"], admin);
    await vault.enableAuth("jwt", "jwt-github");
    await vault.api("POST", "auth/jwt-github/config", {
      jwt_validation_pubkeys: [github.publicKey],
      bound_issuer: OIDC_ISSUER,
    });
    await setUpVault();

    const secrets = {
      tufseal_s3_access_key_id: "admin",
      tufseal_s3_secret_access_key: secretOf("admin"),
      tufseal_git_token: GIT_TOKEN,
      tufseal_registry_username: LOGIN.username,
      tufseal_registry_password: LOGIN.password,
    };
    const push = (reference) => registry.push(reference.slice(registry.host.length + 1), reference);
    const published = (...names) => pythonTuf.fetch({ url: place.url, root: trust.path("root.json"), names });
    /** What python-tuf downloads under a name, if anything. */
    const seen = async (name) => {
      const { error, targets } = await published(name);
      expect(error ?? targets.get(name).error).toBeUndefined();
      return targets.get(name).bytes?.toString();
    };
    const image = `app/v1.10/${registry.host.replace(":", "_")}~${platform}~app@v1.10`;
    return { vault, issuer, config, trust, admin, save, setUpVault, seen, image, world: { trust, secrets, push } };
  }

  test.skipIf(!S3.available)(
    "on Concourse, with an S3 store",
    async () => {
      const place = await s3Place();
      const site = await setUp(place, "concourse", (config) => {
        config.s3 = { endpoint: place.server.endpoint };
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

  test.skipIf(!GIT_HTTP.available)(
    "on GitHub, with a git store",
    async () => {
      const site = await setUp(await gitHttpPlace(), "github", () => {});
      const { vault, config, seen, world } = site;
      const release = (name, tag = "v1.10", repository = name) =>
        workflowRun(world, github, `example/${repository}/tufseal-release-${name}.yml`, `refs/tags/${tag}`);
      const upkeep = (name, ref = "refs/heads/main", event?) =>
        workflowRun(world, github, `example/trust/tufseal-${name}.yml`, ref, event);
      const play = async ({ run }, ...jobs) => {
        for (const job of jobs) await run(job);
      };

      const app = release("app");
      expect(Object.keys(app.workflow.jobs)).toEqual(["build", "image", "sign", "verify"]);
      await play(app, "build", "image", "sign");
      expect(await seen("app/v1.10/a b.tgz")).toBe(`${AWKWARD}\n`);
      expect(JSON.parse(await seen(site.image)).schemaVersion).toBe(2);
      expect((await app.run("verify")).read("release/app/v1.10/a b.tgz")).toBe(`${AWKWARD}\n`);
      const appToken = github.issued.at(-1).token;

      const bank = release("bank");
      await play(bank, "build", "sign");
      expect(await seen("bank/v1.10/bank.tgz")).toBeUndefined();
      const bankToken = github.issued.at(-1).token;
      await play(bank, "approve", "verify");
      expect(await seen("bank/v1.10/bank.tgz")).toBe("bank v1.10\n");

      await play(release("team"), "build", "sign");
      expect(await seen("team/v1.10/team.tgz")).toBeUndefined();
      await upkeep("refresh").run("refresh");
      expect(await seen("team/v1.10/team.tgz")).toBe("team v1.10\n");

      const logIn = (role, jwt) => vault.send("POST", "auth/jwt-github/login", { role, jwt });
      const signs = async (role, jwt, key) => {
        const headers = { "x-vault-token": (await logIn(role, jwt)).body.auth.client_token };
        return (await vault.send("POST", `transit/sign/${key}`, { input: "" }, headers)).status;
      };
      expect(await signs("tufseal-release-app", appToken, "tuf-app")).toBe(200);
      expect(await signs("tufseal-release-app", appToken, "tuf-bank")).toBe(403);
      expect((await logIn("tufseal-release-bank", appToken)).status).toBe(400);
      expect((await logIn("tufseal-approve-bank", bankToken)).status).toBe(400);
      await expect(play(release("team", "nightly"), "build", "sign")).rejects.toThrow(/claim/);

      // The config's own log-in is for people, and the jobs that read the config keep theirs.
      config.vault.auth = { method: "jwt", role: "people", jwt_file: "mine.jwt" };
      config.delegations.push({ name: "new", keys: "vault:tuf-new", paths: "new/" });
      config.projects.push({ name: "new" });
      site.save();
      await site.setUpVault();
      const pullRequest = { name: "pull_request", payload: { number: 7, pull_request: { number: 7 } } };
      await upkeep("plan", "refs/pull/7/merge", pullRequest).run("plan");
      expect(github.comments.at(-1).body).toContain("new");
      const planToken = github.issued.at(-1).token;
      expect(await signs("tufseal-plan", planToken, "tuf-targets")).toBe(403);
      expect((await logIn("tufseal-apply", planToken)).status).toBe(400);
      await upkeep("apply").run("apply");
      await play(release("new"), "build", "sign");
      expect(await seen("new/v1.10/new.tgz")).toBe("new v1.10\n");

      const enabled = [];
      github.intercept = (request, response) => {
        enabled.push([request.method, request.url, request.headers.authorization]);
        return Boolean(response.writeHead(204).end());
      };
      await upkeep("refresh").run("keep-alive");
      github.intercept = undefined;
      const path = "/api/v3/repos/example/trust/actions/workflows/tufseal-refresh.yml/enable";
      expect(enabled).toEqual([["PUT", path, "Bearer ghs_jobTokenOfTheStandIn"]]);
    },
    400_000,
  );
}
