import { readdirSync, renameSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { git as runGit } from "../support/git.ts";
import { hang, loseReply, when } from "../support/store-proxy.ts";
import { gitFilePlace, gitHttpPlace, s3Place } from "../support/stores.ts";
import { initialised } from "../support/workspace.ts";
import { isWrite } from "./disturb.ts";
import { contentsOf, expectClearFailure, project, THREE_STORES } from "./project.ts";
import { artifact, pathsIn, put } from "./writes.ts";

const [, s3, git] = THREE_STORES;
const pathOf = (target: string) => artifact(target, target).path;

/** S3 and git date files to the second, so this is the least wait after which a file is older than now. */
const age = () => sleep(1100);
const COLLECT = ["gc", "--artifacts", "--grace", "0s"];

for (const { name, available, create } of THREE_STORES) {
  describe.skipIf(!available)(`a repository in ${name}`, () => {
    it("loses to gc only what is past the grace period and no longer referred to", async () => {
      const place = await create();
      const { ws, sign, seenByPython } = await project(place);
      await sign("app/kept");
      await sign("app/revoked");
      await ws.ok(["revoke", "app/revoked"]);
      await age();
      const before = await contentsOf(place, "metadata/", "targets/");
      expect(await ws.json(["gc", "--artifacts"])).toMatchObject({ removed: [] });
      const { removed } = await ws.json([...COLLECT, "--dry-run"]);
      const old = [1, 2, 3].flatMap((version) => [`metadata/${version}.app.json`, `metadata/${version}.snapshot.json`]);
      expect(removed).toEqual([...old, pathOf("app/revoked")]);
      expect(await contentsOf(place, "metadata/", "targets/")).toEqual(before);

      expect(await ws.json(COLLECT)).toMatchObject({ removed });
      const left = await contentsOf(place, "metadata/", "targets/", "pending/");
      expect(Object.keys(left).sort()).toEqual(
        Object.keys(before)
          .filter((path) => !removed.includes(path))
          .sort(),
      );
      expect(await seenByPython(["app/kept", "app/revoked"])).toEqual(["app/kept"]);
    });

    it("shows status --deep an altered and a missing artifact, gets the missing one back, and is emptied by destroy", async () => {
      const place = await create();
      const { ws, sign, seenByPython } = await project(place);
      await sign("app/altered");
      await sign("web/missing");
      expect(await ws.json(["status", "--deep"])).toMatchObject({ artifacts: 2, problems: [] });
      const store = await place.open();
      await put(store, { [pathOf("app/altered")]: "app/ALTERED", "other/index.html": "site" });
      await store.remove([pathOf("web/missing")]);
      await store.commit("Lose an artifact");
      const { code, stdout } = await ws.run(["status", "--deep", "--json"]);
      expect([code, ...JSON.parse(stdout).problems]).toEqual([
        1,
        ...["app/altered", "web/missing"].map((target) => expect.stringContaining(target)),
      ]);

      await sign("web/missing");
      expect(await seenByPython(["web/missing"])).toEqual(["web/missing"]);

      const mistyped = await ws.run(["destroy", "--confirm", "another"]);
      expectClearFailure(mistyped, /nothing was deleted/);
      expect(mistyped.stderr).toContain(`(--confirm ${place.store})`);
      await ws.ok(["destroy", "--confirm", place.store]);
      await store.begin();
      const left = await Promise.all(
        ["metadata/", "pending/", "targets/", "other/"].map((folder) => pathsIn(store, folder)),
      );
      expect(left.flat()).toEqual([pathOf("app/altered"), pathOf("web/missing"), "other/index.html"]);
    });
  });
}

// These watch or hold up a job's requests, so they need a server.
for (const [{ name, available }, create] of [
  [s3, s3Place],
  [git, gitHttpPlace],
] as const) {
  describe.skipIf(!available)(`the jobs that write to ${name}`, () => {
    it("renew what is due, and otherwise write nothing", async () => {
      const place = await create();
      const { ws, sign, seenByPython } = await project(place);
      await sign("app/a");
      place.proxy.seen.length = 0;
      expect(await ws.json(["refresh"])).toMatchObject({ outcome: "unchanged" });
      expect(place.proxy.seen.filter(isWrite)).toEqual([]);
      const { roles } = await ws.json(["refresh", "--within", "2y"]);
      expect(roles.map(({ role }) => role)).toEqual(expect.arrayContaining(["root", "targets", "app", "timestamp"]));
      expect(await seenByPython(["app/a"])).toEqual(["app/a"]);
    });

    it("keep an artifact that gc removes while a publish is counting on it", async () => {
      const place = await create();
      const { ws, signing, sign, seenByPython } = await project(place);
      await sign("app/again");
      await ws.ok(["revoke", "app/again"]);
      let collected: string[] = [];
      place.proxy.rule = when(
        (exchange) => isWrite(exchange) && /timestamp\.json|receive-pack/.test(exchange.url),
        async (_exchange, forward) => {
          await age();
          collected = (await ws.json(COLLECT)).removed;
          return forward();
        },
      );
      await ws.ok([...signing("app/again"), "--restore"]);
      expect(collected).toContain(pathOf("app/again"));
      expect(await seenByPython(["app/again"])).toEqual(["app/again"]);
    });

    it("keep an artifact that is published again while gc is about to remove it", async () => {
      const place = await create();
      const { ws, signing, sign, seenByPython } = await project(place);
      await sign("app/again");
      await ws.ok(["revoke", "app/again"]);
      await age();
      let publishing: ReturnType<typeof ws.start> | undefined;
      // On git, gc pushes the removal of metadata, then its announcement, and then the removal of artifacts.
      let pushes = 0;
      place.proxy.rule = when(
        ({ method, url }) =>
          method === "DELETE" ? url.includes("/targets/") : url.endsWith("/git-receive-pack") && ++pushes === 3,
        async (_exchange, forward) => {
          publishing = ws.start([...signing("app/again"), "--restore"]);
          const { child, done } = publishing;
          await Promise.race([
            done,
            new Promise((resolve) => child.stderr?.on("data", (text) => /running gc/.test(text) && resolve(text))),
          ]);
          return forward();
        },
      );
      await ws.ok(COLLECT);
      expect(await publishing?.done).toMatchObject({ code: 0, stderr: expect.stringContaining("running gc") });
      expect(await seenByPython(["app/again"])).toEqual(["app/again"]);
    });
  });
}

it.skipIf(!git.available)("a release, and a new root with its roles, are one commit each on git", async () => {
  const place = await gitFilePlace();
  const { ws, sign, seenByPython } = await project(place);
  await sign("app/a");
  await sign("app/a");
  await ws.ok(["rotate", "root", "--yes"]);
  const subjects = await runGit(place.repository, "log", "--reverse", "--format=%s", "gh-pages");
  expect(subjects.split("\n")).toEqual(["Start the repository", "Release app-a", "Rotate role root"]);
  expect(await seenByPython(["app/a"])).toEqual(["app/a"]);
});

it("gc names files where they lie in a repository whose metadata is at the top", async () => {
  const ws = await initialised();
  await ws.ok(["sign", ws.write("a.tgz", "a")]);
  await ws.ok(["refresh"]);
  for (const name of readdirSync(ws.path("repository/metadata")))
    renameSync(ws.path("repository/metadata", name), ws.path("repository", name));
  const { removed } = await ws.json(["gc", "--grace", "0s", "--dry-run"]);
  expect(removed).toContain("1.snapshot.json");
  expect(removed.filter((path) => !ws.exists(`repository/${path}`))).toEqual([]);
  expect((await ws.json(["gc", "--grace", "0s"])).removed).toEqual(removed);
});

describe.skipIf(!s3.available)("a delete on S3 that gets no answer", () => {
  const deletesArtifact = ({ method, url }) => method === "DELETE" && url.includes("/targets/");

  it("is neither waited for nor sent again after its deadline", async () => {
    const place = await s3Place();
    const store = await place.open();
    place.proxy.rule = when(deletesArtifact, hang, Infinity);
    expect(await store.removeBefore?.(["targets/a"], performance.now() + 2000)).toBe(false);
    expect(await store.removeBefore?.(["targets/b"], performance.now())).toBe(false);
    expect(place.proxy.seen.filter(deletesArtifact)).toHaveLength(1);
  });

  it("keeps gc's lease running, since the server may yet carry it out", async () => {
    const place = await s3Place();
    const { ws, sign } = await project(place);
    await sign("app/old");
    await ws.ok(["revoke", "app/old"]);
    await age();
    place.proxy.rule = when(deletesArtifact, loseReply);
    expect((await ws.json(COLLECT)).removed).toContain(pathOf("app/old"));
    const timestamp = await (await place.open()).read("metadata/timestamp.json", 65_536);
    expect(JSON.parse(`${timestamp?.bytes}`).signed["x-tufseal"].sweep).toHaveProperty("until");
  });
});
