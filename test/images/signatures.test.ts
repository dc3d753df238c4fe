import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { actionOk } from "../support/action.ts";
import { canRunRegistry, LOGIN, useRegistry } from "../support/registry.ts";
import { resource } from "../support/resource.ts";
import { cosign, imageRepository, offline, runVerifier } from "../support/sigstore.ts";
import { pass, type StoreProxy, startProxy, when } from "../support/store-proxy.ts";
import { initialised, refused, TEAMS } from "../support/workspace.ts";

const KEY = ["--cosign-key", "file:keys/cosign.pem"];
const isTagWrite = ({ method, url }) => method === "PUT" && url.endsWith(".sig");
const isWrite = ({ method }) => method !== "GET" && method !== "HEAD";

describe.skipIf(!canRunRegistry || !cosign)("the registry follows the repository", () => {
  const registry = useRegistry({ deletes: true });
  const withoutDeletion = useRegistry();
  const withTokens = useRegistry({ auth: "token", deletes: true });
  let proxy: StoreProxy;
  beforeAll(async () => {
    proxy = await startProxy(`http://${registry.host}`);
  });
  afterAll(() => proxy.close());

  async function setUp(path: string, { host = new URL(proxy.url).host, config = undefined } = {}) {
    proxy.rule = pass;
    const space = await initialised(config);
    space.write("cosign.pub", (await space.json(["key", "generate", KEY[1]])).key.public);
    const accepts = async (image: string, key = "cosign.pub") =>
      (await runVerifier(space, [cosign, "verify", ...offline(space, key), image])).code === 0;
    return { space, accepts, images: imageRepository(host, path) };
  }

  /** Kills the command as it is about to change the registry. */
  async function killed(space, args: string[]) {
    const job = space.start(args);
    proxy.rule = when(isWrite, async () => (job.child.kill("SIGKILL") ? "hang" : "drop"), Infinity);
    expect((await job.done).signal).toBe("SIGKILL");
    proxy.rule = pass;
  }

  test("a killed job is put right by running it again, or by refresh, and status says so", async () => {
    const { space, images } = await setUp("killed");
    const image = await images.push("v1");
    const sign = ["sign", "--image", image.ref, "--release", "v1", ...KEY];
    const revoke = ["revoke", "--image", image.ref, ...KEY];
    const problems = async () => JSON.parse((await space.run(["status", "--deep", "--json", ...KEY])).stdout).problems;

    await killed(space, sign);
    expect(await problems()).toContainEqual(expect.stringContaining(`${image.pinned} is released, but lacks`));
    expect((await space.json(sign)).outcome).toBe("unchanged");
    expect(await images.signatureTags()).toEqual(expect.arrayContaining(image.sigTags));
    proxy.seen.length = 0;
    await space.ok(sign);
    await space.ok(["refresh", ...KEY]);
    expect(proxy.seen.filter(isWrite)).toEqual([]);

    await killed(space, revoke);
    expect(await problems()).toContainEqual(expect.stringContaining(`${image.pinned} is not released`));
    await space.ok(revoke);
    expect(await images.signatureTags()).toEqual([]);

    const next = await images.push("v2");
    await killed(space, ["sign", "--image", next.ref, ...KEY]);
    await space.ok(["refresh", ...KEY]);
    expect(await images.signatureTags()).toEqual(expect.arrayContaining(next.sigTags));
    await space.ok(["revoke", "--image", next.ref]);
    await space.ok(["gc", "--artifacts", "--grace", "0s"]);
    await space.ok(["refresh", ...KEY]);
    expect(await images.signatureTags()).toEqual([]);
  });

  test("a digest keeps its signatures while any tag or index releases it, also in bins", async () => {
    const config = TEAMS.replace('paths: ["app/**"]', 'paths: ["app/**"], bins: 4');
    const { space, images, accepts } = await setUp("shared", { config });
    const [v1, latest] = [await images.push("v1", ["same", "one"]), await images.push("latest", ["same", "one"])];
    const under = ["--prefix", "app", ...KEY];
    await space.ok(["sign", "--image", v1.ref, "--image", latest.ref, ...under]);
    const v2 = await images.push("latest", ["same", "two"]);
    await space.ok(["revoke", "--image", v1.ref, ...under]);
    expect(await accepts(v1.pinned)).toBe(true);
    expect((await space.json(["verify", "--image", v1.pinned, "--prefix", "app"])).reference).toBe(v1.pinned);

    await space.ok(["sign", "--image", v2.ref, "--replace", ...under]);
    expect((await images.signatureTags()).filter((tag) => tag.endsWith(".sig"))).toEqual(v2.sigTags.toSorted());
    expect(await accepts(v1.pinned)).toBe(false);
    expect((await refused(space, ["verify", "--image", v1.pinned, "--prefix", "app"])).code).toBe("not-found");
  });

  test("another team cannot have an image signed or verified by releasing it under its own prefix", async () => {
    const { space, images } = await setUp("teams", { config: TEAMS });
    const [good, other] = [await images.push("v1"), await images.push("v2")];
    await space.ok(["sign", "--image", good.ref, "--prefix", "app/{release}", "--release", "v1"]);
    await space.ok(["sign", "--image", other.ref, "--prefix", "docs/v2"]);
    expect(await space.run(["refresh", ...KEY])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("cosign_images"),
    });
    expect(await images.signatureTags()).toEqual([]);
    await space.ok(["refresh", ...KEY, "--cosign-image", `${images.name}=app`]);
    expect((await images.signatureTags()).filter((tag) => tag.endsWith(".sig"))).toEqual(good.sigTags.toSorted());

    for (const where of [
      ["--prefix", "app/{release}"],
      ["--role", "app"],
    ]) {
      await space.ok(["verify", "--image", good.pinned, ...where]);
      expect((await refused(space, ["verify", "--image", other.pinned, ...where])).code).toBe("not-found");
    }
    expect((await refused(space, ["verify", "--image", other.pinned])).message).toContain("prefix");
  });

  test("other signers' signatures survive, whichever of us writes last", async () => {
    const { space, images, accepts } = await setUp("race");
    const direct = imageRepository(registry.host, "race");
    const image = await images.push("v1", ["one"]);
    const [tag] = image.sigTags;
    const run = (...args) => runVerifier(space, [cosign, ...args], { COSIGN_PASSWORD: "" });
    await run("generate-key-pair", "--output-key-prefix", "theirs");
    const noServices = ["--tlog-upload=false", "--use-signing-config=false", "--new-bundle-format=false"];
    const theySign = async () => {
      const signed = await run("sign", "--yes", "--key", "theirs.key", ...noServices, `${direct.name}@${image.digest}`);
      expect(signed).toMatchObject({ code: 0 });
    };
    const both = async () => {
      const legacy = (key) =>
        run("verify", "--key", key, "--insecure-ignore-tlog", "--new-bundle-format=false", image.ref);
      return [(await legacy("cosign.pub")).code === 0, (await legacy("theirs.pub")).code === 0];
    };

    // They write after we have read the tag, and again, from what they read then, after we have written it.
    let theirs: object;
    const overwrite = when(
      (exchange) => isTagWrite(exchange) && exchange.url.endsWith(tag),
      (_, forward) => forward().finally(() => direct.putManifest(theirs, tag)),
    );
    const signEarly = when(
      ({ url }) => url.endsWith(tag),
      async (_, forward) => {
        const answer = await forward();
        await theySign();
        theirs = await direct.manifest(tag);
        proxy.rule = overwrite;
        return answer;
      },
    );
    proxy.rule = signEarly;
    await space.ok(["sign", "--image", image.ref, ...KEY]);
    expect(overwrite.hits).toBe(1);
    expect(await both()).toEqual([true, true]);
    await theySign();
    expect(await both()).toEqual([true, true]);

    await space.ok(["revoke", "--image", image.ref, ...KEY]);
    expect(await both()).toEqual([false, true]);
    expect(await accepts(image.ref)).toBe(false);
  });

  test("a release that is revoked while its signatures are on their way ends with none", async () => {
    const { space, images } = await setUp("overtaken");
    const image = await images.push("v1");
    proxy.rule = when(isTagWrite, (_, forward) => space.ok(["revoke", "--image", image.ref]).then(forward));
    await space.ok(["sign", "--image", image.ref, ...KEY]);
    expect(await images.signatureTags()).toEqual([]);
  });

  test("a registry that refuses deletion no longer lists the signature, until the image is restored", async () => {
    const { space, images, accepts } = await setUp("kept", { host: withoutDeletion.host });
    const image = await images.push("v1");
    await space.ok(["sign", "--image", image.ref, ...KEY]);
    await space.ok(["revoke", "--image", image.ref, ...KEY]);
    expect(await accepts(image.pinned)).toBe(false);
    await space.ok(["status", "--deep", ...KEY]);
    await space.ok(["sign", "--image", image.ref, "--restore", ...KEY]);
    expect(await accepts(image.pinned)).toBe(true);
  });

  test("a key that cannot sign is refused before anything is published, and stops no revocation", async () => {
    const { space, images } = await setUp("keys");
    const { ref } = await images.push("v1");
    await space.ok(["key", "generate", "file:rsa.pem", "--key-type", "rsa-2048"]);
    const reasons = {
      "rsa.pem": "cosign cannot verify",
      "absent.pem": "does not exist",
      "cosign.pub": "no private key",
    };
    for (const [file, reason] of Object.entries(reasons))
      expect((await refused(space, ["sign", "--image", ref, "--cosign-key", `file:${file}`])).message).toContain(
        reason,
      );
    await space.ok(["sign", "--image", ref]);
    expect((await space.run(["revoke", "--image", ref, "--cosign-key", "file:absent.pem"])).code).toBe(1);
    expect((await space.json(["list"])).targets).toEqual([]);
  });

  test("the resource signs and the Action revokes, each asking only for the access that it uses", async () => {
    const { space } = await setUp("unused");
    await withTokens.push("team/doors:v1", "content");
    const images = [`${withTokens.host}/team/doors:v1`];
    const key = (name) => `file:${space.path(`keys/${name}.pem`)}`;
    const releases = resource(space, { store: space.path("repository"), trust: { root: space.read("root.json") } });
    const keys = ["releases", "snapshot", "timestamp"].map(key);
    await releases.put({ images, registry: LOGIN, keys, cosign_key: key("cosign") });
    const { scopes } = withTokens.tokens;
    scopes.length = 0;
    await space.ok(["status", "--deep", "--cosign-key", "file:cosign.pub"], { env: withTokens.env });
    expect(scopes).toEqual(["repository:team/doors:pull"]);
    const inputs = { images: images[0], registry: JSON.stringify(LOGIN), cosign_key: key("cosign") };
    expect((await actionOk(space, { command: "revoke", ...inputs })).log).toContain("Removed the signatures of");
  });
});
