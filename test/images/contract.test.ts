import { describe, expect, test } from "vitest";
import { HOSTED, isPull, playing, type RegistryRules, refusal } from "../support/hosted-registries.ts";
import { canRunRegistry, useRegistry } from "../support/registry.ts";
import { ALL_VERIFIERS, signedImages } from "../support/signed-images.ts";
import { cosign, skopeo } from "../support/sigstore.ts";
import { key } from "../support/site.ts";

const BOTH = { cosign_key: [key("next"), key("cosign")] };
const { "Harbor with immutable tags": IMMUTABLE, ...OTHERS } = HOSTED;

describe.skipIf(!canRunRegistry || !cosign || !skopeo)("signatures under hosted registries' rules", () => {
  const registry = useRegistry({ deletes: true });

  async function released(rules: RegistryRules) {
    const world = await signedImages(registry, playing(rules));
    const [v1, v2] = [await world.images.push("v1", ["one"]), await world.images.push("v2", ["two"])];
    await world.ok("sign", { images: [v1.ref, v2.ref] });
    return { ...world, v1, v2 };
  }

  test.each(Object.entries(OTHERS))(
    "%s: signing, a new key and revoking work, and refresh stays idle",
    async (_, rules) => {
      const { v1, v2, ok, accepting } = await released(rules);
      const rotated = await ok("refresh", BOTH);
      expect(rotated.warnings).toEqual([]);
      const blobs = rotated.requests.flatMap(({ url }) => /digest=(.*)/.exec(url)?.[1] ?? []);
      expect(blobs.length).toBeGreaterThan(0);
      expect(blobs).toEqual([...new Set(blobs)]);
      await ok("revoke", { images: [v1.ref], ...BOTH });
      expect(await accepting(v1.ref)).toEqual([]);
      expect(await accepting(v2.ref)).toEqual(ALL_VERIFIERS);
      expect(await accepting(v2.ref, "next")).toEqual(ALL_VERIFIERS);

      const { requests, warnings } = await ok("refresh", BOTH);
      expect(requests.filter((one) => isPull(one) || !/GET|HEAD/.test(one.method))).toEqual([]);
      expect([...warnings, ...(await ok("status", { deep: true, ...BOTH })).warnings]).toEqual([]);
    },
  );

  test("Harbor with immutable tags: a new key is a warning, a revocation fails, and lifting the rule mends both", async () => {
    const rules: RegistryRules = { ...IMMUTABLE };
    const { v1, v2, job, ok, images, accepting } = await released(rules);
    const v3 = await images.push("v3", ["three"]);
    await ok("sign", { images: [v3.ref] });
    const explained = [
      expect.stringMatching(/2 more images cannot be signed.*configured as immutable.*Exempt the tags/),
    ];
    for (const name of ["refresh", "refresh"]) expect((await ok(name, BOTH)).warnings).toEqual(explained);
    expect((await ok("status", { deep: true, ...BOTH })).warnings).toEqual(explained);
    expect(await accepting(v2.ref, "next")).toEqual(["bundle"]);

    const stays = [expect.stringMatching(new RegExp(`${v1.pinned} is not released, but still verifies.*immutable`))];
    expect((await job("revoke", { images: [v1.ref], ...BOTH })).problems).toEqual(stays);
    expect((await job("refresh", BOTH)).problems).toEqual(stays);

    Object.assign(rules, { onOverwrite: undefined, onDeleteTagged: undefined });
    expect((await ok("refresh", BOTH)).warnings).toEqual([]);
    expect(await accepting(v1.ref)).toEqual([]);
    for (const { ref } of [v2, v3]) expect(await accepting(ref, "next")).toEqual(ALL_VERIFIERS);
  });

  test("a bundle that the registry lists and will not delete fails every refresh", async () => {
    const rules: RegistryRules = {
      ...HOSTED.ECR,
      onDelete: refusal(403, "DENIED", "ecr:BatchDeleteImage is not allowed"),
    };
    const { v1, job, ok, accepting } = await released(rules);
    const stays = [expect.stringMatching(/still verifies.*BatchDeleteImage/)];
    expect((await job("revoke", { images: [v1.ref] })).problems).toEqual(stays);
    expect(await accepting(v1.ref)).toEqual(["bundle"]);
    expect((await job("refresh")).problems).toEqual(stays);
    expect((await job("status", { deep: true })).problems).toEqual([expect.stringContaining("is not released")]);
    rules.onDelete = undefined;
    await ok("refresh");
    expect(await accepting(v1.ref)).toEqual([]);
  });
});
