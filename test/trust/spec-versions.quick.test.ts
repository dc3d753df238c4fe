import { expect, test } from "vitest";
import { inDays } from "../support/simulator.ts";
import { refusal, simulate } from "../support/simulator-client.ts";

async function published(role, fields) {
  const world = await simulate();
  world.repo.delegate("targets", "app");
  world.repo.publish();
  Object.assign(world.repo.body(role), fields);
  world.repo.publish(role);
  return world;
}

test.each(["root", "timestamp", "snapshot", "targets", "app"])(
  "%s of major version 2 is an error that names both versions",
  async (role) => {
    const { list } = await published(role, { spec_version: "2.0.0" });
    await expect(list()).rejects.toMatchObject(refusal("unsupported", /2\.0\.0.*1\.0\.\d+/));
  },
);

test.each(["1.0", "1.99.0", "1.1.0-rc.1+build"])("spec_version %s is read", async (spec_version) => {
  expect(await (await published("root", { spec_version })).list()).toEqual({});
});

test.each([
  ["root", { supported_versions: [{ version: 2, path: "2" }] }, [/version 2/]],
  ["root", { supported_versions: [{ version: 1, path: "" }] }, []],
  ["root", { becomes_obsolete: inDays(5) }, [inDays(5).slice(0, 10)]],
  ["targets", { becomes_obsolete: inDays(5) }, [inDays(5).slice(0, 10)]],
  ["root", { becomes_obsolete: inDays(250) }, []],
])("%s with %j warns %j", async (role, fields, expected) => {
  const { list, warnings } = await published(role, fields);
  await list();
  expect(warnings).toEqual(expected.map((message) => expect.stringMatching(message)));
});

test.each(["root", "targets"])("past becomes_obsolete, %s is retired and not expired", async (role) => {
  const { list, clock } = await published(role, { becomes_obsolete: inDays(1), expires: inDays(2) });
  await list();
  for (clock.daysAhead of [1.5, 3]) await expect(list()).rejects.toMatchObject(refusal("retired", /became obsolete/));
});

test.each(["root", "targets"])(
  "a repository that %s retired is reported so after its timestamp expired too",
  async (role) => {
    const { list, clock } = await published(role, { becomes_obsolete: inDays(1) });
    await list();
    clock.daysAhead = 400;
    await expect(list()).rejects.toMatchObject({ code: "retired" });
    await expect(list({ cache: "none" })).rejects.toMatchObject({ code: "retired" });
  },
);
