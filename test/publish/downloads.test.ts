import { rmSync, statSync, utimesSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { Killed, key, killedAt, once, type Site, SWAP, site, team } from "../support/site.ts";

const TEAMS = [team("app"), team("stable")];
const withDownloads = (settings = {}, teams = TEAMS) =>
  site(teams, (config) => Object.assign(config, { downloads: ["stable/**"] }, settings));
const set = (ws: Site, settings: object) => ws.configure((config) => Object.assign(config, settings));

/** Each file holds its release's name, so all versions of a file have one size. */
function sign(ws: Site, release: string, names = ["tool"], more = {}, hooks = {}) {
  for (const name of names) ws.write(`build/${release}/${name}`, release);
  return ws.job("sign", { files: [`build/${release}`], prefix: "app/{release}", release, ...more }, hooks);
}
const promote = (ws: Site, release: string, more = {}, hooks = {}) =>
  ws.job("promote", { release, paths: ["app/**"], to: "stable/app", ...more }, hooks);

function downloads(ws: Site, store = "repository"): Record<string, string> {
  const folder = `${store}/downloads`;
  const names = ws.exists(folder) ? Object.keys(ws.tree(folder)) : [];
  return Object.fromEntries(names.map((name) => [name, ws.read(`${folder}/${name}`)]));
}
const problems = async (ws: Site, deep = false) => (await ws.job("status", { deep })).problems.join("\n");
const DOWNLOAD = /^copy .* downloads\//;

/** `stable/app` holds v1, and v2 is signed. */
async function shipping(settings = {}, teams = TEAMS) {
  const ws = await withDownloads(settings, teams);
  await sign(ws, "v1", ["tool", "old"]);
  await sign(ws, "v2", ["tool", "new"]);
  await promote(ws, "v1");
  return ws;
}
const V1 = { "stable/app/old": "v1", "stable/app/tool": "v1" };
const V2 = { "stable/app/new": "v2", "stable/app/tool": "v2" };

describe("downloads follow", () => {
  test("a promotion, a roll-back and a revocation, in jobs that do not have the setting", async () => {
    const ws = await shipping();
    await set(ws, { downloads: undefined });
    expect(downloads(ws)).toEqual(V1);
    await promote(ws, "v2");
    expect(downloads(ws)).toEqual(V2);
    await ws.job("revoke", { release: "v2", roll_back: true });
    expect(downloads(ws)).toEqual(V1);
    await ws.job("revoke", { release: "v1" });
    expect(downloads(ws)).toEqual({});
  });

  test("a replacement and pruning", async () => {
    const ws = await withDownloads({ downloads: "app/" });
    await sign(ws, "v1");
    await ws.job("sign", { ...ws.file("app/v1/tool", "V1"), release: "v1", replace: true });
    expect(downloads(ws)).toEqual({ "app/v1/tool": "V1" });
    await sign(ws, "v2", ["tool"], { keep: 1 });
    expect(downloads(ws)).toEqual({ "app/v2/tool": "v2" });
  });

  test("a name that changes between a file and a folder", async () => {
    const ws = await shipping();
    await sign(ws, "v3", ["tool/a/b"]);
    await promote(ws, "v3");
    expect(downloads(ws)).toEqual({ "stable/app/tool/a/b": "v3" });
    await promote(ws, "v1", { roll_back: true });
    expect(downloads(ws)).toEqual(V1);
  });

  test("a recovery, and a role that is emptied", async () => {
    const ws = await shipping();
    const snapshot = String(ws.live("snapshot").signed.version);
    await promote(ws, "v2");
    await ws.job("recover", { snapshot, yes: true });
    expect(downloads(ws)).toEqual(V1);
    await ws.configure((config) => Object.assign(config.delegations[1], { keys: [key("other")] }));
    await ws.job("apply", { empty: ["stable"], yes: true });
    expect(downloads(ws)).toEqual({});
  });

  test("into a clone, also after a revocation", async () => {
    const ws = await shipping();
    await promote(ws, "v2");
    await ws.job("clone", { dest: "copy" });
    expect(downloads(ws, "copy")).toEqual(V2);
    await ws.job("revoke", { release: "v2", roll_back: true });
    await ws.job("clone", { dest: "copy" });
    expect(downloads(ws, "copy")).toEqual(V1);
    await ws.job("clone", { dest: "part", paths: "**/tool" });
    expect(downloads(ws, "part")).toEqual({ "stable/app/tool": "v1" });
    await ws.ok(["status", "--store", "part", "--deep"]);
  });

  test("into a clone that has missed a change of patterns, which a recovery forgot", async () => {
    const ws = await shipping({ downloads: ["**"] });
    await ws.job("clone", { dest: "copy" });
    await set(ws, { downloads: ["stable/**"] });
    await ws.job("revoke", { release: "v2" });
    const snapshot = String(ws.live("snapshot").signed.version);
    rmSync(ws.path("repository/metadata/timestamp.json"));
    await ws.job("recover", { snapshot, yes: true });
    await ws.job("clone", { dest: "copy" });
    expect(downloads(ws, "copy")).toEqual(V1);
  });
});

describe("nothing is served early", () => {
  test("of a draft, a dry run or a pending change", async () => {
    const ws = await withDownloads({ downloads: "**" });
    await sign(ws, "v1", ["tool"], { draft: true });
    await sign(ws, "v2", ["tool"], { dry_run: true });
    await sign(ws, "v3", ["tool"], { keys: ["app"] });
    expect(downloads(ws)).toEqual({});
    await ws.job("refresh", {});
    await ws.job("publish", { release: "v1" });
    expect(downloads(ws)).toEqual({ "app/v1/tool": "v1", "app/v3/tool": "v3" });
  });

  test("of a job that dies before its swap, or loses it and is then refused", async () => {
    const ws = await shipping();
    await expect(promote(ws, "v2", {}, killedAt(SWAP))).rejects.toThrow(Killed);
    const revoking = once(SWAP, () => ws.job("revoke", { release: "v2" }));
    await expect(promote(ws, "v2", {}, revoking)).rejects.toThrow(/revoked/);
    expect(downloads(ws)).toEqual(V1);
  });

  test("of an artifact that has other bytes than were signed", async () => {
    const ws = await shipping({ downloads: undefined });
    const [tool] = Object.keys(ws.tree("repository/targets/stable")).filter((path) => path.endsWith(".tool"));
    ws.write(`repository/targets/stable/${tool}`, "v0");
    await set(ws, { downloads: "stable/**" });
    const result = await ws.run(["refresh"]);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('"downloads/stable/app/tool"') });
    expect(downloads(ws)).toEqual({ "stable/app/old": "v1" });
  });
});

