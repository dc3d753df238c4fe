import { createHash } from "node:crypto";
import { readFileSync, renameSync, symlinkSync } from "node:fs";
import fc from "fast-check";
import { create, replace } from "tar";
import { expect, test } from "vitest";
import { locateImages } from "../../core/artifacts/images/locate.ts";
import { TufsealError } from "../../core/errors.ts";
import { workspace } from "../support/cli.ts";
import { sampling } from "../support/fuzz.ts";

const LABEL = "org.opencontainers.image.ref.name";

/** A layout in `image/`, with one image for each map of annotations. Gives their digests. */
function layout(space, ...annotated) {
  const manifests = annotated.map((annotations, index) => {
    const text = JSON.stringify({ schemaVersion: 2, config: { size: index }, layers: [] });
    const hex = createHash("sha256").update(text).digest("hex");
    space.write(`image/blobs/sha256/${hex}`, text);
    return { digest: `sha256:${hex}`, annotations };
  });
  space.write("image/index.json", JSON.stringify({ schemaVersion: 2, manifests }));
  return manifests.map(({ digest }) => digest.slice(7));
}

const pack = (space, gzip = false) => {
  create({ sync: true, gzip, portable: true, noMtime: true, cwd: space.path("image"), file: space.path("image.tar") }, [
    ".",
  ]);
  return readFileSync(space.path("image.tar"));
};
const names = async (space, text) => (await locateImages(text, space.dir)).map(({ name }) => name);

test("a layout with several images gives those it names, or the one asked for", async () => {
  const space = workspace();
  const [one, two, three] = layout(
    space,
    { "io.containerd.image.name": "a.test/app:1", [LABEL]: "1" },
    { [LABEL]: "2" },
    {},
  );
  expect(await names(space, "image")).toEqual([{ repository: "a.test/app", tag: "1", sha256: one }]);
  expect(await names(space, "image=b.test/app:2")).toEqual([{ repository: "b.test/app", tag: "2", sha256: two }]);
  await expect(names(space, "image=b.test/app:3")).rejects.toThrow("holds several images");
  expect(await names(space, `image=b.test/app:3@sha256:${three}`)).toMatchObject([{ sha256: three }]);
});

test("a manifest that differs from the layout's index is refused", async () => {
  const space = workspace();
  const [digest] = layout(space, {});
  space.write(`image/blobs/sha256/${digest}`, JSON.stringify({ schemaVersion: 2, config: {} }));
  await expect(names(space, "image=a.test/app:1")).rejects.toThrow(`not sha256:${digest}`);
});

test("what looks like a path is never taken for a Docker Hub name", async () => {
  const space = workspace();
  space.write("app/main.c", "");
  await expect(names(space, "app")).rejects.toThrow("neither an OCI layout nor a registry-image folder");
  for (const text of ["./image", "image/", "build/image.tar", "image=a.test/app:1"]) {
    await expect(names(space, text)).rejects.toThrow("there is no image at");
  }
  expect(await names(space, "app:1")).toEqual([{ repository: "docker.io/library/app", tag: "1" }]);
});

test("a folder cannot stand in for a name with a tag, a digest or a host", async () => {
  const space = workspace();
  const plant = (path) => {
    layout(space, { [LABEL]: "a.test/planted:1" });
    space.write(`${path}/../.keep`, "");
    renameSync(space.path("image"), space.path(path));
    return path;
  };
  const sha256 = "a".repeat(64);
  const name = { repository: "a.test/app", tag: "2" };
  expect(await names(space, plant("a.test/app:2"))).toEqual([name]);
  expect(await names(space, plant(`a.test/app:2@sha256:${sha256}`))).toEqual([{ ...name, sha256 }]);
  await expect(names(space, plant("built.tar=a.test/app:2"))).rejects.toThrow("there is no image at");
  await expect(names(space, plant("a.test/app"))).rejects.toThrow("both a path and an image's name");
  expect(await names(space, "./a.test/app:2")).toMatchObject([{ repository: "a.test/planted" }]);
});

test.each([
  ["starts with spaces", "index.json", (space) => space.write("more/index.json", `${" ".repeat(64)}{}`)],
  ["is too large to keep", "index.json", (space) => space.write("more/index.json", " ".repeat(5 << 20))],
  ["is a link", "index.json", (space) => symlinkSync("other.json", space.path("more/index.json"))],
  ["is spelt another way", "/a/../index.json", (space) => space.write("more/index.json", "{}")],
])("an archive with a second index.json that %s is refused", async (_, entry, make) => {
  const space = workspace();
  layout(space, {});
  pack(space);
  space.write("more/other.json", "{}");
  make(space);
  const onWriteEntry = (written) => Object.assign(written, { path: entry });
  replace({ sync: true, file: space.path("image.tar"), cwd: space.path("more"), onWriteEntry }, ["index.json"]);
  await expect(names(space, "image.tar=a.test/app:1")).rejects.toThrow(/tar archive: .*index\.json/);
});

test.each([false, true])("a damaged archive (gzip: %s) is refused or gives the same image", async (gzip) => {
  const space = workspace();
  const [digest] = layout(space, {});
  const intact = pack(space, gzip);
  expect(await names(space, "image.tar=a.test/app:1")).toMatchObject([{ sha256: digest }]);
  const position = fc.nat(intact.length - 1);
  const damage = [
    fc.array(fc.tuple(position, fc.nat(255)), { maxLength: 4 }),
    fc.option(position, { nil: undefined }),
  ] as const;
  const property = fc.asyncProperty(...damage, async (edits, cut) => {
    const bytes = Buffer.from(intact);
    for (const [at, value] of edits) bytes[at] = value;
    space.write("image.tar", bytes.subarray(0, cut));
    const outcome = await names(space, "image.tar=a.test/app:1").catch((error) => error);
    if (!(outcome instanceof TufsealError)) expect(outcome).toMatchObject([{ sha256: digest }]);
  });
  await fc.assert(property, sampling(100, 7));
});

test("an archive that packs a thousandfold is read", async () => {
  const space = workspace();
  const [digest] = layout(space, {});
  space.write("image/a-blank-disk", Buffer.alloc(48 << 20));
  create({ sync: true, gzip: { level: 9 }, cwd: space.path("image"), file: space.path("image.tgz") }, [
    "a-blank-disk",
    "blobs",
    "index.json",
  ]);
  expect(await names(space, "image.tgz=a.test/app:1")).toMatchObject([{ sha256: digest }]);
});

test.each(["image", "image.tar"])("a manifest over the limit in %s is named as that", async (path) => {
  const space = workspace();
  const [digest] = layout(space, {});
  space.write(`image/blobs/sha256/${digest}`, `{${" ".repeat(4 << 20)}}`);
  pack(space);
  const error = await names(space, `${path}=a.test/app:1`).catch((error) => error);
  expect(error).toMatchObject({ code: "limit", message: expect.stringContaining("4194304") });
});
