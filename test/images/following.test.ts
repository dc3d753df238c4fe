import { describe, expect, test } from "vitest";
import { isPull } from "../support/hosted-registries.ts";
import { canRunRegistry, useRegistry } from "../support/registry.ts";
import { signedImages } from "../support/signed-images.ts";
import { cosign, offline, runVerifier } from "../support/sigstore.ts";
import { key, ONLINE, team } from "../support/site.ts";
import { failWith, pass } from "../support/store-proxy.ts";

const isWrite = ({ method }) => method !== "GET" && method !== "HEAD";
const withoutKey = (space) => space.write("plain.yml", space.read("tufseal.yml").replace(/^cosign_key.*$/m, ""));

describe.skipIf(!canRunRegistry || !cosign)("registries follow a change's effect", () => {
  const registry = useRegistry({ deletes: true });

  async function released() {
    const world = await signedImages(registry);
    const image = await world.images.push("v1", ["one"]);
    await world.ok("sign", { images: [image.ref], release: "v1" });
    expect(await world.images.signatureTags()).toEqual(expect.arrayContaining(image.sigTags));
    const remove = (digest) =>
      fetch(`http://${image.pinned.replace("/", "/v2/").split("@")[0]}/manifests/${digest}`, { method: "DELETE" });
    return { ...world, image, remove };
  }

  const removals = {
    "apply --empty": ({ job }) => job("apply", { empty: ["app"], yes: true }),
    "apply --strand": async ({ job, space }) => {
      await space.configure((config) => config.delegations.pop());
      return job("apply", { strand: true, yes: true });
    },
    "witness --empty": async ({ job, ok, space }) => {
      await space.configure((config) => Object.assign(config.delegations[0], { keys: [key("new")] }));
      await ok("apply", { strand: true, yes: true, keys: ["targets", ...ONLINE].map(key), config: withoutKey(space) });
      return job("witness", { role: "app", empty: true, yes: true });
    },
    recover: ({ job }) => job("recover", { snapshot: "1", yes: true }),
    "a revocation that is approved": async ({ job }) => {
      await job("revoke", { release: "v1", keys: [key("app")] });
      return job("approve", { yes: true });
    },
  };

  test.each(Object.entries(removals))("%s removes the signatures", async (_, remove) => {
    const world = await released();
    expect((await remove(world)).problems).toEqual([]);
    expect(await world.images.signatureTags()).toEqual([]);
  });

  test("a command that cannot reach the registry names what stays, and its advice works", async () => {
    const world = await released();
    const { proxy, image, images, ok } = world;
    proxy.rule = failWith(400, "Down");
    const [problem] = (await removals["apply --strand"](world)).problems;
    expect(problem).toContain(`${image.pinned} is not released, but may still verify`);
    expect(problem).toContain(`"tufseal refresh --cosign-image ${images.name}"`);
    proxy.rule = pass;
    await ok("refresh", { cosign_images: [images.name] });
    expect(await images.signatureTags()).toEqual([]);
  });

  test("an approval is refused before the swap if its job cannot sign the image", async () => {
    const { images, job, ok, space } = await signedImages(registry);
    const { ref } = await images.push("v1", ["one"]);
    expect((await ok("sign", { images: [ref], keys: [key("app")] })).outcome).toBe("parked");
    const { error } = await job("approve", { yes: true, keys: ONLINE.map(key), cosign_key: ["file:keys/cosign.pub"] });
    expect(error).toMatchObject({ code: "key", message: expect.stringContaining("nothing was published") });
    expect(await space.names()).toEqual([]);
  });

  test("refresh reads only the image that is new, and mends a tag that was deleted or overwritten", async () => {
    const { image, images, ok, space, remove } = await released();
    const next = await images.push("v2", ["two"]);
    const config = withoutKey(space);
    await ok("sign", { images: [next.ref], config });
    const pulled = (await ok("refresh")).requests.filter(isPull).map(({ url }) => url);
    expect(pulled.filter((url) => image.sigTags.some((tag) => url.includes(tag.slice(7, -4))))).toEqual([]);
    expect(await images.signatureTags()).toEqual(expect.arrayContaining(next.sigTags));

    const [overwritten, deleted] = image.sigTags;
    await images.putManifest(await images.manifest(next.sigTags[0]), overwritten);
    await ok("refresh");
    expect((await images.manifest(overwritten)).layers).toHaveLength(2);
    await remove((await images.putManifest(await images.manifest(deleted), deleted)).digest);
    await ok("refresh");
    expect(await images.signatureTags()).toContain(deleted);
  });

  test("a channel's role does not stand in the way of a new key", async () => {
    const { images, ok } = await signedImages(registry, pass, [team("app"), team("stable")]);
    const [v1, v2] = [await images.push("v1", ["one"]), await images.push("v2", ["two"])];
    await ok("sign", { images: [v1.ref], release: "v1", prefix: "app/{release}" });
    await ok("promote", { release: "v1", paths: ["app/**"], to: "stable/app" });
    await ok("sign", { images: [v2.ref], release: "v2", prefix: "app/{release}" });
    await ok("refresh", { cosign_key: [key("next"), key("cosign")] });
    expect((await images.manifest(v2.sigTags[0])).layers).toHaveLength(2);
  });

  test("an image that the registry has cleared away is left alone", async () => {
    const { image, images, ok, remove } = await released();
    for (const tag of await images.signatureTags())
      await remove((await images.putManifest(await images.manifest(tag), tag)).digest);
    await remove(image.digest);
    await ok("refresh", { cosign_key: [key("next"), key("cosign")] });
    await ok("status", { deep: true });
    expect(await images.signatureTags()).toEqual([]);
    expect((await ok("refresh")).requests.filter((one) => isWrite(one) || isPull(one))).toEqual([]);
  });

  test("the role's key signs an image's provenance, whether or not the release waits for a second key", async () => {
    const dual = team("dual", { keys: [key("app"), key("second")], threshold: 2 });
    const { images, ok, space } = await signedImages(registry, pass, [team("app"), dual]);
    const image = await images.push("v1", ["one"]);
    const hints = [];
    for (const role of ["app", "dual"]) {
      const signing = { images: [image.ref], prefix: role, release: "v1", provenance: true, upload: false };
      await ok("sign", { ...signing, keys: ["app", ...ONLINE].map(key) });
      const stored = Object.keys(space.tree(`repository/targets/${role}`)).find((name) => name.includes("provenance"));
      hints.push(JSON.parse(space.read(`repository/targets/${role}/${stored}`)).verificationMaterial.publicKey.hint);
    }
    expect(hints[0]).toBe(hints[1]);
  });

  describe("an SBOM", () => {
    const SBOMS = {
      cyclonedx: { bomFormat: "CycloneDX", specVersion: "1.6", components: [{ name: "left-pad" }] },
      spdxjson: { spdxVersion: "SPDX-2.3", name: "app" },
    };

    test("is attached to its image until it is revoked, also by a job that only approves", async () => {
      const { images, ok, space } = await signedImages(registry);
      const image = await images.push("v1", ["one"]);
      const sbom = Object.entries(SBOMS).map(([type, body]) => space.write(`dist/${type}.json`, JSON.stringify(body)));
      const signing = { images: [image.ref], files: [sbom[0]], sbom, release: "v1", upload: false };
      await ok("sign", { ...signing, keys: [key("app")] });
      await ok("approve", { yes: true });
      const attested = async (type: string) => {
        const command = [cosign, "verify-attestation", ...offline(space, "keys/cosign.pub"), "--type", type, image.ref];
        const { stdout } = await runVerifier(space, command);
        const payloads = stdout.split("\n").flatMap((line) => (line ? JSON.parse(line).payload : []));
        return payloads.map((payload) => JSON.parse(Buffer.from(payload, "base64").toString()));
      };
      const predicates = { cyclonedx: "https://cyclonedx.org/bom", spdxjson: "https://spdx.dev/Document" };
      for (const [type, predicate] of Object.entries(SBOMS))
        expect(await attested(type)).toMatchObject([{ predicateType: predicates[type], predicate }]);
      expect((await ok("sign", signing)).requests.filter(isWrite)).toEqual([]);

      await ok("revoke", { targets: ["cyclonedx.json"] });
      expect([(await attested("cyclonedx")).length, (await attested("spdxjson")).length]).toEqual([0, 1]);
    });

    test("is refused if it is no SBOM, has no one image to describe, or has no key to sign it", async () => {
      const { images, job, space } = await signedImages(registry);
      const [one, two] = [(await images.push("v1", ["one"])).ref, (await images.push("v2", ["two"])).ref];
      const sbom = [space.write("sbom.json", JSON.stringify(SBOMS.cyclonedx))];
      const config = withoutKey(space);
      const refusals = [
        [{ images: [one], sbom: [space.write("notes.json", "{}")] }, "neither CycloneDX nor SPDX"],
        [{ images: [one, two], sbom }, "one image"],
        [{ files: sbom, sbom }, "one image"],
        [{ images: [one], sbom, config }, "cosign_key"],
      ] as const;
      for (const [input, reason] of refusals) expect((await job("sign", input)).error.message).toContain(reason);
      expect(await space.names()).toEqual([]);
    });
  });
});
