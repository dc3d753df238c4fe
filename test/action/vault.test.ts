// The main job through both CI doors: real artifacts, keys in a real Vault, each platform's own identity token.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { actionOk, runAction } from "../support/action.ts";
import { PROJECT, workspace } from "../support/cli.ts";
import { GitHub, REPOSITORY } from "../support/github.ts";
import { pythonTuf, serveFolder } from "../support/python-tuf.ts";
import { resource } from "../support/resource.ts";
import { type JwtIssuer, publishingPolicy, useVault, vaultProgram } from "../support/vault.ts";
import { onlineVaultKeys } from "../support/workspace.ts";

const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

describe.skipIf(!vaultProgram || !pythonTuf.available)("with keys in Vault", () => {
  const vault = useVault();
  const artifacts = workspace();
  let github: GitHub;
  let concourse: JwtIssuer;

  beforeAll(async () => {
    github = await GitHub.start();
    concourse = await vault.trustIssuer();
    await vault.trustIssuer(github, "github");
    const packages = ["commander", "node-vault", "yaml", "@noble/ed25519"].map((name) =>
      join(PROJECT, "node_modules", name),
    );
    await artifacts.spawn(["npm", "pack", "--offline", "--ignore-scripts", "--silent", ...packages]).done;
    symlinkSync(process.execPath, artifacts.path("node"));
    expect(readdirSync(artifacts.dir)).toHaveLength(5);
  });
  afterAll(() => github.stop());

  /** A repository whose keys are in a mount of their own, and a role at each auth method that can sign releases. */
  async function repository(mount: string, keyType: string) {
    await vault.api("POST", `sys/mounts/${mount}`, { type: "transit" });
    const space = workspace();
    const where = ["--vault-address", vault.address, "--vault-mount", mount];
    await space.ok(["init", "--vault", "--key-type", keyType, ...where], { env: vault.env });
    const keys = onlineVaultKeys(space);
    await vault.jwtRole(mount, publishingPolicy(keys, mount), { bound_claims: { pipeline: "app" } });
    const bound_claims = { repository: REPOSITORY, ref: "refs/heads/main" };
    await vault.jwtRole(mount, publishingPolicy(keys, mount), { bound_claims }, "github");
    const login = `auth: { method: jwt, mount: github, role: ${mount}, audience: vault }`;
    return { space, login, keys: keys.map((key) => `vault:${key}`) };
  }

  test.for(["ecdsa-p256", "ed25519", "rsa-3072"])(
    "%s signs through the resource and the Action",
    async (type, context) => {
      const { space, login, keys } = await repository(type, type);
      const given = { files: `${artifacts.dir}/*`, follow_links: true };

      const releases = resource(space, { store: space.path("repository"), trust: { root: space.read("root.json") } });
      const jwt = concourse.token({ team: "main", pipeline: "app" });
      const identity = { address: vault.address, mount: type, auth: { method: "jwt", role: type, jwt } };
      const put = await releases.put({ ...given, release: "v1", prefix: "resource", keys, vault: identity });
      expect(put.log).not.toContain(jwt);
      expect(await releases.check()).toEqual([put.version]);
      expect((await space.spawn(["cmp", process.execPath, join(put.fetched.folder, "node")]).done).code).toBe(0);

      const step = await actionOk(
        space,
        { ...given, release: "v2", prefix: "action", vault: login },
        { github, claims: {} },
      );
      const token = step.masks.find((mask) => /^(s|hvs)\./.test(mask));
      expect(step.masks).toContain(github.issued.at(-1).token);
      expect([typeof token, await vault.isValid(token), step.log.includes(token)]).toEqual(["string", false, false]);

      const server = await serveFolder(space.path("repository"));
      context.onTestFinished(server.close);
      const names = readdirSync(artifacts.dir).flatMap((name) => [`resource/${name}`, `action/${name}`]);
      const { targets } = await pythonTuf.fetch({ url: server.url, root: space.path("root.json"), names });
      for (const name of names) {
        expect(sha256(targets.get(name).bytes), name).toBe(sha256(readFileSync(artifacts.path(name.split("/")[1]))));
      }
    },
  );

  test("the Action says when the job has no identity token, or one that Vault refuses", async () => {
    const { space, login } = await repository("refusals", "ecdsa-p256");
    space.write("app.tgz", "app");
    const before = space.tree("repository");
    const inputs = { files: "app.tgz", vault: login };
    expect((await runAction(space, inputs, { github })).errors).toEqual([expect.stringContaining("id-token: write")]);
    const otherBranch = await runAction(space, inputs, { github, claims: {}, ref: "refs/heads/other" });
    expect(otherBranch.errors).toEqual([expect.stringMatching(/log.?in.*ref/s)]);
    expect(space.tree("repository")).toEqual(before);
  });
});
