import { describe, expect, test } from "vitest";
import { daysFromNow, Killed, key, killedAt, ONLINE, SWAP, site, team } from "../support/site.ts";

const aged = (name, max_key_age = "90d", more = {}) => team(name, { max_key_age, ...more });
const longLived = (config) => {
  for (const role of Object.values(config.roles)) role.expires = "9y";
  for (const role of config.delegations) role.expires = "9y";
};

async function setUp(delegations, edit = (_config) => {}) {
  const repository = await site(delegations, (config) => {
    longLived(config);
    edit(config);
  });
  const events = [];
  const on = (day, name, input = {}, hooks = {}) =>
    repository.job(name, input, { now: daysFromNow(day), events, ...hooks });
  return {
    repository,
    on,
    said: () =>
      events
        .splice(0)
        .map(({ message }) => message)
        .join("\n"),
    rotateDue: (day, input = {}, hooks = {}) => on(day, "rotate", { due: true, yes: true, ...input }, hooks),
    problems: async (day, fail_within = "1d") => (await on(day, "status", { fail_within })).problems,
    /** How many versions each key file has. */
    versions: (...names) =>
      names.map(
        (name) =>
          1 +
          Object.keys(repository.tree("keys")).filter((file) => new RegExp(`^${name}\\.v\\d+\\.pem`).test(file)).length,
      ),
  };
}

describe("a key's age", () => {
  test("fails status and is rotated once it is due, and not before or again", async () => {
    const { repository, on, rotateDue, problems, versions } = await setUp([
      aged("app", "90d", { bins: 2 }),
      aged("docs", "100d"),
      team("other"),
    ]);
    await repository.job("sign", repository.file("app/one"));
    const before = repository.tree();
    expect(await on(80, "rotate", { due: true })).toMatchObject({ outcome: "unchanged", problems: [] });
    expect(repository.tree()).toEqual(before);
    expect(await problems(80)).toEqual([]);
    expect(await problems(80, "11d")).toEqual([expect.stringMatching(/role app .*rotate --due/)]);
    expect((await on(95, "status")).problems).toEqual([]);
    await expect(on(95, "rotate", { due: true })).rejects.toMatchObject({ code: "refused" });

    expect(await rotateDue(95)).toMatchObject({ outcome: "published" });
    expect(await rotateDue(95)).toMatchObject({ outcome: "unchanged" });
    expect(await problems(95)).toEqual([]);
    // Neither a sibling's rotation, a renewal nor gc makes a key any younger.
    await on(96, "refresh", { within: "10y" });
    await on(97, "gc", { grace: "0s" });
    expect(await rotateDue(98, { within: "3d" })).toMatchObject({ outcome: "published" });
    expect(versions("app", "docs", "other")).toEqual([2, 2, 1]);
    expect(await problems(185)).toEqual([expect.stringContaining("role app")]);
    expect((await on(98, "plan")).changes).toEqual([]);
    expect((await on(98, "list")).targets).toMatchObject([{ name: "app/one" }]);
  });

  test("counts from before the limit was set, shows in a plan, and needs no config once applied", async () => {
    const { repository, on, problems } = await setUp([team("app")]);
    await repository.configure((config) => (config.delegations[0].max_key_age = "1s"));
    expect(await problems(0)).toHaveLength(1);
    expect((await on(0, "plan")).changes).toEqual([
      { role: "app", action: "add", subject: "setting", detail: "max_key_age 1s" },
    ]);
    await on(0, "apply", { yes: true });
    const status = ["status", "--no-config", "--store", "repository", "--root", "root.json", "--fail-within", "1m"];
    expect(await repository.run(status)).toMatchObject({ code: 1, stderr: expect.stringContaining("role app") });

    await repository.configure((config) => (config.delegations[0].max_key_age = "90d"));
    await on(60, "apply", { yes: true });
    expect(await problems(90)).toHaveLength(1);
    await repository.configure((config) => (config.delegations[0].max_key_age = undefined));
    await on(91, "apply", { yes: true });
    expect(await problems(91)).toEqual([]);
  });

  test("is each key's own: a job replaces those that it holds, once, and names the rest", async () => {
    const { rotateDue, versions, said } = await setUp([aged("app", "90d", { keys: [key("one"), key("two")] })]);
    const keys = ["one", "targets", ...ONLINE];
    expect(await rotateDue(91, { keys })).toMatchObject({ outcome: "published" });
    said();
    expect(await rotateDue(92, { keys })).toMatchObject({ outcome: "unchanged", problems: [] });
    expect(said()).toMatch(/role app .*its holder must/);
    await rotateDue(93);
    expect(versions("one", "two")).toEqual([2, 2]);
  });
});

