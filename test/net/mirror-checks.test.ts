// `status --url` and `refresh --url`.
import { cpSync, rmSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { run } from "../../core/index.ts";
import { runAction } from "../support/action.ts";
import { serveFolder } from "../support/file-server.ts";
import { daysFromNow, type Site, site, team } from "../support/site.ts";

const hours = (count: number) => ({ now: daysFromNow(count / 24) });
const release = (s: Site, name: string, content = name, more = {}) => ({
  files: [s.write(`build/${content.slice(0, 9)}/tool`, content)],
  prefix: "app/{release}",
  release: name,
  ...more,
});

/** A repository with one release, and a server with a copy of it. */
async function mirrored(options = {}) {
  const s = await site([team("app"), team("docs")]);
  await s.job("sign", release(s, "v1"));
  const copy = () => cpSync(s.path("repository"), s.path("served"), { recursive: true });
  copy();
  const server = await serveFolder(s.path("served"), options);
  onTestFinished(server.close);
  const check = async (how = {}, input = {}) => {
    const { mirrors, problems } = await s.job("status", { url: server.url, ...input }, how);
    return { ...mirrors[0], problems };
  };
  const signThere = (name: string) =>
    run("sign", { ...release(s, name, "forged"), store: "served", cache: "none" }, { cwd: s.dir });
  const fileOf = (name: string) =>
    `served/targets/${Object.keys(s.tree("served/targets")).find((one) => one.includes(name))}`;
  return { s, url: server.url, copy, check, signThere, fileOf };
}

test("a URL is stale once the first change that it lacks is older than the lag, however busy the store is", async () => {
  const { s, check, copy } = await mirrored();
  expect(await check()).toMatchObject({ state: "current", problems: [] });
  await s.job("sign", release(s, "v2"));
  const events = [];
  expect(await check({ events })).toMatchObject({ state: "behind", problems: [] });
  expect(events).toMatchObject([{ type: "warning", message: expect.stringContaining("catching up") }]);
  await s.job("sign", release(s, "v3"), hours(2));
  expect(await check(hours(2))).toMatchObject({ state: "stale", problems: [expect.stringContaining("is stale")] });
  expect(await check(hours(2), { url_lag: "3h" })).toMatchObject({ state: "behind", problems: [] });
  copy();
  expect((await check(hours(2))).state).toBe("current");
});

test("a URL that serves what the store never had fails at once, also when the store has overtaken it", async () => {
  const { s, url, check, signThere } = await mirrored();
  await signThere("v2");
  expect((await check()).state).toBe("ahead");
  expect((await s.job("refresh", { url })).problems).toEqual([expect.stringContaining(`${url} is ahead`)]);
  for (const name of ["one", "two", "three"]) {
    await s.job("sign", s.file(`docs/${name}`));
    expect(await check()).toMatchObject({ state: "different", problems: [expect.stringContaining("store's history")] });
  }
  await s.job("gc", { grace: "1s" }, hours(1));
  expect((await check()).state).toBe("different");
});

test("a URL that shows what was published during the check is current", async () => {
  const s = await site([team("app")]);
  const server = await serveFolder(s.path("repository"));
  onTestFinished(server.close);
  expect(await s.job("refresh", { url: server.url }, hours(30))).toMatchObject({ outcome: "published", problems: [] });
});

test("a URL fails without a role's file, or without the bytes of any project's latest release", async () => {
  const { s, check, copy, fileOf } = await mirrored();
  await s.job("sign", release(s, "v2", "large".repeat(20_000)));
  await s.job("sign", { ...s.file("docs/page"), release: "d1" });
  await s.job("sign", { ...s.file("docs/elsewhere"), release: "d1", upload: false });
  copy();
  rmSync(s.path(fileOf("v1")));
  expect((await check()).state).toBe("current");
  s.write(fileOf("v2"), "LARGE".repeat(20_000));
  expect((await check({}, { deep: true })).state).toBe("incomplete");
  rmSync(s.path(fileOf("v2")));
  s.write(fileOf("page"), "other");
  expect((await check()).problems).toEqual([expect.stringMatching(/is incomplete.*docs\/page.*app\/v2\/tool/)]);
  copy();
  rmSync(s.path(`served/metadata/${s.live("docs").signed.version}.docs.json`));
  expect((await check()).message).toContain('metadata of role "docs"');
});

test("a URL that cannot be read fails status at once, and refresh unless the repository is new", async () => {
  const { s, url, check } = await mirrored({ intercept: (_, response) => !!response.writeHead(404).end() });
  expect((await check()).state).toBe("unreadable");
  expect((await s.job("refresh", { url })).problems).toEqual([]);
  await s.job("sign", release(s, "v2"), hours(2));
  expect((await s.job("refresh", { url }, hours(2))).problems).toEqual([expect.stringContaining("cannot read")]);
});

test("the command and the Action check several URLs with no key, and only the store's host gets its token", async () => {
  const tokens = [];
  const { s, url, signThere } = await mirrored({
    intercept: (_, __, { headers }) => void tokens.push(headers.authorization),
  });
  const store = await serveFolder(s.path("repository"));
  onTestFinished(store.close);
  await signThere("v2");
  rmSync(s.path("keys"), { recursive: true });
  s.env.TUFSEAL_HTTP_TOKEN = "only-for-the-store";
  const root = s.path("repository/metadata/1.root.json");
  const flags = ["--no-config", "--store", store.url, "--root", root, "--url", url, "--url", store.url];
  expect(await s.run(["status", ...flags])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(`${url}: ahead\n  ${store.url}: current`),
  });
  expect(new Set(tokens)).toEqual(new Set([undefined]));
  const inputs = { command: "status", config: "none", store: store.url, trust: `root: ${root}` };
  const step = await runAction(s, { ...inputs, url: `${store.url}\n${url}` });
  expect([step.code, step.errors]).toEqual([1, [expect.stringContaining(`${url} is ahead`)]]);
});
