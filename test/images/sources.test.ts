import { beforeAll, describe, expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { canRunRegistry, useRegistry } from "../support/registry.ts";

describe.skipIf(!canRunRegistry)("where an image comes from", () => {
  const registry = useRegistry();
  const space = workspace();
  beforeAll(() => space.ok(["init"]));

  const signed = async (image: string) => {
    const [{ hashes, custom }] = (await space.json(["sign", "--image", image])).targets;
    return `${custom.image.repository}:${custom.image.tag}@sha256:${hashes.sha256}`;
  };

  test("the build's digest is signed, although the tag has moved since", async () => {
    const built = await registry.push("app:raced", "ours");
    await registry.push("app:raced", "theirs");
    const ref = `${registry.host}/app:raced@${built}`;
    expect(await signed(ref)).toBe(ref);

    space.write("pushed/repository", `${registry.host}/app`);
    space.write("pushed/tag", "raced");
    space.write("pushed/digest", `${built}\r\n`);
    expect(await signed("pushed")).toBe(ref);
    expect(await signed(`pushed/=${registry.host}/app:latest`)).toBe(`${registry.host}/app:latest@${built}`);
  });

  test.each([
    ["oci", undefined, "oci.image.manifest.v1"],
    ["oci", ["amd64", "arm64"], "oci.image.index.v1"],
    ["docker", undefined, "docker.distribution.manifest.v2"],
    ["docker", ["amd64", "arm64"], "docker.distribution.manifest.list.v2"],
  ] as const)("an image in %s format for %j is signed as it was pushed", async (format, platforms, type) => {
    const digest = await registry.push(`types:${type}`, "content", { format, platforms });
    const [{ hashes, custom }] = (await space.json(["sign", "--image", `${registry.host}/types:${type}`])).targets;
    expect([`sha256:${hashes.sha256}`, custom.image.media_type]).toEqual([digest, `application/vnd.${type}+json`]);
  });

  test("an OCI layout gives its own name, and an archive takes the one given", async () => {
    const named = await registry.save(`oci:${space.path("layout")}:127.0.0.1:1/app:v1`, "layout");
    expect(await signed("layout")).toBe(`127.0.0.1:1/app:v1@${named}`);

    const index = await registry.save(`oci-archive:${space.path("multi.tar")}`, "archive", {
      platforms: ["amd64", "arm64"],
    });
    expect((await space.run(["sign", "--image", "multi.tar"])).stderr).toContain("PATH=REGISTRY/NAME:TAG");
    expect(await signed("multi.tar=127.0.0.1:1/app:v2")).toBe(`127.0.0.1:1/app:v2@${index}`);
    const verified = await space.json(["verify", "--image", "multi.tar=127.0.0.1:1/app:v2"]);
    expect(verified.reference).toBe(`127.0.0.1:1/app@${index}`);
    expect(await space.run(["verify", "--image", "layout=127.0.0.1:1/app:v2"])).toMatchObject({ code: 1 });
  });

  test.each([
    ["an old docker save archive", () => "old.tar=127.0.0.1:1/app:v3", "old format"],
    ["a tag that the registry lacks", () => `${registry.host}/app:absent`, "has no image"],
    ["a registry that is down", () => "127.0.0.1:1/app:v3", "connection was refused"],
    ["a digest without a tag", () => `${registry.host}/app@sha256:${"0".repeat(64)}`, "has no tag"],
  ])("%s is refused, and nothing is published", async (_, image, reason) => {
    if (!space.exists("old.tar"))
      await registry.save(`docker-archive:${space.path("old.tar")}`, "old", { format: "docker" });
    const before = space.tree("repository");
    const { code, stderr } = await space.run(["sign", "--image", image()]);
    expect(stderr).toContain(reason);
    expect(code).not.toBe(0);
    expect(space.tree("repository")).toEqual(before);
  });
});
