import { expect, test } from "vitest";
import { simulate } from "../support/simulator-client.ts";

/** Each name is a target of the release "nightly", signed at the given places. */
async function nightly(places: Record<string, number[]>) {
  const world = await simulate();
  for (const [name, orders] of Object.entries(places)) {
    const releases = orders.map((order) => ({ name: "nightly", order }));
    world.repo.body("targets").targets[name] = {
      length: 0,
      hashes: { sha256: "00" },
      custom: { tufseal: { releases } },
    };
  }
  world.repo.publish();
  return world.call;
}

test("a target that names one release many times makes one version of it", async () => {
  const call = await nightly({ a: Array.from({ length: 100 }, (_, at) => at + 1) });
  expect((await call("releases")).releases).toHaveLength(1);
});

test("each version of a growing release has the targets that it had then", async () => {
  const call = await nightly({ c: [1], a: [2], b: [3] });
  const { releases } = await call("releases");
  const names = async (version) =>
    (await call("get", { ...version, skip_download: true })).files.map(({ name }) => name).join("");
  expect(await Promise.all(releases.map(names))).toEqual(["c", "ca", "cab"]);
  const since = { since: releases[1].digest, since_release: "nightly" };
  expect((await call("releases", since)).releases).toEqual(releases.slice(1));
});
