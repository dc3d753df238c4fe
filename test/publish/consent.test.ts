import { expect, test } from "vitest";
import { parse } from "yaml";
import { project } from "../support/projects.ts";
import { daysFromNow, key, team } from "../support/site.ts";

const apply = (s, more = {}) => s.job("apply", { yes: true, ...more });
const rekey = (s, name: string) =>
  s.configure(({ delegations }) => Object.assign(delegations[0], { keys: [key(name)] }));

/** Adds the line that the refusal names. */
async function consent(s, edit = (line: string) => line) {
  const { message } = await apply(s).then(
    () => expect.unreachable("the change needed no consent"),
    (error) => error,
  );
  const [, line] = /`(consent: .*)`/.exec(message);
  expect((await s.job("plan", {})).blockers.join()).toContain(line);
  await s.configure((config) => Object.assign(config, parse(edit(line))));
  return message;
}

test("one line in the config lets a new key, a leaver and a removed role through together", async () => {
  const s = await project(2, [team("lib")]);
  for (const role of ["app", "qa", "lib"]) await s.release(role, { prefix: `${role}/{release}` });
  await s.promote("lib", { paths: "lib/**" });
  await rekey(s, "next");
  await s.configure(({ delegations }) => {
    delegations[2].keys[0] = key("joiner");
    delegations.pop();
  });
  await consent(s);
  expect(s.config.consent.map((one) => Object.entries(one)[0].join(" "))).toEqual([
    "witness app",
    "witness qa",
    "strand lib",
  ]);
  expect(await apply(s)).toMatchObject({ outcome: "published", problems: [] });
  expect(await s.names()).toEqual(["app/app/a", "qa/qa/a"]);
  expect((await apply(s)).outcome).toBe("unchanged");
});

test("a consent covers neither other keys, nor a later release, nor the same change made again", async () => {
  const s = await project();
  await s.release("v1");
  await rekey(s, "next");
  await consent(s);
  await rekey(s, "third");
  await expect(apply(s)).rejects.toThrow("consent for role app is for another change");
  await rekey(s, "next");
  await s.release("v2", { keys: ["app", "snapshot", "timestamp"] });
  await consent(s);
  await apply(s);
  await rekey(s, "app");
  await apply(s, { witness: "app" });
  await rekey(s, "next");
  await expect(apply(s)).rejects.toThrow("is for another change");
});

test("a consent to empty a role does so once", async () => {
  const s = await project();
  await s.release("v1");
  await rekey(s, "next");
  await consent(s, (line) => line.replace("witness", "empty"));
  await apply(s);
  await s.release("v2");
  expect((await apply(s)).outcome).toBe("unchanged");
  expect(await s.releases()).toEqual(["v2"]);
});

test("a consent to strand one role's files strands no other's, and holds for a change that waits", async () => {
  const s = await project(0, [team("lib"), team("docs")]);
  for (const role of ["lib", "docs"]) await s.release(role, { prefix: `${role}/{release}` });
  await s.configure(({ delegations }) => delegations.pop());
  await consent(s);
  const lib = s.config.delegations.pop();
  await s.configure();
  await expect(apply(s)).rejects.toThrow(/strand: docs.*strand: lib/);
  await s.configure(({ delegations }) => delegations.push(lib));
  expect((await apply(s, { keys: ["targets"] })).outcome).toBe("parked");
  await s.job("refresh", {});
  expect(await s.names()).toEqual(["lib/lib/a"]);
  await s.configure((config) => Object.assign(config, { consent: { strand: "lib" } }));
  await expect(apply(s)).rejects.toThrow(/consent.* needs change and one of/);
});

test("a consent survives a renewal, and changes to other roles", async () => {
  const s = await project(2, [team("lib")]);
  for (const role of ["app", "lib"]) await s.release(role, { prefix: `${role}/{release}` });
  await s.job("rotate", { role: "stable", yes: true });
  const before = structuredClone(s.config);
  await rekey(s, "next");
  await s.configure(({ delegations }) => delegations.pop());
  await consent(s);
  const reviewed = structuredClone(s.config);
  await s.configure((config) => Object.assign(config, before));
  const versions = () => ["targets", "app", "lib"].map((role) => s.live(role).signed.version);
  const old = versions();
  const now = daysFromNow(360);
  await s.job("refresh", {}, { now });
  await s.job("rotate", { role: "stable", yes: true }, { now });
  expect(versions().filter((version, index) => version > old[index])).toHaveLength(3);
  await s.configure((config) => Object.assign(config, reviewed));
  expect((await s.job("apply", { yes: true }, { now })).outcome).toBe("published");
});

test("a consent to reorder two roles is used up, although a later change brings the old order back", async () => {
  const s = await project(0, [team("late", { paths: ["app/**"] })]);
  await s.configure(({ delegations }) => {
    delegations[0].terminating = false;
    delegations[3].terminating = true;
  });
  await apply(s);
  await s.release("v1", { role: "app" });
  const reverse = () => s.configure(({ delegations }) => delegations.reverse());
  await reverse();
  await consent(s);
  await apply(s);
  await reverse();
  await apply(s);
  await reverse();
  await expect(apply(s)).rejects.toThrow("is for another change");
});
