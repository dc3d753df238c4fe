import { createHash } from "node:crypto";
import { rmSync } from "node:fs";
import { create, replace } from "tar";
import { beforeAll, describe, expect, test } from "vitest";
import { run } from "../../core/index.ts";
import { site, team } from "../support/site.ts";

const KIND = "application/vnd.oci.image";
const NAME = "127.0.0.1:1/app";
const pathOf = ({ digest }) => `blobs/${digest.replace(":", "/")}`;

let space: Awaited<ReturnType<typeof site>>;
let folders = 0;
const verify = (image: string) => run("verify", { image, cache: "none" }, { cwd: space.dir });

/** A layout of a two-platform image, as `docker save` writes it. The same text gives the same image. */
function saved(text = "signed") {
  const folder = `image-${++folders}`;
  const write = (name: string, content: unknown) => space.write(`${folder}/${name}`, JSON.stringify(content));
  const blob = (kind: string, content: unknown) => {
    const digest = `sha256:${createHash("sha256").update(JSON.stringify(content)).digest("hex")}`;
    write(pathOf({ digest }), content);
    return { mediaType: `${KIND}.${kind}`, digest, size: JSON.stringify(content).length };
  };
  const platform = (architecture: string) => {
    const config = blob("config.v1+json", { architecture, text });
    const layer = blob("layer.v1.tar", `${text} ${architecture}`);
    return { config, layer, manifest: blob("manifest.v1+json", { schemaVersion: 2, config, layers: [layer] }) };
  };
  const [amd, arm] = [platform("amd64"), platform("arm64")];
  const index = blob("index.v1+json", { schemaVersion: 2, manifests: [amd.manifest, arm.manifest] });
  const list = (top) => write("index.json", { schemaVersion: 2, manifests: [top] });
  const forDocker = ({ config, layer }) => ({
    Config: pathOf(config),
    Layers: [pathOf(layer)],
    RepoTags: [`${NAME}:v1`],
  });
  list(index);
  write("manifest.json", [forDocker(amd)]);
  const remove = (...blobs) => blobs.map((one) => rmSync(space.path(`${folder}/${pathOf(one)}`)));
  const packed = () => {
    create({ sync: true, cwd: space.path(folder), file: space.path(`${folder}.tar`) }, ["."]);
    return `${folder}.tar`;
  };
  return { folder, amd, arm, index, write, list, remove, packed, forDocker };
}

beforeAll(async () => {
  space = await site([team("app", { paths: ["**"] })]);
  await space.job("sign", { images: [`${saved().folder}=${NAME}:v1`] });
});

describe.each(["layout", "archive"])("verifying a %s", (form) => {
  const check = (image, digest = "") =>
    verify(`${form === "layout" ? image.folder : image.packed()}=${NAME}:v1${digest}`);

  test("accepts the whole image, and one that leaves a platform out", async () => {
    const image = saved();
    expect((await check(image)).reference).toBe(`${NAME}@${image.index.digest}`);
    image.remove(image.arm.manifest, image.arm.config, image.arm.layer);
    expect((await check(image)).reference).toBe(`${NAME}@${image.index.digest}`);
  });

  test.each([
    ["another layer", ({ write, arm }) => write(pathOf(arm.layer), "other"), "the layer"],
    ["another config", ({ write, amd }) => write(pathOf(amd.config), {}), "the config"],
    ["another platform's manifest", ({ write, arm }) => write(pathOf(arm.manifest), {}), "the manifest"],
    ["a missing layer", ({ remove, arm }) => remove(arm.layer), "lacks the layer"],
    ["no platform", ({ remove, amd, arm }) => remove(amd.config, arm.config), "no platform"],
    [
      "another image for docker load",
      ({ write, forDocker, amd }) => write("manifest.json", [forDocker(amd), forDocker(saved("other").amd)]),
      "docker load",
    ],
    ["an index that lists another image", ({ list }) => list(saved("other").index), "does not list"],
  ])("refuses %s", async (_, damage, reason) => {
    const image = saved();
    damage(image);
    const error = await check(image, `@${image.index.digest}`).catch((error) => error);
    expect(error).toMatchObject({ code: "mismatch", message: expect.stringContaining(reason) });
  });
});

test("an archive that holds a layer twice is refused, whichever is the signed one", async () => {
  const image = saved();
  image.write(pathOf(image.amd.layer), "other");
  const file = image.packed();
  replace({ sync: true, file: space.path(file), cwd: space.path(saved().folder) }, [pathOf(image.amd.layer)]);
  await expect(verify(`${file}=${NAME}:v1`)).rejects.toThrow("has other bytes");
});

test.each(["", ":v1"])("a platform of a signed image verifies as NAME%s@DIGEST, and no other does", async (tag) => {
  const { digest } = saved().arm.manifest;
  expect((await verify(`${NAME}${tag}@${digest}`)).reference).toBe(`${NAME}@${digest}`);
  await expect(verify(`${NAME}${tag}@${saved("other").arm.manifest.digest}`)).rejects.toThrow(
    /not released|is signed as/,
  );
});
