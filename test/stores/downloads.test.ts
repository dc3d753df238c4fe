import { execFileSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { MINIO } from "../support/s3-others.ts";
import { once, Site, SWAP, team } from "../support/site.ts";
import { GIT_FILE, type Place, S3 } from "../support/stores.ts";

async function started({ store, env }: Place) {
  const ws = await new Site(env).configure((config) => {
    const settings = { store, downloads: "stable/", downloads_html: true };
    Object.assign(config, { ...settings, delegations: [team("app"), team("stable")] });
  });
  await ws.job("init", {});
  const sign = (release: string, names: string[]) => {
    for (const name of names) ws.write(`${release}/${name}`, release);
    return ws.job("sign", { files: [release], prefix: "app/{release}", release });
  };
  const promote = (release: string, hooks = {}, events = []) =>
    ws.job("promote", { release, paths: "app/", to: "stable/app", roll_back: true }, { ...hooks, events });
  return { ws, sign, promote };
}

async function served({ url }: Place, name: string) {
  const reply = await fetch(`${url}/downloads/stable/app/${name}`);
  const [type, cache] = ["content-type", "cache-control"].map((header) => reply.headers.get(header));
  return { body: reply.ok ? await reply.text() : undefined, type, cache };
}
const bodies = (place: Place, ...names: string[]) =>
  Promise.all(names.map(async (name) => (await served(place, name)).body));

describe.each([S3, MINIO, GIT_FILE])("on $name", ({ available, create }) => {
  test.skipIf(!available)("downloads follow a channel, and refresh mends them", async () => {
    const place = await create();
    const { ws, sign, promote } = await started(place);
    await sign("v1", ["a b+c.txt", "old", "simple/index.html"]);
    await sign("v2", ["a b+c.txt", "new"]);
    const names = ["a%20b%2Bc.txt", "old", "new", "simple/index.html"];
    expect(await promote("v1")).not.toHaveProperty("problems");
    expect(await promote("v2")).not.toHaveProperty("problems");
    expect(await bodies(place, ...names)).toEqual(["v2", undefined, "v2", undefined]);
    await ws.job("revoke", { release: "v2", roll_back: true });
    const store = await place.open();
    await store.remove(["downloads/stable/app/old"]);
    await store.commit("Lose a download");
    expect((await ws.job("status", {})).problems.join()).toContain("downloads/stable/app/old");
    expect((await ws.job("refresh", {})).problems).toEqual([]);
    expect(await bodies(place, ...names)).toEqual(["v1", "v1", undefined, "v1"]);
    expect((await ws.job("status", { deep: true })).problems).toEqual([]);
  });
});

test.skipIf(!S3.available)(
  "S3 gives downloads their types and a short life, and targets no type that runs",
  async () => {
    const place = await S3.create();
    const { sign, promote } = await started(place);
    await sign("v1", ["a.tar.gz", "InRelease", "index.html", "feed.xml"]);
    const events = [];
    await promote("v1", {}, events);
    expect(
      await Promise.all(["a.tar.gz", "InRelease", "index.html", "feed.xml"].map((name) => served(place, name))),
    ).toEqual([
      { body: "v1", type: "application/gzip", cache: "max-age=60" },
      { body: "v1", type: "text/plain; charset=utf-8", cache: "no-cache" },
      { body: "v1", type: "text/html; charset=utf-8", cache: "no-cache" },
      { body: "v1", type: "application/octet-stream", cache: "max-age=60" },
    ]);
    const page = (await (await place.open()).list("targets/stable/")).find(({ path }) => path.endsWith(".html"));
    expect((await fetch(`${place.url}/${page?.path}`)).headers.get("content-type")).toBe("application/octet-stream");
    // versitygw keeps objects as files.
    expect(events.map(({ message }) => message).join()).toContain("holds no page under a folder's own name");
  },
);

test.skipIf(!MINIO.available)("a bucket serves a folder's index.html under the folder's own name", async () => {
  const place = await MINIO.create();
  const { sign, promote } = await started(place);
  await sign("v1", ["index.html", "a/index.html"]);
  await sign("v2", ["index.html", "a/other"]);
  await promote("v1");
  expect(await served(place, "a/")).toEqual({ body: "v1", type: "text/html; charset=utf-8", cache: "no-cache" });
  await promote("v2");
  expect(await bodies(place, "", "a/", "a/other")).toEqual(["v2", undefined, "v2"]);
});

test.skipIf(!GIT_FILE.available)("git has a change and its downloads in one commit, or neither", async () => {
  const place = await GIT_FILE.create();
  const git = (...args: string[]) => execFileSync("git", ["-C", place.repository, ...args], { encoding: "utf8" });
  const { ws, sign, promote } = await started(place);
  await sign("v1", ["tool"]);
  await sign("v2", ["tool/a"]);
  await promote("v1");
  await promote("v2");
  const changed = git("show", "--name-only", "--no-renames", "--format=", "gh-pages");
  expect(changed).toMatch(/downloads\/stable\/app\/tool\n.*downloads\/stable\/app\/tool\/a\n.*timestamp\.json/s);
  expect(git("show", "gh-pages:tuf/downloads/.gitattributes")).toContain("-text");

  // Another job pushes first, and the second attempt is refused.
  await sign("v3", ["third"]);
  const overtaken = once(SWAP, () => sign("v4", ["fourth"]).then(() => promote("v4")));
  const refused = ws.job("promote", { release: "v3", paths: "app/", to: "stable/app" }, overtaken);
  await expect(refused).rejects.toThrow(/newer/);
  const head = git("rev-parse", "gh-pages");
  await ws.job("refresh", {});
  expect(git("rev-parse", "gh-pages")).toBe(head);
  expect(await bodies(place, "third", "fourth")).toEqual([undefined, "v4"]);
});

test.skipIf(!GIT_FILE.available)("git forgets the downloads of an attempt whose push was lost", async () => {
  const store = await (await GIT_FILE.create()).open();
  await store.create("targets/a", Buffer.from("a"));
  await store.copy("targets/a", "downloads/a");
  await store.begin();
  expect(await store.stat("downloads/a")).toBeUndefined();
});
