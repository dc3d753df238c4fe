import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { create } from "tar";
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
