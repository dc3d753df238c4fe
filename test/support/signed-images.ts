// A repository with `cosign_key`, an image repository behind a proxy, and the programs that judge its signatures.
import { expect, onTestFinished } from "vitest";
import { run } from "../../core/index.ts";
import { cosign, imageRepository, offline, runVerifier, skopeo } from "./sigstore.ts";
import { key, site, team } from "./site.ts";
import { pass, type Rule, startProxy } from "./store-proxy.ts";

let repositories = 0;

export const ALL_VERIFIERS = ["bundle", "tag", "pull"];

export async function signedImages(
  registry: { host: string },
  rule: Rule = pass,
  delegations = [team("app", { paths: ["**"] })],
) {
  const proxy = await startProxy(`http://${registry.host}`);
  onTestFinished(async () => void (await proxy.close()));
  proxy.rule = rule;
  const space = await site(delegations, (config) => Object.assign(config, { cosign_key: key("cosign") }));
  for (const name of ["cosign", "next"]) await space.makeKey(key(name));
  const images = imageRepository(new URL(proxy.url).host, `images-${++repositories}`);

  /** Runs an operation in this process. Gives its result or its error, with its warnings and the registry's requests. */
  async function job(name, input = {}) {
    const warnings: string[] = [];
    const emit = (event) => event.type === "warning" && warnings.push(event.message);
    proxy.seen.length = 0;
    const host = { cwd: space.dir, env: space.env, emit };
    const result = await run(name, { cache: "none", ...input }, host).catch((error) => ({
      error,
      problems: [error.message],
    }));
    return { problems: [], ...result, warnings, requests: [...proxy.seen] };
  }

  async function ok(name, input = {}) {
    const result = await job(name, input);
    expect(result.problems, name).toEqual([]);
    return result;
  }

  /** The verifiers that accept an image under one key. Any other must have refused it for its signature. */
  async function accepting(image: string, name = "cosign") {
    const keyPath = space.path(`keys/${name}.pub`);
    const requirement = { type: "sigstoreSigned", keyPath, signedIdentity: { type: "matchRepository" } };
    const policy = space.write("policy.json", JSON.stringify({ default: [requirement] }));
    space.write("registries.d/all.yaml", "default-docker: { use-sigstore-attachments: true }");
    const pull = ["copy", "--src-tls-verify=false", `docker://${image}`, "dir:pulled"];
    const commands = {
      bundle: [cosign, "verify", ...offline(space, keyPath), image],
      tag: [cosign, "verify", "--key", keyPath, "--insecure-ignore-tlog", "--new-bundle-format=false", image],
      pull: [skopeo, "--policy", policy, "--registries.d", "registries.d", ...pull],
    };
    const accepted = [];
    for (const [verifier, command] of Object.entries(commands)) {
      const { code, stdout, stderr } = await runVerifier(space, command);
      if (code !== 0) expect(stderr).toMatch(/no signatures|no matching|signature was required|Source image rejected/);
      // cosign 3 falls back to the tag where it finds no bundle.
      else accepted.push(verifier === "bundle" && !stdout.includes("cosign/sign/v1") ? "fallback" : verifier);
    }
    return accepted;
  }

  return { space, proxy, images, job, ok, accepting };
}
