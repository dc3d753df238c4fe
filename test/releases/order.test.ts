// The order of publication, which nothing but a new release changes.
import { describe, expect, test } from "vitest";
import { project } from "../support/projects.ts";
import { key, ONLINE, team } from "../support/site.ts";

const waits = { keys: ["app"] };

describe.each([0, 4])("with %i bins", (bins) => {
  async function three() {
    const s = await project(bins);
    for (const name of ["one", "two", "three"]) await s.release(name, {}, ["a", "b"]);
    return s;
  }

  test.each([
    [{ targets: "app/two/a" }, {}],
    [{ release: "two" }, {}],
    [{ release: "two" }, waits],
    [{ release: "two" }, { draft: true }],
  ])("what was revoked by %j and restored with %j comes back as it was", async (revocation, how) => {
    const s = await three();
    const identities = async () => (await s.versions()).map(({ release, digest }) => [release, digest]);
    const before = await identities();
    await s.job("revoke", revocation);
    await s.release("two", { restore: true, keep: 1, ...how }, ["a", "b"]);
    await s.job("refresh", { keys: ONLINE });
    if (how.draft) await s.job("publish", { release: "two" });
    expect(await identities()).toEqual(before);
  });

  test("a late part or a correction neither moves a release nor prunes others", async () => {
    const s = await three();
    await s.release("one", { draft: true, keep: 1 }, ["late"]);
    await s.job("publish", { release: "one" });
    await s.release("two", { replace: true, keep: 1 }, { a: "mended", b: "mended" });
    const all = await s.versions();
    expect(all.map(({ release }) => release)).toEqual(["one", "one", "two", "three"]);
    const { releases } = await s.job("releases", { paths: "app/**", since: all[1].digest, since_release: "one" });
    expect(releases.map(({ release }) => release)).toEqual(["one", "two", "three"]);
  });

  test("a late part of a release that has lost every file prunes nothing", async () => {
    const s = await three();
    await s.job("revoke", { targets: ["app/one/a", "app/one/b"] });
    await s.release("one", { keep: 1 }, ["late"]);
    expect(await s.releases()).toEqual(["one", "two", "three"]);
  });

  test("a pruned release comes back only with restore, and then as the oldest", async () => {
    const s = await three();
    await s.release("two", { draft: true }, ["late"]);
    await s.release("four", { keep: 1 });
    await expect(s.job("publish", { release: "two" })).rejects.toThrow(/"two" was pruned/);
    await s.release("three", { restore: true }, ["a", "b"]);
    expect(await s.releases()).toEqual(["three", "four"]);
  });
});

test("a release that waited keeps its position through any number of other teams' approvals", async () => {
  const others = Array.from({ length: 65 }, (_, at) => team(`t${at}`, { keys: [key("other")] }));
  const s = await project(0, [team("lts"), ...others]);
  await s.release("waited", { prefix: "lts/{release}", keys: ["lts"] });
  for (const name of ["one", "two"]) await s.release(name);
  await s.job("refresh", { keys: ONLINE });
  // One change to many roles counts once for each.
  for (const round of ["a", "b", "c", "d"]) {
    await s.release(
      round,
      { prefix: ".", keys: ["other"] },
      others.map(({ name }) => `${name}/${round}`),
    );
    await s.job("refresh", { keys: ONLINE });
  }
  expect(await s.releases("{app,lts}/**")).toEqual(["one", "two", "waited"]);
  expect(s.fields("snapshot").countersigned).toHaveLength(257);

  await s.release("last", { prefix: "lts/{release}" });
  expect(await s.releases("{app,lts}/**")).toEqual(["one", "two", "waited", "last"]);
  expect(s.fields("snapshot").countersigned).toHaveLength(256);
});

test("a watcher of a role in bins sees the release after several that were published together", async () => {
  const s = await project(4);
  for (const name of ["one", "two", "three"]) await s.release(name, waits);
  await s.job("refresh", { keys: ONLINE });
  const { release, digest } = (await s.versions()).at(-1);
  await s.release("four");
  const { releases } = await s.job("releases", { paths: "app/**", since: digest, since_release: release });
  expect(releases.map((one) => one.release)).toEqual(["three", "four"]);
});

test("a release that loses its first part stays before one that was published together with it", async () => {
  const s = await project();
  const fixed = { prefix: "app" };
  await s.release("one", { ...fixed, ...waits }, ["a"]);
  await s.release("two", { ...fixed, ...waits }, ["b"]);
  await s.job("refresh", { keys: ONLINE });
  await s.release("three", fixed, ["c"]);
  await s.release("one", fixed, ["d"]);
  await s.release("four", { ...fixed, replace: true }, ["a"]);
  expect(await s.releases()).toEqual(["one", "two", "three", "four"]);
});
