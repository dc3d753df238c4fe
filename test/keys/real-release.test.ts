// The main job from end to end, with real artifacts, a real Vault and two independent clients.
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { basename, join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { actionOk } from "../support/action.ts";
import { PROJECT, workspace } from "../support/cli.ts";
import { GitHub } from "../support/github.ts";
import { pythonTuf, serveFolder, tufJs } from "../support/peers.ts";
import { resource } from "../support/resource.ts";
import { JwtIssuer, publishingPolicy, useVault, vaultProgram } from "../support/vault.ts";
import { onlineVaultKeys } from "../support/workspace.ts";

const DOORS = ["cli", "resource", "action"];
const sha256 = (bytes?: Uint8Array) => bytes && createHash("sha256").update(bytes).digest("hex");
const readJson = (path: string) => JSON.parse(fs.readFileSync(path, "utf8"));

/** The `npm pack` tarball of each dependency, and the `node` binary, in one folder. */
async function buildArtifacts() {
  const ws = workspace();
  const { dependencies, devDependencies } = readJson(join(PROJECT, "package.json"));
  const names = Object.keys({ ...dependencies, ...devDependencies });
  const sources = names.map((name) => {
    const copy = ws.path("packages", name);
    fs.cpSync(join(PROJECT, "node_modules", name), copy, { recursive: true, dereference: true });
    // Some versions of npm run `prepare` in spite of --ignore-scripts.
    const manifest = readJson(join(copy, "package.json"));
    if (manifest.scripts?.prepare) ws.write(join(copy, "package.json"), JSON.stringify({ ...manifest, scripts: {} }));
    return copy;
  });
  fs.mkdirSync(ws.path("dist"));
  const pack = ["npm", "pack", "--offline", "--ignore-scripts", "--silent", "--pack-destination", "dist", ...sources];
  expect(await ws.spawn(pack).done).toMatchObject({ code: 0 });
  fs.copyFileSync(process.execPath, ws.path("dist", "node"));
  const digests = ws.tree("dist");
  expect(Object.keys(digests)).toHaveLength(names.length + 1);
  return { folder: ws.path("dist"), digests };
}

async function withFlippedByte(file: string, at: (bytes: Buffer) => number, work: () => Promise<void>) {
  const bytes = fs.readFileSync(file);
  const flipped = Buffer.from(bytes);
  flipped[at(bytes)] ^= 1;
  fs.writeFileSync(file, flipped);
  await work().finally(() => fs.writeFileSync(file, bytes));
}

describe.skipIf(!vaultProgram)("a real release", () => {
  const vault = useVault();
  const concourse = new JwtIssuer();
  let github: GitHub;
  let artifacts: Awaited<ReturnType<typeof buildArtifacts>>;

  beforeAll(async () => {
    github = await GitHub.start();
    artifacts = await buildArtifacts();
    await vault.trustIssuer(concourse, "concourse");
    await vault.trustIssuer(github, "github");
    return () => github.stop();
  });

  describe.each([
    ["ecdsa-p256", "ecdsa-sha2-nistp256"],
    ["ed25519", "ed25519"],
    ["rsa-2048", "rsassa-pss-sha256"],
  ])("signed with %s keys in Vault", (type, scheme) => {
    const ws = workspace();
    const consumer = () => resource(ws, { store: ws.path("repository"), trust: { root: ws.read("root.json") } });
    let server: Awaited<ReturnType<typeof serveFolder>>;

    beforeAll(async () => {
      await vault.api("POST", `sys/mounts/${type}`, { type: "transit" });
      await ws.ok(["init", "--vault", "--vault-mount", type, "--key-type", type], { env: vault.env });
      fs.symlinkSync(artifacts.folder, ws.path("dist"));

      // Each job may sign with the three online keys and nothing else, and each logs in its own way.
      const keys = onlineVaultKeys(ws);
      const policy = publishingPolicy(keys, type);
      for (const mount of ["concourse", "github"]) await vault.jwtRole(type, policy, {}, mount);
      const env = { VAULT_ADDR: vault.address, VAULT_TOKEN: await vault.token(policy) };
      await ws.ok(["sign", "dist/*.tgz", "dist/node", "--prefix", "cli", "--release", "cli"], { env });

      const job = { files: ["dist/*.tgz", "dist/node"], keys: keys.map((key) => `vault:${key}`) };
      const logIn = (mount: string, more: object) => {
        return { address: vault.address, mount: type, auth: { method: "jwt", mount, role: type, ...more } };
      };
      const params = { prefix: "resource", release: "resource", vault: logIn("concourse", { jwt: concourse.token() }) };
      await consumer().put({ ...job, ...params }, { skip_download: true });

      const inputs = {
        prefix: "action",
        release: "action",
        vault: JSON.stringify(logIn("github", { audience: "vault" })),
      };
      await actionOk(ws, { files: job.files.join("\n"), ...inputs }, { github, claims: {} });
      server = await serveFolder(ws.path("repository"));
    });

    afterAll(async () => {
      await server?.close();
      for (const folder of [ws.dir, ws.home]) fs.rmSync(folder, { recursive: true });
    });

    test("has that type's keys in every role, and no key file", () => {
      const { keys: top } = JSON.parse(ws.read("root.json")).signed;
      const { keys: delegated } = JSON.parse(ws.read("repository/metadata/1.targets.json")).signed.delegations;
      const listed: { scheme: string }[] = Object.values({ ...top, ...delegated });
      expect(listed.map((key) => key.scheme)).toEqual(Array(5).fill(scheme));
      expect(ws.exists("keys")).toBe(false);
    });

    test("is reported by check, and fetched by in", async () => {
      const latest = (await consumer().check()).at(-1);
      const { folder } = await consumer().get(latest);
      expect(latest.release).toBe("action");
      expect(ws.tree(folder)).toMatchObject(artifacts.digests);
    });

    for (const peer of [pythonTuf, tufJs]) {
      describe.skipIf(!peer.available)(peer.name, () => {
        const fetch = (names: string[]) => peer.fetch({ url: server.url, root: ws.path("root.json"), names });
        const tarball = () => Object.keys(artifacts.digests).find((name) => name.endsWith(".tgz")) as string;

        test.each(DOORS)("verifies and downloads what the %s signed", async (door) => {
          const { error, targets } = await fetch(Object.keys(artifacts.digests).map((name) => `${door}/${name}`));
          const received = [...targets].map(([name, target]) => [basename(name), target.error ?? sha256(target.bytes)]);
          expect(error).toBeUndefined();
          expect(Object.fromEntries(received)).toEqual(artifacts.digests);
        });

        test("refuses an artifact with one flipped byte, and no other", async () => {
          const stored = ws.path("repository/targets/cli", `${artifacts.digests[tarball()]}.${tarball()}`);
          await withFlippedByte(
            stored,
            (bytes) => bytes.length >> 1,
            async () => {
              const { targets } = await fetch([`cli/${tarball()}`, `action/${tarball()}`]);
              expect([...targets.values()]).toEqual([
                { error: expect.stringMatching(/hash/i) },
                { bytes: expect.any(Buffer) },
              ]);
            },
          );
        });

        test("refuses a delegated role with one flipped byte", async () => {
          const role = ws.path("repository/metadata/4.releases.json");
          await withFlippedByte(
            role,
            (bytes) => bytes.indexOf("cli/node"),
            async () => {
              const { targets } = await fetch([`action/${tarball()}`]);
              expect([...targets.values()]).toEqual([{ error: expect.stringMatching(/hash|sign/i) }]);
            },
          );
        });
      });
    }
  });
});
