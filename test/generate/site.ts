import { createPublicKey } from "node:crypto";
import { createServer } from "node:http";
import { describe, expect } from "vitest";
import { stringify } from "yaml";
import { workspace } from "../support/cli.ts";
import { GIT_TOKEN } from "../support/git.ts";
import { OIDC_ISSUER } from "../support/github.ts";
import { pythonTuf } from "../support/python-tuf.ts";
import { canRunRegistry, LOGIN } from "../support/registry.ts";
import { secretOf } from "../support/s3.ts";
import { duringTest } from "../support/stores.ts";
import { JwtIssuer, VaultServer, vaultPrograms } from "../support/vault.ts";
import { edited } from "./example.ts";

export const AWKWARD = `it's "#1" $HOME \`id\``;

/** Concourse's side of OIDC discovery, on loopback. */
export async function serveIssuer() {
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

export function withEachVault(tests) {
  for (const { name, program } of vaultPrograms) {
    const missing = !program || !pythonTuf.available || !canRunRegistry;
    describe.skipIf(missing)(`generated files, run as they stand against ${name}`, () => tests(program));
  }
}

/** A repository, its generated files, and a Vault of its own that the generated script has set up. */
export async function setUp({ program, registry, github }, place, platform, edit) {
  const vault = await new VaultServer(program).start();
  duringTest({ close: () => vault.stop() });
  const issuer = await serveIssuer();
  const config = edited((config) => {
    Object.assign(config, { store: place.store, url: place.url, trust: undefined });
    config.vault.address = vault.address;
    config.projects[0].image = { repository: `${registry.host}/${platform}/app` };
    config.projects[0].custom = { note: AWKWARD, version: "1.10" };
    config.projects[0].build = { env: { NOTE: AWKWARD }, run: 'mkdir dist; echo "$NOTE" > "dist/a b.tgz"' };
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
  if (github) {
    await vault.enableAuth("jwt", "jwt-github");
    await vault.api("POST", "auth/jwt-github/config", {
      jwt_validation_pubkeys: [github.publicKey],
      bound_issuer: OIDC_ISSUER,
    });
  }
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
