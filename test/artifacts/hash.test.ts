import { createHash, randomBytes } from "node:crypto";
import { appendFileSync, closeSync, openSync, readFileSync, truncateSync, utimesSync } from "node:fs";
import { expect, test } from "vitest";
import { checkDigest, hashContents } from "../../core/artifacts/hash.ts";
import { threadHasher } from "../../core/artifacts/hashers.ts";
import { readContent } from "../../core/artifacts/input-file.ts";
import { workspace } from "../support/cli.ts";

const MIB = 2 ** 20;
const noise = randomBytes(51 * MIB);
const digestOf = (bytes) => ({ sha256: createHash("sha256").update(bytes).digest("hex"), length: bytes.length });

function filesOf(...sizes) {
  const ws = workspace();
  const bytes = sizes.map((size, index) => noise.subarray(index, index + size));
  const contents = bytes.map((content, index) => ({ file: ws.write(`f${index}`, content), size: content.length }));
  return { ws, bytes, contents };
}

test.each([
  ["small files", [0, 1, 4096, 256 * 1024]],
  ["files around a chunk's size", [256 * 1024 + 1, 2 * MIB - 1, 2 * MIB, 2 * MIB + 1, 19 * MIB + 5]],
  ["enough for several threads", [49 * MIB, 7, 50 * MIB + 3, MIB]],
])("hashes and copies %s", async (_, sizes) => {
  const { ws, bytes, contents } = filesOf(...sizes);
  let reported = 0;
  const openCopy = (index) => {
    const descriptor = openSync(ws.path(`copy${index}`), "wx");
    return { descriptor, close: () => closeSync(descriptor) };
  };
  const digests = await hashContents([...contents, { bytes: Buffer.from("abc") }], (n) => (reported += n), openCopy);
  expect(digests.at(-1).sha256).toBe("ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
  expect(digests.slice(0, -1)).toEqual(bytes.map(digestOf));
  expect(digests.map((_, index) => digestOf(readFileSync(ws.path(`copy${index}`))))).toEqual(digests);
  expect(reported).toBe(sizes.reduce((sum, size) => sum + size, 3));
});

test.each([0, 100, 3 * MIB])("a file of %i bytes that is not the size it was found with is refused", async (size) => {
  const { contents } = filesOf(size);
  appendFileSync(contents[0].file, "more");
  await expect(hashContents(contents, () => {})).rejects.toThrow("changed while it was read");
  truncateSync(contents[0].file, size);
  await expect(hashContents([{ ...contents[0], size: size + 1 }], () => {})).rejects.toThrow("changed while");
});

test("a file that is written to in place while it is hashed is refused", async () => {
  const { contents } = filesOf(5 * MIB);
  await expect(hashContents(contents, () => utimesSync(contents[0].file, 1, 1))).rejects.toThrow("changed while");
});

test("a thread's failure comes back with its code", async () => {
  const { contents } = filesOf(MIB);
  const hasher = await threadHasher();
  const descriptor = openSync(contents[0].file, "r");
  await expect(hasher.hash(descriptor, { descriptor }, () => {})).rejects.toMatchObject({ code: "EBADF" });
  await hasher.close();
  closeSync(descriptor);
});

test("a file that has gone is named", async () => {
  const file = workspace().path("gone");
  await expect(hashContents([{ file, size: 1 }], () => {})).rejects.toThrow(`cannot read "${file}"`);
});

test("content is read in whole parts that stay valid", async () => {
  const { bytes, contents } = filesOf(2500);
  const parts = [];
  for await (const part of readContent(contents[0], 1000)) parts.push(part);
  expect(parts.map((part) => part.length)).toEqual([1000, 1000, 500]);
  expect(Buffer.concat(parts)).toEqual(bytes[0]);
});

test("an unexpected hash is reported with both", () => {
  const upload = { content: { file: "/app", size: 1 }, sha256: "aa" };
  expect(() => checkDigest(upload, { sha256: "bb", length: 1 })).toThrow(
    '"/app" has the SHA-256 bb, but aa was expected',
  );
});
