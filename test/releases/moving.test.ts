import { rmSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { sha256 } from "../../core/metadata/canonical.ts";
import { movingMatcher } from "../../core/releases/joining.ts";
import { project } from "../support/projects.ts";

const apt = { prefix: "app", moving: "dists" };
const filesOf = (release: string) => ["dists/Packages", `pool/${release}.deb`];

describe.each([0, 4])("with %i bins", (bins) => {
  test("a name moves without changing an earlier release, which is promoted with its own content", async () => {
    const s = await project(bins);
    await s.release("v1", { prefix: "app" }, filesOf("v1"));
    const [first] = await s.versions();
    expect((await s.release("v2", apt, filesOf("v2"))).replaced).toBeUndefined();
    expect((await s.versions())[0]).toEqual(first);
    await s.job("gc", { artifacts: true, grace: "0s" });
    await s.promote("v1");
    expect(await s.served("stable/app/dists/Packages")).toBe("dists/Packages of v1");

    for (const flags of [{}, { moving: undefined }, { moving: undefined, replace: true }])
      expect((await s.release("v1", { ...apt, ...flags }, filesOf("v1"))).outcome).toBe("unchanged");
    await expect(s.release("v3", apt, { "pool/v1.deb": "rebuilt" })).rejects.toThrow(/already has other bytes/);
  });

  test("a release is incomplete once its moving name is revoked, until its own content is signed back", async () => {
    const s = await project(bins);
    for (const name of ["v1", "v2"]) await s.release(name, apt, filesOf(name));
    const [{ digest }] = await s.versions();
    await s.job("revoke", { release: "v2" });
    await expect(s.promote("v1")).rejects.toThrow(/incomplete.*"app\/dists\/Packages"/);
    await s.release("v1", apt, filesOf("v1"));
    expect(await s.versions()).toMatchObject([{ release: "v1", digest }]);
    expect((await s.promote("v1")).targets).toHaveLength(2);
  });

  test("the record of a move goes with the release", async () => {
    const s = await project(bins);
    for (const name of ["v1", "v2", "v3", "v4"]) await s.release(name, { ...apt, keep: 2 }, filesOf(name));
    expect(await s.names()).toEqual(["app/dists/Packages", "app/pool/v3.deb", "app/pool/v4.deb"]);
    const roles = bins ? ["app-0", "app-1", "app-2", "app-3"] : ["app"];
    const records = roles.map(s.fields).flatMap(({ moved, withdrawn }) => Object.values({ ...moved, ...withdrawn }));
    expect(records.flat()).toMatchObject([{ cause: "moved", release: "v3" }]);
  });
});

test("a job with no release name moves a name for ever without a trace, and its old run moves nothing back", async () => {
  const s = await project();
  const at = (second: number) => ({ now: new Date(Date.now() + second * 1000) });
  for (const [second, content] of ["a", "b", "a"].entries())
    await s.release(undefined, { prefix: "app", moving: "nightly" }, { nightly: content }, at(second));
  expect([await s.served("app/nightly"), s.fields("app").moved]).toEqual(["a", undefined]);

  for (const name of ["x", "y", "x"]) await s.release(undefined, apt, { "dists/Packages": name, [name]: name });
  expect(await s.served("app/dists/Packages")).toBe("y");
});

test.each([
  ["index.yaml", "app/charts/index.yaml", true],
  ["charts/index.yaml", "app/charts/index.yaml", true],
  ["app/charts/*.yaml", "app/charts/index.yaml", true],
  ["charts/", "app/charts/index.yaml", true],
  ["app", "app/charts/index.yaml", false],
  ["index.yaml", "app/my-index.yaml", false],
  ["latest", "app/ghcr.io~example~app@latest", true],
  ["ghcr.io/example/app:latest", "app/ghcr.io~example~app@latest", true],
  ["latest", "app/ghcr.io~example~app@v1", false],
])("under the prefix app, the pattern %s frees %s: %s", (pattern, name, isFreed) => {
  expect(movingMatcher([pattern], "app/")(name)).toBe(isFreed);
});

test("a clone has a release's own content of a name that has moved on, unless the original has lost that", async () => {
  const s = await project();
  for (const name of ["v1", "v2"]) await s.release(name, apt, filesOf(name));
  await s.job("clone", { dest: "./copy" });
  const own = `targets/app/dists/${sha256("dists/Packages of v1")}.Packages`;
  expect(s.read(`copy/${own}`)).toBe("dists/Packages of v1");

  rmSync(s.path(`repository/${own}`));
  await s.job("clone", { dest: "./second" });
  expect([s.exists(`second/${own}`), s.exists("second/metadata/timestamp.json")]).toEqual([false, true]);
});

test("a job that runs again stores its own content of a name that has moved on, if that is missing", async () => {
  const s = await project();
  for (const name of ["v1", "v2"]) await s.release(name, apt, filesOf(name));
  rmSync(s.path(`repository/targets/app/dists/${sha256("dists/Packages of v1")}.Packages`));
  expect((await s.release("v1", apt, filesOf("v1"))).outcome).toBe("unchanged");
  await s.promote("v1");
  expect([await s.served("stable/app/dists/Packages"), await s.served("app/dists/Packages")]).toEqual([
    "dists/Packages of v1",
    "dists/Packages of v2",
  ]);
});
