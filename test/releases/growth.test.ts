import { truncateSync } from "node:fs";
import { expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { bareRepository, commitFiles, gitProgram } from "../support/git.ts";
import { goTuf, pythonTuf, serveFolder, tufJs } from "../support/peers.ts";
import { shipping, signing } from "../support/shipping.ts";
import { Simulator } from "../support/simulator.ts";
import { site, team } from "../support/site.ts";

for (const peer of [pythonTuf, goTuf, tufJs]) {
  test.skipIf(!peer.available)(`${peer.name} follows a channel through a promotion and a roll-back`, async () => {
    const ws = await shipping(peer === goTuf ? 0 : 4);
    await ws.ok(signing(ws, "v1", ["tool.tgz", "old.txt"]));
    await ws.ok(signing(ws, "v2"));
    const server = await serveFolder(ws.path("repository"));
    const names = ["stable/app/tool.tgz", "stable/app/old.txt"];
    const seen = [];
    for (const release of ["v1", "v2", "v1"]) {
      await ws.ok(["promote", "--release", release, "--path", "app/**", "--to", "stable/app", "--roll-back"]);
      const { targets } = await peer.fetch({ url: server.url, root: ws.path("root.json"), cache: ws.home, names });
      seen.push(names.map((name) => targets.get(name)).map(({ bytes, error }) => error ?? bytes?.toString()));
    }
    await server.close();
    const first = ["tool.tgz of v1", "old.txt of v1"];
    expect(seen).toEqual([first, ["tool.tgz of v2", undefined], first]);
  });
}

test("a roll-back says so, and a step forward does not", async () => {
  const ws = await shipping();
  for (const release of ["v1", "v2"]) await ws.ok(signing(ws, release));
  const said = [];
  for (const release of ["v1", "v2", "v1", "v1"])
    said.push(
      (await ws.ok(["promote", "--release", release, "--path", "app/**", "--to", "stable/app", "--roll-back"])).stderr,
    );
  expect(said.map((text) => text.includes("rolls stable/app/ back"))).toEqual([false, false, true, false]);
});

test("a role's index gives the releases that reading every bin gives, and spares the other bins", async () => {
  const [binned, plain] = [await shipping(64), await shipping()];
  for (const ws of [binned, plain]) {
    for (const release of ["v1", "v2", "v3"]) await ws.ok(signing(ws, release, ["a", "b", "c"]));
    await ws.ok([...signing(ws, "v4", ["a"]), "--draft"]);
    await ws.ok([...signing(ws, "v5", ["a", "b"]), "--keep", "3"]);
    await ws.ok(["revoke", "app/v2/b"]);
    await ws.ok(["publish", "--release", "v4"]);
  }
  const releases = async (ws) =>
    (await ws.json(["releases"])).releases.map(({ release, digest }) => ({ release, digest }));
  expect(await releases(binned)).toEqual(await releases(plain));

  const server = await serveFolder(binned.path("repository"));
  const binsRead = async (order: string) => {
    const from = ["--store", server.url, "--cache", "none"];
    await binned.ok(["get", "--latest", "--order", order, "--path", "app/**", "--out", "out", ...from]);
    return server.requests.splice(0).filter((path) => /\.app-[0-9a-f]+\.json/.test(path)).length;
  };
  const counts = [await binsRead("published"), await binsRead("version")];
  await server.close();
  expect(counts, "v4 has one file, and v5 two").toEqual([1, 2]);
});

test("status warns of a role that has outgrown its file, and no longer once it has bins", async () => {
  const ws = await shipping();
  const custom = ["--custom", `note=${"x".repeat(3000)}`];
  const files = Array.from({ length: 400 }, (_, index) => `${index}.txt`);
  for (const file of files) ws.write(`many/${file}`, file);
  await ws.ok(["sign", "many", "--prefix", "app/v1", "--no-upload", ...custom]);
  expect((await ws.ok(["status"])).stderr).toMatch(/role app has outgrown a single file .*bins/);
  ws.write("tufseal.yml", ws.read("tufseal.yml").replace('paths: ["app/**"]', "$&, bins: 16"));
  const { stdout } = await ws.ok(["apply", "--yes"]);
  expect(stdout).toMatch(/^Published app v3, app-\* \(16 roles\), snapshot v3, timestamp v3\.$/m);
  expect((await ws.ok(["status"])).stderr).toBe("");
});

test("status warns of a role with bins and no index, as another tool writes it", async () => {
  const ws = workspace();
  const repository = new Simulator(ws.path("repository"));
  repository.delegate("targets", "app", { paths: ["app/*"] });
  repository.delegateSuccinctly("app", "app", 1);
  repository.publish();
  const { stderr } = await ws.run(["status", "--store", "repository", "--root", "repository/metadata/1.root.json"]);
  expect(stderr).toMatch(/^warning: .*role app .*index.*tufseal apply --upgrade/m);
});

test.skipIf(!gitProgram)("status warns of a git branch at half of what GitHub Pages serves", async () => {
  const warningsAt = async (length: number) => {
    const ws = workspace();
    const repository = new Simulator(ws.path("repository"));
    repository.body("targets").targets["disk.img"] = { length, hashes: { sha256: "0".repeat(64) } };
    repository.publish();
    const files = Object.keys(ws.tree("repository")).map((name) => [name, ws.read(`repository/${name}`)]);
    const remote = await bareRepository();
    await commitFiles(remote, "gh-pages", Object.fromEntries(files));
    const store = `git+file://${remote}#gh-pages`;
    return (await ws.run(["status", "--store", store, "--root", "repository/metadata/1.root.json"])).stderr;
  };
  expect(await warningsAt(500_000_001)).toMatch(/^warning: .*GitHub Pages stops at 1 GB.*tufseal gc --artifacts/m);
  expect(await warningsAt(500_000_000)).not.toContain("GitHub Pages");
});

test.skipIf(!gitProgram)("refresh warns well before Pages' limit, and fails before the site would", async () => {
  const s = await site([team("app")]);
  const refreshAt = async (length: number, branch: string) => {
    const role = s.live("app").signed;
    const targets = { "app/disk.img": { length, hashes: { sha256: "0".repeat(64) } } };
    s.write("app.json", s.signed({ ...role, version: role.version + 1, targets }, ["app"]).bytes);
    truncateSync(s.write(`repository/targets/app/${"0".repeat(64)}.disk.img`, ""), length);
    await s.job("accept", { file: "app.json", role: "app", yes: true });
    const names = Object.keys(s.tree("repository/metadata")).map((name) => `metadata/${name}`);
    const remote = await bareRepository();
    await commitFiles(remote, branch, Object.fromEntries(names.map((name) => [name, s.read(`repository/${name}`)])));
    const { code, stderr } = await s.run(["refresh", "--store", `git+file://${remote}#${branch}`]);
    return [code, /^(\w+): .*Pages stops at 1 GB/m.exec(stderr)?.[1]];
  };
  expect(await refreshAt(600_000_000, "gh-pages")).toEqual([0, "warning"]);
  expect(await refreshAt(950_000_000, "gh-pages")).toEqual([1, "error"]);
  expect(await refreshAt(960_000_000, "updates")).toEqual([0, "warning"]);
});
