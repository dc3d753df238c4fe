import { createHash } from "node:crypto";
import { truncateSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { run } from "../../core/index.ts";
import { cleanEnv, workspace } from "../support/cli.ts";
import { DIRECTORY, GIT_FILE, type Place, S3 } from "../support/stores.ts";
import { put, textAt } from "./writes.ts";

const STORED = `targets/${createHash("sha256").update("good").digest("hex")}.a.tgz`;

async function withRelease({ store, env }: Place) {
  const ws = workspace();
  const host = { cwd: ws.dir, env: { ...cleanEnv(ws.home), TMPDIR: ws.home, ...env } };
  await run("init", { store }, host);
  const sign = (release: string, more = {}) => run("sign", { files: "a.tgz", release, ...more }, host);
  ws.write("a.tgz", "good");
  await sign("v1");
  return { ws, sign };
}

for (const { name, available, create } of [DIRECTORY, S3, GIT_FILE]) {
  it.skipIf(!available)(
    `a file in ${name} that is damaged, with its size intact, is mended when it is signed again`,
    async () => {
      const place = await create();
      const { sign } = await withRelease(place);
      for (const more of [{}, {}, { release: "v3", upload: false }]) {
        await put(await place.open(), { [STORED]: "g00d" });
        await sign("v2", more);
        expect(await textAt(await place.open(), STORED)).toBe("good");
      }
    },
  );
}

describe.skipIf(!S3.available)("an intact file in S3", () => {
  const methods = (proxy) => proxy.seen.filter(({ url }) => url.includes("/targets/")).map(({ method }) => method);

  it("is known by its ETag, whether it was sent whole or in parts", async () => {
    const place = await S3.create();
    const { ws, sign } = await withRelease(place);
    truncateSync(ws.write("large.bin", ""), 65 * 2 ** 20);
    await sign("v1", { files: "large.bin" });
    place.proxy.seen.length = 0;
    await sign("v2", { files: ["a.tgz", "large.bin"] });
    expect(methods(place.proxy)).toEqual(["HEAD", "HEAD"]);
  });

  it("is downloaded, and not sent again, where the ETag is no MD5", async () => {
    const place = await S3.create();
    const { sign } = await withRelease(place);
    place.proxy.rule = async ({ method }, forward) => {
      const answer = await forward();
      return method === "HEAD" ? { ...answer, headers: { ...answer.headers, etag: '"encrypted"' } } : answer;
    };
    place.proxy.seen.length = 0;
    await sign("v2");
    expect(methods(place.proxy)).toEqual(["HEAD", "GET"]);
  });
});
