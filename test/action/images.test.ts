import { describe, expect, test } from "vitest";
import { actionOk, runAction } from "../support/action.ts";
import { canRunRegistry, LOGIN, useRegistry } from "../support/registry.ts";
import { teams } from "../support/teams.ts";

describe.skipIf(!canRunRegistry)("images in a registry that asks for a log-in", () => {
  const registry = useRegistry({ auth: "basic" });
  const pushBoth = async (name) => [
    await registry.push(`${name}:single`, "one"),
    await registry.push(`${name}:multi`, "two", { platforms: ["amd64", "arm64"] }),
  ];

  test("the resource signs them, and `in` gives the signed digests after a tag has moved", async () => {
    const { all, space } = await teams();
    const [single, multi] = await pushBoth("resource");
    const name = `${registry.host}/resource`;
    // As the registry-image resource leaves it.
    for (const [file, text] of Object.entries({ repository: name, tag: "single", digest: single }))
      space.write(`image/${file}`, text);
    const put = await all.put({
      images: ["image", `${name}:multi`],
      prefix: "app",
      registry: LOGIN,
      config: "tufseal.yml",
    });
    expect(put.metadata.image).toContain(`${name}@${single}`);
    await registry.push("resource:single", "moved");
    const got = await all.get(put.version, { skip_download: true });
    expect(got.read("reference").split("\n")).toEqual([`${name}@${multi}`, `${name}@${single}`]);
  });

  test("the Action signs them; after a tag has moved, verify fails and resolve gives the signed digest", async () => {
    const { space } = await teams();
    const digests = await pushBoth("action");
    const name = `${registry.host}/action`;
    const shared = { prefix: "app", registry: JSON.stringify(LOGIN) };
    const signed = await actionOk(space, { ...shared, images: `${name}:single\n${name}:multi` });
    expect(signed.outputs.reference.split("\n").sort()).toEqual(digests.map((digest) => `${name}@${digest}`).sort());
    const image = { ...shared, image: `${name}:single` };
    await actionOk(space, { ...image, command: "verify" });
    await registry.push("action:single", "moved");
    expect((await runAction(space, { ...image, command: "verify" })).errors).toEqual([
      expect.stringContaining(digests[0]),
    ]);
    expect((await actionOk(space, { ...image, command: "resolve" })).outputs.reference).toBe(`${name}@${digests[0]}`);
  });
});
