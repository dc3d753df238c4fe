// `verify --image MIRROR --as ORIGINAL`, and `resolve` of a channel.
import { expect, test } from "vitest";
import { canRunRegistry, Registry, useRegistry } from "../support/registry.ts";
import { site, team } from "../support/site.ts";
import { systemTool } from "../support/tools.ts";

const skopeo = systemTool("skopeo");
const inside = canRunRegistry ? useRegistry() : undefined;

test.skipIf(!canRunRegistry || !skopeo)(
  "a copied image is verified by its original's name, without that registry",
  async () => {
    const s = await site([team("app"), team("stable")]);
    const outside = await new Registry().start();
    const [original, copy] = [`${outside.host}/app`, `${inside.host}/copies/app`];
    const channel = () => s.job("resolve", { image: original, prefix: "stable/app" });
    let [index, other] = ["", ""];
    try {
      index = await outside.push("app:v1", "one", { platforms: ["amd64", "arm64"] });
      other = await outside.push("app:v2", "two");
      for (const [from, to, ...flags] of [
        ["v1", "v1", "--all"],
        ["v1", "arm", "--override-arch=arm64"],
        ["v2", "v2"],
      ]) {
        const tls = ["--src-tls-verify=false", "--dest-tls-verify=false", "--insecure-policy", "--preserve-digests"];
        const { code, stderr } = await s.spawn([
          skopeo,
          "copy",
          ...tls,
          ...flags,
          `docker://${original}:${from}`,
          `docker://${copy}:${to}`,
        ]).done;
        expect(code, stderr).toBe(0);
      }
      await s.job("sign", { images: `${original}:v1`, release: "v1", prefix: "app/{release}" });
      await s.job("sign", { images: [`${original}:v1`, `${original}:v2`], release: "v3", prefix: "app/{release}" });
    } finally {
      await outside.stop();
    }

    const verify = (image: string, as: string) => s.job("verify", { image, as, prefix: "app/v1" });
    const flags = ["--image", `${copy}:v1`, "--as", `${original}:v1`, "--prefix", "app/{release}"];
    expect((await s.json(["verify", ...flags])).reference).toBe(`${copy}@${index}`);
    for (const image of [`${copy}:v1`, `${copy}@${index}`])
      expect((await verify(image, original)).reference).toBe(`${copy}@${index}`);
    const platform = (await verify(`${copy}:arm`, `${original}:v1`)).reference;
    expect(platform).not.toContain(index);
    expect((await verify(platform, original)).reference).toBe(platform);
    for (const [image, as] of [
      [`${copy}:v2`, `${original}:v1`],
      [`${copy}:v1`, `${original}:v1@${other}`],
      [`${copy}:v1`, `${original}@${other}`],
    ])
      await expect(verify(image, as)).rejects.toMatchObject({ code: "mismatch" });
    await expect(verify(`${copy}@${other}`, original)).rejects.toMatchObject({ code: "not-found" });

    await expect(channel()).rejects.toThrow("holds no image");
    await s.job("promote", { release: "v1", to: "stable/app" });
    expect((await channel()).reference).toBe(`${original}@${index}`);
    await expect(s.job("resolve", { image: original, prefix: "app/v1" })).rejects.toThrow(":latest is not signed");
    await s.job("promote", { release: "v3", to: "stable/app" });
    await expect(channel()).rejects.toThrow('add one of the tags "v1", "v2"');
    for (const release of ["v3", "v1"]) await s.job("revoke", { release, reason: "Broken" });
    await expect(channel()).rejects.toThrow("Broken");
    await expect(verify(`${copy}:v1`, `${original}:v1`)).rejects.toThrow("Broken");
  },
);
