import { createHash } from "node:crypto";
import { statSync } from "node:fs";
import { expect } from "vitest";
import type { Store, Upload } from "../../core/stores/store.ts";
import { workspace } from "../support/cli.ts";

export const bytes = (text: string) => Buffer.from(text);
export const sha256 = (content: Uint8Array | string) => createHash("sha256").update(content).digest("hex");
export const quietly = () => {};

export function artifact(name: string, content: Uint8Array | string) {
  const file = workspace().write("artifact", content);
  const pathFor = (hash: string) => `targets/${name.replace(/[^/]*$/, (base) => `${hash}.${base}`)}`;
  const upload: Upload = { content: { file, size: statSync(file).size }, pathFor };
  return { ...upload, file, path: pathFor(sha256(content)) };
}

/** Writes files over whatever is there, and commits. */
export async function put(store: Store, files: Record<string, string | Buffer>) {
  await store.begin();
  for (const [path, content] of Object.entries(files))
    expect(await store.swap(path, Buffer.from(content), (await store.read(path, 1 << 26))?.tag)).toBe(true);
  expect(await store.commit("Put files")).toBe(true);
}

export async function textAt(store: Store, path: string) {
  return (await store.read(path, 1 << 20))?.bytes.toString();
}

export function hashAt(store: Store, path: string) {
  return store.download(path, async (chunks) => {
    const hash = createHash("sha256");
    for await (const chunk of chunks) hash.update(chunk);
    return hash.digest("hex");
  });
}

export async function pathsIn(store: Store, folder: string) {
  return (await store.list(folder)).map(({ path }) => path).sort();
}

export const refusal = (code: string, message: RegExp) => ({ code, message: expect.stringMatching(message) });
