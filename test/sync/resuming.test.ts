import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { serveFolder } from "../support/file-server.ts";
import { secretOf, startS3, versitygw } from "../support/s3.ts";
import { channel, Machine } from "./channel.ts";

const CONTENT = randomBytes(1_500_000).toString("hex");
let publisher: Awaited<ReturnType<typeof channel>>;

beforeAll(async () => {
  publisher = await channel();
  await publisher.ship("v1", { large: CONTENT, twin: CONTENT });
});

/** Sends the file from behind a redirect, and breaks off after `most` bytes. `starts` has the first byte of each request. */
async function flakyServer(most: number, { ranges = true } = {}) {
  const faults = { most, starts: [] as number[] };
  const server = await serveFolder(publisher.ws.path("repository"), {
    intercept(path, response) {
      if (!path.startsWith("targets/")) return false;
      return Boolean(response.writeHead(302, { location: `${cdn.url}/${path}` }).end());
    },
  });
  const cdn = await serveFolder(publisher.ws.path("repository"), {
    intercept(path, response, request) {
      const start = ranges ? Number(/\d+/.exec(request.headers.range ?? "0")) : 0;
      faults.starts.push(start);
      const rest = readFileSync(publisher.ws.path("repository", path)).subarray(start);
      const range = start > 0 && { "content-range": `bytes ${start}-${CONTENT.length - 1}/${CONTENT.length}` };
      response.writeHead(range ? 206 : 200, { "content-length": rest.length, ...range });
      if (rest.length <= faults.most) response.end(rest);
      else response.write(rest.subarray(0, faults.most), () => setTimeout(() => response.destroy(), 100));
      return true;
    },
  });
  onTestFinished(server.close);
  onTestFinished(cdn.close);
  return { faults, request: { ...publisher.first, store: server.url } };
}

test("a broken download goes on where it stopped, in the same run and in the next", async () => {
  const [{ faults, request }, machine] = [await flakyServer(450_000), new Machine()];
  await expect(machine.sync(request)).rejects.toMatchObject({ code: "store" });
  expect(machine.files()).toBeUndefined();
  await machine.sync();
  expect(faults.starts).toEqual([0, 1, 2, 3, 4, 5, 6].map((count) => count * 450_000));
  expect(machine.files()).toEqual({ large: CONTENT, twin: CONTENT });
  expect(readdirSync(machine.path("app/.tufseal/downloads"))).toEqual([]);
});

test.each([
  ["a part that was damaged", true, "x".repeat(100), [100, 0]],
  ["a part that is too long", true, `${CONTENT}x`, [0]],
  ["a server that knows no ranges", false, CONTENT.slice(0, 100), [0]],
  ["a part that is whole", true, CONTENT, []],
])("with %s, the right bytes arrive", async (_, ranges, part, starts) => {
  const [{ faults, request }, machine] = [await flakyServer(Infinity, { ranges }), new Machine()];
  const [{ hashes }] = (await publisher.ws.job("list", {})).targets;
  machine.write(`app/.tufseal/downloads/${hashes.sha256}`, part);
  await machine.sync(request);
  expect([machine.files(), faults.starts]).toEqual([{ large: CONTENT, twin: CONTENT }, starts]);
});

test("bytes that are not the signed ones are refused, and are not kept", async () => {
  const server = await serveFolder(publisher.ws.path("repository"), {
    intercept: (path, response) => path.startsWith("targets/") && Boolean(response.end("x".repeat(CONTENT.length))),
  });
  onTestFinished(server.close);
  const machine = new Machine();
  await expect(machine.sync({ ...publisher.first, store: server.url })).rejects.toMatchObject({ code: "mismatch" });
  expect([machine.files(), machine.files("app/.tufseal/downloads")]).toEqual([undefined, {}]);
  await machine.sync({ mirrors: [publisher.first.store] });
  expect(machine.files().large).toBe(CONTENT);
});

test("a download that is killed while it stalls keeps what has arrived", async () => {
  const stalling = await serveFolder(publisher.ws.path("repository"), {
    intercept(path, response) {
      if (path.startsWith("targets/"))
        response.writeHead(200, { "content-length": CONTENT.length }).write(CONTENT.slice(0, 1000));
      return path.startsWith("targets/");
    },
  });
  onTestFinished(stalling.close);
  const [{ faults, request }, machine] = [await flakyServer(Infinity), new Machine()];
  const { child, done } = machine.start(["sync", "app", "--store", stalling.url, "--root", request.trust.root]);
  await vi.waitUntil(() => Object.values(machine.files("app/.tufseal/downloads") ?? {})[0]?.length === 1000, 30_000);
  child.kill("SIGKILL");
  await done;
  await machine.sync(request);
  expect([faults.starts, machine.files().large === CONTENT]).toEqual([[1000], true]);
});

test.skipIf(!versitygw)("a download from a bucket resumes too", async () => {
  const [server, machine] = [await startS3(), new Machine()];
  onTestFinished(server.close);
  const store = `s3://${await server.newBucket()}/tuf`;
  const s3 = { endpoint: server.endpoint, access_key_id: "admin", secret_access_key: secretOf("admin") };
  await machine.call("clone", { store: publisher.first.store, trust: publisher.first.trust, dest: store, dest_s3: s3 });
  const [{ hashes }] = (await publisher.ws.job("list", {})).targets;
  // The stored copies lose what the machine has, so only a download of the rest can succeed.
  const stored = readdirSync(server.folder, { recursive: true }).filter((name) => name.includes(hashes.sha256));
  for (const name of stored) writeFileSync(`${server.folder}/${name}`, "x".repeat(100), { flag: "r+" });
  machine.write(`app/.tufseal/downloads/${hashes.sha256}`, CONTENT.slice(0, 100));
  await machine.sync({ ...publisher.first, store, s3 });
  expect([stored.length > 0, machine.files().large === CONTENT]).toEqual([true, true]);
});
