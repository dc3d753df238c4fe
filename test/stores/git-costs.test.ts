// A job on a git store fetches what it reads, and not the branch.
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { run } from "../../core/library.ts";
import { workspace } from "../support/cli.ts";
import { GIT_TOKEN, git } from "../support/git.ts";
import { fetchedDuring } from "../support/git-traffic.ts";
import { GIT_HTTP, gitHttpPlace } from "../support/stores.ts";
import { hashAt, put, sha256, textAt } from "./writes.ts";

const TIMESTAMP = "metadata/timestamp.json";
const releases = (count: number, folder = "targets/app") =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`${folder}/v${index}/file`, randomBytes(2000)]));

describe.skipIf(!GIT_HTTP.available)("a git store", () => {
  it("is watched without fetching an object, until the branch moves or the cache is damaged", async () => {
    const { store, proxy } = await gitHttpPlace();
    const ws = workspace();
    const [settings, host] = [
      { store, git: { token: GIT_TOKEN } },
      { cwd: ws.dir, env: ws.env },
    ];
    const sign = (release: string) => run("sign", { ...settings, files: [ws.write(release, release)], release }, host);
    const names = async () => (await run("releases", settings, host)).releases.map(({ release }) => release);
    const watch = async () => [await names(), await run("pending", settings, host), await run("state", settings, host)];
    await run("init", settings, host);
    await sign("v1");
    const seen = await watch();
    expect(await fetchedDuring(proxy, async () => expect(await watch()).toEqual(seen))).toMatchObject({ packs: 0 });

    await sign("v2");
    expect(await names()).toEqual(["v1", "v2"]);
    const folder = join(ws.home, ".cache/tufseal/git");
    const file = join(folder, readdirSync(folder)[0]);
    const saved = JSON.parse(readFileSync(file, "utf8"));
    for (const id of Object.keys(saved.objects)) if (id !== saved.commit) saved.objects[id] = btoa("damaged");
    writeFileSync(file, JSON.stringify(saved));
    expect(await names()).toEqual(["v1", "v2"]);
  });

  it("is written without fetching other releases, even after a lost race in a folder that it lacks", async () => {
    const { open, proxy, repository } = await gitHttpPlace();
    const [store, other] = [await open(), await open()];
    await put(other, { [TIMESTAMP]: "one", ...releases(40), ...releases(40, "targets/web") });
    const fetched = await fetchedDuring(proxy, () => put(store, { [TIMESTAMP]: "two", "targets/app/new/file": "a" }));
    expect(fetched.objects).toBeLessThan(12);

    await put(other, { [TIMESTAMP]: "three", "targets/web/new/file": "b" });
    await put(store, { [TIMESTAMP]: "four", "targets/app/newer/file": "c" });
    expect(await textAt(store, "targets/web/new/file")).toBe("b");
    expect((await git(repository, "ls-tree", "-r", "gh-pages", "tuf/targets")).split("\n")).toHaveLength(84);
  });

  it("is fetched whole by a job that reads many files in turn", async () => {
    const { open, proxy } = await gitHttpPlace();
    const files = releases(30);
    await put(await open(), files);
    const store = await open();
    const { packs } = await fetchedDuring(proxy, async () => {
      for (const [path, bytes] of Object.entries(files)) expect(await hashAt(store, path)).toBe(sha256(bytes));
    });
    expect(packs).toBeLessThan(15);
  });

  it.each([
    ["no filter", "uploadpack.allowFilter"],
    ["no filter on folders", "uploadpackfilter.tree.allow"],
  ])("works on a server that allows %s", async (_name, setting) => {
    const { open, repository } = await gitHttpPlace();
    await git(repository, "config", setting, "false");
    const large = randomBytes(200_000);
    await put(await open(), { [TIMESTAMP]: "one", "targets/a/large": large });
    const store = await open();
    await put(store, { [TIMESTAMP]: "two" });
    expect(await hashAt(store, "targets/a/large")).toBe(sha256(large));
  });
});