describe("rotate --due", () => {
  test("parks one change for the root's holders, and goes on with the teams meanwhile", async () => {
    const { repository, on, rotateDue, versions, said, problems } = await setUp([aged("app")], ({ roles }) => {
      roles.snapshot.max_key_age = roles.timestamp.max_key_age = "30d";
    });
    const keys = ["app", "targets", ...ONLINE];
    for (const day of [31, 32, 91]) expect(await rotateDue(day, { keys })).toMatchObject({ outcome: "parked" });
    const digest = said().match(/holders of role root must run "tufseal approve root --expect (\w+)"/)?.[1];
    expect((await on(91, "pending")).pending).toMatchObject([{ role: "root", state: "waiting" }]);
    expect(versions("app", ...ONLINE)).toEqual([2, 2, 2]);
    expect(await on(92, "sign", { ...repository.file("app/one"), keys })).toMatchObject({ outcome: "published" });
    expect(await on(92, "approve", { role: "root", expect: digest, yes: true })).toMatchObject({
      outcome: "published",
    });
    expect(repository.live("root").signed.version).toBe(2);
    expect(await problems(92)).toHaveLength(2);
  });

  test("fails, as do refresh and status, once a key has waited a week too long for the root's holders", async () => {
    const { on, rotateDue } = await setUp([team("app")], ({ roles }) => (roles.timestamp.max_key_age = "90d"));
    const jobs = (day) => [
      () => rotateDue(day, { keys: ONLINE }),
      () => on(day, "refresh", { keys: ONLINE }),
      () => on(day, "status"),
    ];
    for (const job of jobs(96)) expect((await job()).problems).toEqual([]);
    for (const job of jobs(98))
      expect((await job()).problems).toEqual([expect.stringMatching(/timestamp .*max_key_age/)]);
    await rotateDue(99);
    for (const job of jobs(99)) expect((await job()).problems.join()).not.toContain("max_key_age");
  });

  test("waits for a release that it would make stale", async () => {
    const { repository, on, rotateDue, said, versions } = await setUp([
      aged("app", "90d", { keys: [key("one"), key("two")], threshold: 2 }),
    ]);
    await on(90, "sign", { ...repository.file("app/one"), keys: ["one"] });
    expect(await rotateDue(91)).toMatchObject({ outcome: "unchanged" });
    expect(said()).toMatch(/role app .*would go stale/);
    await on(91, "approve", { yes: true });
    expect(await rotateDue(91)).toMatchObject({ outcome: "published" });
    expect(versions("one", "two")).toEqual([2, 2]);
    expect((await on(91, "list")).targets).toHaveLength(1);
  });

  test("that is killed takes the version that it had made", async () => {
    const { rotateDue, versions, problems } = await setUp([aged("app"), aged("docs", "92d")]);
    await expect(rotateDue(91, {}, killedAt(SWAP))).rejects.toThrow(Killed);
    expect(await rotateDue(93)).toMatchObject({ outcome: "published" });
    expect(versions("app", "docs")).toEqual([2, 2]);
    expect(await problems(93)).toEqual([]);
  });

  test("goes on past a key that cannot be rotated, and fails for it", async () => {
    const { repository, on, rotateDue, versions } = await setUp([aged("app"), aged("docs")]);
    repository.env.APP = repository.read("keys/app.pem");
    await repository.configure((config) => (config.delegations[0].keys = ["env:APP"]));
    expect(await rotateDue(91)).toMatchObject({
      outcome: "published",
      problems: [expect.stringContaining("cannot rotate env:APP")],
    });
    expect(versions("docs")).toEqual([2]);
    await expect(on(91, "rotate", { role: "app", within: "1d" })).rejects.toMatchObject({ code: "usage" });
    await expect(rotateDue(91, { role: "ap" })).rejects.toMatchObject({ code: "not-found" });
  });
});