describe("a job that is overtaken after its swap", () => {
  test.each([
    ["a roll-back", { roll_back: true }, V1],
    ["a revocation", {}, {}],
  ])("does not undo %s", async (_, flags, left) => {
    const ws = await shipping();
    const overtaken = once(/^copy .*downloads.*app\/tool$/, () => ws.job("revoke", { release: "v2", ...flags }));
    await promote(ws, "v2", {}, overtaken);
    expect(downloads(ws)).toEqual(left);
  });

  test("and then dies is found out by refresh, although the other job had checked the file", async () => {
    const ws = await shipping();
    const { before } = once(/^copy .*downloads.*app\/tool$/, async () => {
      await ws.job("revoke", { release: "v2", roll_back: true });
      await ws.job("refresh", {});
    });
    const after = killedAt(/^copy .*downloads.*app\/tool$/).before;
    const hooks = { before: (line: string) => (DOWNLOAD.test(line) ? before(line) : undefined), after };
    await expect(promote(ws, "v2", {}, hooks)).rejects.toThrow(Killed);
    expect(downloads(ws)["stable/app/tool"]).toBe("v2");
    await ws.job("refresh", {});
    expect(downloads(ws)).toEqual(V1);
  });
});

describe("what a job that died after its swap left undone", () => {
  test.each([
    ["the same job", (ws: Site) => promote(ws, "v2")],
    ["refresh", (ws: Site) => ws.job("refresh", {})],
    ["a refresh that renews", (ws: Site) => ws.job("refresh", { within: "40d" })],
    ["gc", (ws: Site) => ws.job("gc", { artifacts: true, grace: "0s" })],
  ])("fails status, and is finished by %s", async (_, finish) => {
    const ws = await shipping();
    await expect(promote(ws, "v2", {}, killedAt(DOWNLOAD))).rejects.toThrow(Killed);
    expect(await problems(ws)).toMatch(/other bytes: .*app\/tool.*\n.*should be gone: .*app\/old/);
    await finish(ws);
    expect(downloads(ws)).toEqual(V2);
    expect(await problems(ws, true)).toBe("");
  });

  test("is finished by the same revocation, which then has nothing to publish", async () => {
    const ws = await shipping();
    await promote(ws, "v2");
    const revoke = (hooks = {}) => ws.job("revoke", { release: "v2", roll_back: true }, hooks);
    await expect(revoke(killedAt(DOWNLOAD))).rejects.toThrow(Killed);
    expect(await revoke()).toMatchObject({ outcome: "unchanged" });
    expect(downloads(ws)).toEqual(V1);
  });
});

