// `clone --path` and `as_of`.
import { cpSync } from "node:fs";
import { expect, test } from "vitest";
import { inputSchemas, run } from "../../core/index.ts";
import { runAction } from "../support/action.ts";
import { resource } from "../support/resource.ts";
import { daysFromNow, Site, site, team } from "../support/site.ts";

const at =
  (s: Site, store: string, now?: Date, events = []) =>
  (name, input = {}) =>
    run(
      name,
      { store, cache: "none", ...input },
      { cwd: s.dir, now: () => now ?? new Date(), emit: (one) => events.push(one) },
    );
const filesIn = (s: Site, store: string) =>
  Object.keys(s.tree(`${store}/targets`))
    .map((path) => path.replace(/[0-9a-f]{64}\./, ""))
    .sort();

async function twoProjects() {
  const s = await site([team("app"), team("docs")]);
  for (const name of ["app/one", "docs/page"]) await s.job("sign", s.file(name));
  return s;
}

test("a partial clone has every role and its paths' files, which status, get and later clones know", async () => {
  const s = await twoProjects();
  const there = at(s, "drive");
  expect(await s.job("clone", { dest: "drive", paths: "app/**" })).toMatchObject({ paths: ["app/**"] });
  expect(filesIn(s, "drive")).toEqual(["app/one"]);
  expect((await there("list")).targets).toHaveLength(2);
  expect(await there("status", { deep: true })).toMatchObject({ paths: ["app/**"], artifacts: 1, problems: [] });
  expect((await s.job("status", { url: "./drive" })).mirrors).toMatchObject([{ state: "current", paths: ["app/**"] }]);
  await expect(there("get", { targets: "docs/page" })).rejects.toThrow(
    'partial clone, with the files of "app/**" only',
  );

  for (const name of ["app/two", "docs/more"]) await s.job("sign", s.file(name));
  await s.job("clone", { dest: "drive" });
  await there("clone", { dest: "inside" });
  for (const store of ["drive", "inside"]) expect(filesIn(s, store)).toEqual(["app/one", "app/two"]);
  await expect(there("clone", { dest: "inside", paths: "**" })).rejects.toThrow("partial clone");
  expect((await s.job("clone", { dest: "drive" })).sent).toBe(0);

  await expect(there("clone", { dest: "moved", move: true })).rejects.toThrow("partial clone");
  await expect(s.job("clone", { dest: "moved", move: true, paths: "app/**" })).rejects.toThrow("no effect on a move");

  await s.job("clone", { dest: "drive", paths: "**" });
  expect(await there("status", { deep: true })).toMatchObject({ paths: undefined, artifacts: 4, problems: [] });
});

test("gc in a partial clone removes the files outside its paths, which no original can be made to do", async () => {
  const s = await twoProjects();
  await s.job("clone", { dest: "drive" });
  await expect(at(s, "drive")("clone", { dest: "repository", paths: "app/**" })).rejects.toThrow("is not a clone");
  await s.job("clone", { dest: "drive", paths: "app/**" });
  const later = at(s, "drive", daysFromNow(1.5));
  await later("gc", { artifacts: true, grace: "1h" });
  expect(filesIn(s, "drive")).toEqual(["app/one"]);
  expect(await later("status", { deep: true })).toMatchObject({ paths: ["app/**"], problems: [] });
});

test("a revocation reaches a partial clone whose paths match nothing any more", async () => {
  const s = await twoProjects();
  await s.job("clone", { dest: "drive", paths: "app/**" });
  await s.job("revoke", { targets: "app/one" });
  const events = [];
  await s.job("clone", { dest: "drive" }, { events });
  expect(events).toContainEqual({ type: "warning", message: 'no stored target matches "app/**"' });
  await expect(at(s, "drive")("get", { targets: "app/one" })).rejects.toThrow("revoked");
});

test("as_of lets each read command use an expired copy, and says so", async () => {
  const s = await twoProjects();
  const reads = {
    list: {},
    releases: {},
    get: { targets: "app/one" },
    verify: { files: s.file("app/one").files },
    pin: {},
    sync: { dir: "installed", paths: "app/**" },
    clone: { dest: "inside" },
  };
  const as_of = new Date().toISOString().slice(0, 10);
  for (const [name, input] of Object.entries(reads)) {
    const events = [];
    const later = at(s, "repository", daysFromNow(40), events);
    await expect(later(name, input), name).rejects.toMatchObject({ code: "expired" });
    await later(name, { ...input, as_of });
    expect(events[0]).toEqual({ type: "warning", message: expect.stringContaining(`as of ${as_of}T00:00:00Z`) });
  }
  const later = at(s, "repository", daysFromNow(40));
  expect((await later("status", { as_of })).problems).toEqual([]);
  await expect(later("list", { as_of: "30d" })).rejects.toMatchObject({ code: "expired" });
  await expect(later("list", { as_of: "2030-02-30" })).rejects.toThrow("must be a time");
  const hidden = run("list", { cache: "none" }, { cwd: s.dir, now: () => daysFromNow(40), asOf: new Date() });
  await expect(hidden).rejects.toMatchObject({ code: "expired" });
});

test("as_of reaches neither behind the cache nor behind the copy's own timestamp", async () => {
  const s = await site([team("app"), team("docs", { expires: "5d" })]);
  cpSync(s.path("repository"), s.path("drive"), { recursive: true });
  const old = s.read("drive/metadata/timestamp.json");
  await s.job("sign", s.file("app/one"), { now: daysFromNow(10) });
  await s.job("clone", { dest: "drive" }, { now: daysFromNow(10) });
  const list = (paths: string) => at(s, "drive", daysFromNow(40))("list", { paths, as_of: "40d", cache: "seen" });
  expect((await list("app/**")).targets).toHaveLength(1);
  await expect(list("docs/**")).rejects.toThrow("role docs expired");
  s.write("drive/metadata/timestamp.json", old);
  await expect(list("app/**")).rejects.toMatchObject({ code: "rollback" });
});

test("every door takes as_of for reading, and none for signing", async () => {
  const takers = Object.entries(inputSchemas).flatMap(([name, { shape }]) => ("as_of" in shape ? name : []));
  const reading = "clone get list log pending pin releases resolve state status sync verify".split(" ");
  expect(takers.sort()).toEqual(reading.filter((name) => name in inputSchemas));

  const s = await new Site().configure((config) => config.delegations.push(team("app")));
  await s.job("init", {}, { now: daysFromNow(-10) });
  await s.job("sign", { ...s.file("app/one"), release: "v1" }, { now: daysFromNow(-10) });
  expect((await s.run(["list"])).stderr).toContain("expired");
  expect((await s.ok(["list", "--as-of", "10d"])).stderr).toContain("judged as of");
  expect((await s.run(["refresh", "--as-of", "10d"])).code).toBe(2);

  const step = await runAction(s, { command: "get", targets: "app/one", as_of: "10d" });
  expect([step.code, step.warnings]).toEqual([0, [expect.stringContaining("judged as of")]]);
  expect((await runAction(s, { command: "refresh", as_of: "10d" })).errors[0]).toContain("not an input of refresh");

  const trust = { root: s.read("repository/metadata/1.root.json") };
  const carried = resource(s, { store: s.path("repository"), trust, as_of: "10d" });
  expect((await carried.get((await carried.check())[0])).read("one")).toBe("app/one");
  expect(await carried.fails("out", { params: { refresh: true } })).toContain("only for reading");
});
