import { expect, test } from "vitest";
import { removalsAbout } from "../../core/releases/removals.ts";
import { wouldRestore } from "../../core/releases/restoring.ts";
import { projectOfRecord } from "../../core/releases/revocation.ts";
import { project } from "../support/projects.ts";

test.each([
  [{ keep: 2 }, "1.4.0 2.0.0 1.4.1 1.4.2", "2.0.0 1.4.1 1.4.2"],
  [{ keep: 1 }, "1.0.0 2.0.0 3.0.0-rc.1 1.0.1", "2.0.0 3.0.0-rc.1 1.0.1"],
  [{ keep: 1, keep_per: "major" }, "1.0.0 1.1.0 2.0.0 2.1.0 3.0.0", "1.1.0 2.1.0 3.0.0"],
  [{ keep: 1, keep_per: "minor", draft: true }, "1.0.0 1.0.1 1.1.0 1.1.1", "1.0.1 1.1.1"],
])("with %j, of %s there stay %s", async (input, signed, kept) => {
  const s = await project();
  for (const release of signed.split(" ")) {
    await s.release(release, input);
    if (input.draft) await s.job("publish", { release });
  }
  expect((await s.releases()).join(" ")).toBe(kept);
});

test("keep_per needs keep", async () => {
  await expect((await project()).release("v1", { keep_per: "major" })).rejects.toMatchObject({ code: "usage" });
});

test("a job that runs again prunes nothing, whatever flags it has gained or lost", async () => {
  const s = await project();
  for (const name of ["one", "two", "three"]) await s.release(name, { upload: false, custom: { os: "linux" } });
  for (const name of ["one", "three"]) await s.release(name, { keep: 1, replace: true });
  await s.release(undefined, { prefix: "app/two", keep: 1 }, { a: "a of two" });
  expect((await s.versions()).map(({ release }) => release)).toEqual(["one", "two", "three"]);
  expect(await s.served("app/two/a")).toBe("a of two");
});

test("one project is pruned however its prefix spells the version", async () => {
  const s = await project();
  await s.release("1.0.0", { prefix: "app/v{release}" });
  expect((await s.release("1.1.0", { prefix: "app/v1.1.0", keep: 1 })).retired).toEqual(["1.0.0"]);
  await s.release("v2.0.0", { prefix: "app/2.0.0" });
  expect((await s.release("v2.1.0", { prefix: "app/2.1.0", keep: 1 })).retired).toEqual(["v2.0.0"]);
});

test("a release that was recorded as pruned by its targets' folders is still one project's, and stays pruned", () => {
  const body = { targets: {}, "x-tufseal": { retired: { "app/v1.0.0/bin/": ["1.0.0"] } } };
  const [name, release] = ["app/v1.0.0/bin/tool", { name: "1.0.0", order: 9, project: "app/v{release}/" }];
  const [removal] = removalsAbout(body, name, ["1.0.0"]);
  expect(wouldRestore({ name, hashes: { sha256: "0" }, release, current: undefined }, removal)).toBe(true);
  expect(projectOfRecord(removal)).toBe("app/v{release}/");
});

test("a fixed prefix is one project with its folders, and another prefix below it is not", async () => {
  const s = await project();
  await s.release("one", { prefix: "app/pool" }, ["other.deb"]);
  for (const name of ["one", "two", "three"])
    await s.release(name, { prefix: "app", replace: true, keep: 2 }, ["dists/Packages", `pool/${name}.deb`]);
  expect(await s.names()).toEqual([
    "app/dists/Packages",
    "app/pool/other.deb",
    "app/pool/three.deb",
    "app/pool/two.deb",
  ]);
  await s.release("one", { prefix: "app/pool" }, ["more.deb"]);
});

test("two projects' releases of one name are revoked apart, listed or pruned", async () => {
  const s = await project();
  const both = async (release: string) => {
    for (const name of ["cli", "lib"]) await s.release(release, { prefix: `app/${name}/{release}`, keep: 1 });
  };
  for (const release of ["v1", "v2"]) await both(release);
  for (const release of ["v1", "v2"]) {
    await expect(s.job("revoke", { release })).rejects.toThrow(/separately under "app\/cli\/v.\/".*"app\/lib\/v.\/"/);
    await s.job("revoke", { release, paths: "app/cli/**" });
  }
  expect(await s.names()).toEqual(["app/lib/v2/a"]);
  const withoutKey = { release: "v1", paths: "app/lib/**", keys: ["stable"] };
  await expect(s.job("revoke", withoutKey)).rejects.toThrow(/no key for role app/);
  await expect(s.release("v1", { prefix: "app/cli/{release}" })).rejects.toThrow(/revoked/);
  await expect(s.release("v1", { prefix: "app/lib/{release}" })).rejects.toThrow(/pruned/);
});
