import { describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { workspace } from "../support/cli.ts";
import { serveFolder } from "../support/file-server.ts";
import { canRunRegistry, useRegistry } from "../support/registry.ts";
import * as sigstore from "../support/sigstore.ts";
import { site } from "../support/site.ts";
import { systemTool } from "../support/tools.ts";
import { signingPolicy, useVault, vaultProgram } from "../support/vault.ts";

const { cosign, skopeo, kyverno, olareg, offline, runVerifier } = sigstore;
const CLUSTER = "pipelines/cluster";
const oldSkopeo = systemTool("skopeo");
const ONLINE = ["snapshot", "timestamp"];

describe.skipIf(!canRunRegistry || !vaultProgram || !cosign || !skopeo || !kyverno || !olareg)("enforcement", () => {
  const vault = useVault();
  const registries = {
    "fallback tag": useRegistry({ deletes: true }),
    "referrers API": sigstore.useReferrersRegistry(),
  };

  /** A role that takes two signatures, and the files that `generate` writes for its image. */
  async function setUp(host: string, path: string, keyType: string) {
    const images = sigstore.imageRepository(host, path);
    const space = workspace(vault.env);
    const key = `cosign-${keyType}`;
    const config = {
      store: "./repository",
      // The repositories of these tests share their keys.
      vault: { address: vault.address, watermark: false },
      cosign_key: `vault:${key}`,
      roles: Object.fromEntries(["root", "targets", ...ONLINE].map((role) => [role, { keys: [`vault:${role}`] }])),
      delegations: [{ name: "app", keys: ["vault:first", "vault:second"], threshold: 2, paths: ["**"] }],
      projects: [{ name: "app", source: "https://github.com/example/app", image: { repository: images.name } }],
      pipelines: { repository: "https://github.com/example/trust", github: { action: "example/tufseal@v1" } },
    };
    space.write("tufseal.yml", stringify(config));
    await vault.createKey(key, keyType);
    await space.ok(["init"]);
    await space.ok(["generate"]);
    const as = async (...keys: string[]) => ({ env: { VAULT_TOKEN: await vault.token(signingPolicy(keys)) } });
    return { images, space, key, first: await as("first"), second: await as("second", ...ONLINE, key) };
  }

  /** The verifiers that accept an image. Any other must have refused it for its signature. */
  async function accepting(space, image: string, folder = CLUSTER, file = "policy.json") {
    const key = `${folder}/cosign.pub`;
    const policy = ["--policy", `${folder}/${file}`, "--registries.d", `${folder}/registries.d`];
    const commands = {
      bundle: [cosign, "verify", ...offline(space, key), image],
      tag: [cosign, "verify", "--key", key, "--insecure-ignore-tlog", "--new-bundle-format=false", image],
      pull: [skopeo, ...policy, "copy", "--src-tls-verify=false", `docker://${image}`, "dir:pulled"],
    };
    const accepted = [];
    for (const [name, command] of Object.entries(commands)) {
      const { code, stdout, stderr } = await runVerifier(space, command);
      if (code !== 0)
        expect(stderr).toMatch(/no signatures found|A signature was required|no matching (signatures|attestations)/);
      // cosign 3 falls back to the tag where it finds no bundle.
      else accepted.push(name === "bundle" && !stdout.includes("sigstore.dev/cosign/sign/v1") ? "fallback" : name);
    }
    return accepted;
  }

  /** For each image, whether Kyverno admits a pod that runs it. Both kinds of policy must agree. */
  async function admitted(space, images: string[], folder = CLUSTER) {
    // This Kyverno starts from Sigstore's TUF repository and the logs' keys even for a bare key, so it gets stand-ins.
    const empty = await site([]);
    const mirror = await serveFolder(empty.path("repository/metadata"));
    const policy = parse(space.read(`${folder}/kyverno-image-validating.yml`));
    const tuf = { mirror: mirror.url, root: { path: empty.path("root.json") } };
    const logKey = empty.read("keys/root.pub");
    for (const { cosign } of policy.spec.attestors)
      Object.assign(cosign, { tuf, ctlog: { ...cosign.ctlog, rekorPubKey: logKey, ctLogPubKey: logKey } });
    const validating = await verdicts(space, space.write("validating.yml", stringify(policy)), images).finally(
      mirror.close,
    );
    expect(await verdicts(space, `${folder}/kyverno.yml`, images)).toEqual(validating);
    return validating;
  }

  async function verdicts(space, policy: string, images: string[]) {
    const pods = images.map((image, index) => {
      const spec = {
        containers: [{ name: "app", image }],
        initContainers: [{ name: "other", image: "127.0.0.1:1/other:v1" }],
      };
      return stringify({ apiVersion: "v1", kind: "Pod", metadata: { name: `pod-${index}`, namespace: "apps" }, spec });
    });
    const resources = ["--resource", space.write("pods.yml", pods.join("---\n"))];
    const report = ["--registry", "--policy-report", "--output-format", "json"];
    const { stdout } = await runVerifier(space, [kyverno, "apply", policy, ...resources, ...report]);
    const { results } = JSON.parse(stdout.slice(stdout.indexOf('{"')));
    return images.map((_, index) => {
      const own = results.filter(({ resources }) => resources[0].name === `pod-${index}`);
      return [...new Set(own.map(({ result }) => result))].join();
    });
  }

  const ALL = ["bundle", "tag", "pull"];

  test.each([
    ["fallback tag", "ecdsa-p256"],
    ["referrers API", "ed25519"],
  ])("%s, %s: only a released image is accepted", async (kind, keyType) => {
    const { images, space, first, second } = await setUp(registries[kind].host, "team/app", keyType);
    const [v1, v2, unsigned] = [await images.push("v1"), await images.push("v2"), await images.push("v3")];
    const release = async (image, name) => {
      await space.ok(["sign", "--image", image.ref, "--release", name, "--prefix", "app"], first);
      if (image === v1) expect(await accepting(space, image.ref), "parked").toEqual([]);
      await space.ok(["approve", "--yes"], second);
    };
    await release(v1, "v1");
    await release(v2, "v2");
    expect(await accepting(space, v1.ref)).toEqual(ALL);
    expect(await accepting(space, unsigned.ref), "unsigned").toEqual([]);
    const hasFallback = (await images.signatureTags()).some((tag) => !tag.endsWith(".sig"));
    expect(hasFallback).toBe(kind === "fallback tag");

    await images.push("v1", ["moved", "too"]);
    expect(await accepting(space, v1.ref), "moved").toEqual([]);

    await space.ok(["revoke", "--release", "v2"], first);
    await space.ok(["approve", "--yes"], second);
    expect(await accepting(space, v2.ref), "revoked").toEqual([]);
    expect(await accepting(space, v1.pinned)).toEqual(ALL);
    const pods = [v1.pinned, v1.ref, v2.pinned, unsigned.ref];
    expect(await admitted(space, pods)).toEqual(["pass", "fail", "fail", "fail"]);
    await space.ok(["status", "--deep"]);
  });

  test("the key is rotated without stopping a cluster", async () => {
    const { images, space, key } = await setUp(registries["fallback tag"].host, "team/rotated", "ecdsa-p256");
    const [before, after] = [await images.push("v1"), await images.push("v2")];
    await space.ok(["sign", "--image", before.ref]);
    await vault.rotateKey(key);
    await space.ok(["sign", "--image", after.ref]);
    expect(await accepting(space, after.ref), "the old policy, a new release").toEqual(ALL);

    await space.ok(["generate", "--out", "both"]);
    expect(await admitted(space, [before.pinned, after.pinned], "both/cluster")).toEqual(["pass", "pass"]);
    expect((await space.run(["status", "--deep"])).stderr).toContain(`${before.pinned} is released, but lacks`);
    expect(await accepting(space, before.ref, "both/cluster"), "nodes keep the old key").toEqual(["pull"]);
    await space.ok(["refresh"]);
    expect(await accepting(space, before.ref, "both/cluster", "policy.next.json")).toEqual(ALL);
    const elsewhere = await sigstore.imageRepository(registries["fallback tag"].host, "team/other").push("v1");
    for (const file of oldSkopeo ? ["policy.json", "policy.next.json"] : []) {
      const pull = ["copy", "--src-tls-verify=false", `docker://${elsewhere.ref}`, "dir:pulled"];
      const pulled = await runVerifier(space, [oldSkopeo, "--policy", `both/cluster/${file}`, ...pull]);
      expect(pulled, `an older node loads ${file}`).toMatchObject({ code: 0 });
    }

    await vault.api("POST", `transit/keys/${key}/config`, { min_encryption_version: 2 });
    const old = space.read(`${CLUSTER}/cosign.pub`);
    await space.ok(["generate"]);
    expect(space.read(`${CLUSTER}/cosign.pub`)).not.toContain(old);
    expect(await accepting(space, before.ref), "the new policy, an old release").toEqual(ALL);

    await space.ok(["revoke", "--image", before.ref]);
    expect(await images.signatureTags()).not.toContain(before.sigTags[0]);

    const offlineCheck = await space.ok(["generate", "--check"], { env: { VAULT_TOKEN: undefined } });
    expect(offlineCheck.stderr).toContain("keep the public keys that they have");
  });
});