describe("an index", () => {
  const INDEXES = ["dists/s/main/Packages.gz", "dists/s/Release", "dists/s/InRelease"];

  test("changes after the files that it names are there, and before the old ones go", async () => {
    const ws = await withDownloads();
    for (const release of ["v1", "v2"]) await sign(ws, release, [...INDEXES, "a.list", `pool/${release}.deb`]);
    await promote(ws, "v1");
    const lines: string[] = [];
    await promote(
      ws,
      "v2",
      {},
      { after: (line: string) => lines.push(line.replace(/ .*downloads\/stable\/app\//, " ")) },
    );
    const copies = ["pool/v2.deb", "a.list", ...INDEXES].map((name) => `copy ${name}`);
    expect(lines.slice(lines.findIndex((line) => SWAP.test(line)) + 1)).toEqual([...copies, "remove"]);
  });

  test("stays as it is while one of those files cannot be written", async () => {
    const ws = await withDownloads();
    for (const release of ["v1", "v2"]) await sign(ws, release, [...INDEXES, `pool/${release}/a.deb`]);
    await promote(ws, "v1");
    ws.write("repository/downloads/stable/app/pool/v2", "the owner's file");
    expect((await promote(ws, "v2")).problems.join()).toMatch(/pool\/v2\/a.deb.*InRelease/);
    expect(downloads(ws)["stable/app/dists/s/InRelease"]).toBe("v1");
  });
});

describe("the setting", () => {
  test.each(["apply", "refresh"])(
    "is turned on, narrowed and turned off by %s, sparing the owner's files",
    async (job) => {
      const ws = await shipping({ downloads: undefined });
      const own = { "stable/app/notes": "mine", "app/v1/tool": "by hand" };
      for (const [name, content] of Object.entries(own)) ws.write(`repository/downloads/${name}`, content);
      for (const [patterns, wanted] of [
        ["stable/**", V1],
        ["stable/*/tool", { "stable/app/tool": "v1" }],
        ["none", {}],
      ] as const) {
        await set(ws, { downloads: patterns });
        expect((await ws.job("plan", {})).notes.join()).toContain("downloads/");
        expect(await ws.job(job, job === "apply" ? { yes: true } : {})).toMatchObject({ outcome: "published" });
        expect(downloads(ws)).toEqual({ ...own, ...wanted });
      }
      expect(await ws.job("apply", { yes: true })).toMatchObject({ outcome: "unchanged" });
    },
  );

  test("takes effect with the approval of a change of keys that it came with", async () => {
    const ws = await shipping({ downloads: undefined });
    await ws.configure((config) => {
      Object.assign(config, { downloads: "stable/" }).delegations.push(team("docs"));
    });
    const { pending } = await ws.job("apply", { yes: true, keys: ["targets", "docs"] });
    expect(downloads(ws)).toEqual({});
    await ws.job("approve", { expect: pending[0].digest, yes: true });
    expect(downloads(ws)).toEqual(V1);
  });

  test("copies pages only while the config consents, and never a web server's own files", async () => {
    const ws = await withDownloads({ downloads: "app/**" });
    const events = [];
    const files = ["index.html", "a.SVG", ".htaccess", "tool"].map((name) => ws.write(`build/${name}`, "v1"));
    await ws.job("sign", { files, prefix: "app" }, { events });
    expect(events.map(({ message }) => message).join()).toMatch(/no download of .*index.html.*downloads_html/);
    expect(Object.keys(downloads(ws))).toEqual(["app/tool"]);
    await set(ws, { downloads_html: true });
    await ws.job("apply", { yes: true });
    expect(Object.keys(downloads(ws))).toEqual(["app/a.SVG", "app/index.html", "app/tool"]);
    await set(ws, { downloads_html: undefined });
    await ws.job("apply", { yes: true });
    expect(Object.keys(downloads(ws))).toEqual(["app/tool"]);
  });

  test.each([
    [["[[:nothing:]]"], "usage"],
    [Array.from({ length: 500 }, (_, at) => `project-${at}/`), "limit"],
  ])("is refused before anything is published if no job could keep it", async (patterns, code) => {
    const ws = await withDownloads();
    await set(ws, { downloads: patterns });
    const before = ws.tree("repository/metadata");
    await expect(sign(ws, "v1")).rejects.toMatchObject({ code });
    expect(ws.tree("repository/metadata")).toEqual(before);
  });
});

test("refresh reads a download once, and again only with deep or after it has changed", async () => {
  const ws = await shipping();
  await ws.job("refresh", {});
  const record = ws.read("repository/metadata/downloads.checked");
  const lines: string[] = [];
  await ws.job("refresh", {}, { before: (line: string) => lines.push(line) });
  expect(lines).toEqual([]);
  const { mtime } = statSync(ws.path("repository/downloads/stable/app/tool"));
  utimesSync(ws.write("repository/downloads/stable/app/tool", "v0"), mtime, mtime);
  await ws.job("refresh", {});
  expect([downloads(ws)["stable/app/tool"], ws.read("repository/metadata/downloads.checked")]).toEqual(["v0", record]);
  expect(await problems(ws, true)).toContain("refresh --deep");
  await ws.job("refresh", { deep: true });
  expect(downloads(ws)).toEqual(V1);
});

test("refresh refuses deep where there is nothing to read", async () => {
  await expect((await site([])).job("refresh", { deep: true })).rejects.toMatchObject({ code: "usage" });
});

test("a role whose file is lost keeps its downloads", async () => {
  const ws = await shipping();
  rmSync(ws.path(`repository/metadata/${ws.live("stable").signed.version}.stable.json`));
  await ws.run(["refresh"]);
  expect(downloads(ws)).toEqual(V1);
});

test("destroy takes the downloads along with the artifacts, and leaves the owner's files", async () => {
  const ws = await shipping();
  ws.write("repository/downloads/stable/notes", "mine");
  await ws.job("destroy", { confirm: "repository", artifacts: true });
  expect(Object.keys(ws.tree("repository"))).toEqual(["downloads/stable/notes"]);
});
