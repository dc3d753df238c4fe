// What a team or a store writer can get published, or leave lying about, to turn an honest job against others.
import { expect, test } from "vitest";
import { extending, forger, setting } from "../support/forger.ts";
import { daysFromNow, key, keyFlags, ONLINE, once, SWAP, site, team } from "../support/site.ts";

async function teams(more = []) {
  const s = await site([team("evil"), team("app"), ...more]);
  const countersign = async () => (await s.job("refresh", { keys: ONLINE })).outcome;
  return { s, countersign, ...forger(s) };
}

const alone = ["--no-config", "--store", "repository", "--root", "root.json"];
const messages = (events) => events.map(({ message }) => message).join("\n");

async function backdoored() {
  const { s, park, next, first, delegating } = await teams();
  await s.job("sign", s.file("app/good"));
  const bin = delegating("bin", undefined, { path_hash_prefixes: ["ffff"] });
  park([next("app", delegating("door", ["app/*"]), bin), first("door"), first("bin")], ["app", "evil"]);
  const events = [];
  await s.job("refresh", { keys: ONLINE }, { events });
  expect(messages(events)).toMatch(/role app has changed the roles below it/);
  return s;
}

test("a thief's delegation does not survive the replacement of the stolen key", async () => {
  const s = await backdoored();
  await expect(s.job("rotate", { role: "app", yes: true })).rejects.toThrow(/delegates to door/);
  await s.configure((config) => {
    config.delegations[1].keys = [key("app-2")];
  });
  await s.job("apply", { yes: true, strand: true });
  await expect(s.job("witness", { role: "app", yes: true })).rejects.toThrow(/delegates to door/);

  const { changes } = await s.json(["witness", "app", "--yes", ...alone, ...keyFlags("app-2")]);
  expect(changes).toContainEqual(expect.objectContaining({ role: "door", action: "add", subject: "role" }));
  await s.job("reject", { role: "app" });

  await s.job("witness", { role: "app", empty: true, yes: true });
  await expect(s.job("sign", { ...s.file("app/malware"), keys: ["evil"] })).rejects.toThrow(/no key for role app/);
});

test("a thief's key on a child that the config knows does not survive either", async () => {
  const { s, park, next, delegating, countersign } = await teams([team("sub", { parent: "app", paths: ["app/s/*"] })]);
  await s.job("rotate", { role: "app", yes: true });
  const { paths } = s.live("app").signed.delegations.roles[0];
  park([next("app", delegating("sub", paths, { to: ["sub", "evil"] }))], ["app"]);
  expect(await countersign()).toBe("published");
  await expect(s.job("rotate", { role: "app", yes: true })).rejects.toThrow(/key that is not one of the config's/);
});

test("a team cannot make another team's old release the latest", async () => {
  const { s, park, next, listing, countersign } = await teams();
  for (const release of ["v1", "v2"]) await s.job("sign", { ...s.file(`app/${release}`), release });
  park([next("evil", listing("evil/x", s.live("app").signed.targets["app/v1"].custom))]);
  expect(await countersign()).toBe("published");
  expect((await s.job("releases", { paths: ["app/**"] })).releases.map(({ release }) => release)).toEqual(["v1", "v2"]);
});

test("a team that took a bin's name first gets nothing of the role that is later spread over it", async () => {
  const { s, park, next, first, delegating, countersign } = await teams();
  park([next("evil", delegating("app-0", ["evil/*"])), first("app-0", delegating("door", ["*/*"])), first("door")]);
  expect(await countersign()).toBe("published");
  await s.configure((config) => {
    config.delegations[1].bins = 2;
  });
  await s.job("apply", { yes: true });
  expect(s.live("app-0").signed.delegations).toBeUndefined();
});

test("a team cannot take over a role that lies two levels below an unsigned one", async () => {
  const nested = (name, parent, path) => team(name, { parent, paths: [`${path}/**`] });
  const { s, park, next, delegating, countersign } = await teams([
    nested("mid", "app", "app/m"),
    nested("leaf", "mid", "app/m/l"),
  ]);
  await s.job("sign", { ...s.file("app/a"), role: "app" });
  await s.job("sign", { ...s.file("app/m/l/a"), role: "leaf" });
  await s.configure((config) => {
    config.delegations[1].keys = [key("app-2")];
  });
  await s.job("apply", { yes: true, strand: true });
  park([next("evil", delegating("leaf", ["evil/*"])), next("leaf", setting({ targets: {} }))]);
  expect(await countersign()).toBe("unchanged");
  await s.job("witness", { role: "app", yes: true });
  expect(await s.names()).toEqual(["app/a", "app/m/l/a"]);
});

test.each(["targets", "app"])("no unattended job lends the key of %s to a role that a team made", async (victim) => {
  const { s, park, next, first, delegating, listing, countersign } = await teams();
  const sub = (to) => [
    next("evil", delegating("sub", ["evil/*"], { to })),
    first("sub", delegating("door", ["*/*"])),
    first("door"),
  ];
  park(sub([victim]));
  await expect(s.job("approve", { yes: true })).rejects.toThrow(/alters which keys may sign/);

  park(sub(["evil", victim]));
  expect(await countersign()).toBe("published");
  const keys = [victim, ...ONLINE];
  park([next("sub", listing("evil/x"))]);
  await expect(s.job("approve", { yes: true, keys })).rejects.toThrow(/another role's key/);
  await s.job("reject", { role: "sub" });
  const { roles, problems } = await s.job("refresh", { keys, within: "2y", fail_within: "2y" });
  expect(roles.map(({ role }) => role)).toEqual([victim, ...ONLINE]);
  expect(problems.join()).toMatch(/role sub expires .* another role's key/);
  await expect(s.job("sign", { ...s.file("evil/y"), keys })).rejects.toThrow(/role sub was not signed/);
});

test("nor does a job lend a version of that key that was made while it ran", async () => {
  const { s, park, next, first, delegating, countersign } = await teams();
  const meanwhile = once(SWAP, async () => {
    await s.job("rotate", { role: "app", yes: true });
    park([next("evil", delegating("sub", ["evil/*"], { to: ["evil", "app"] })), first("sub")]);
    expect(await countersign()).toBe("published");
  });
  const { roles } = await s.job("refresh", { keys: ["app", ...ONLINE], within: "2y" }, meanwhile);
  expect(roles.map(({ role }) => role)).toEqual(["app", ...ONLINE]);
});

test("a key that the config shares with a nested role does renew it, also in a job with no config", async () => {
  const { s } = await teams([team("sub", { parent: "evil", paths: ["evil/sub/*"], keys: [key("app")] })]);
  expect((await s.json(["refresh", "--within", "2y", ...alone, ...keyFlags("app", ...ONLINE)])).roles).toContainEqual({
    role: "sub",
    version: 2,
  });
});

test("a lifetime that no date can hold is never used for a renewal", async () => {
  const { s, park, next, countersign } = await teams();
  park([next("evil", extending({ lifetime: 9e15 }))]);
  park([next("targets", extending({ online: { timestamp: 4e11 } }))], ["targets"]);
  expect(await countersign()).toBe("published");
  await s.job("rotate", { role: "evil", yes: true });
  expect(await s.job("status", {})).toMatchObject({ problems: [] });
});

test("a proposal that no key has signed does not hold up a team's renewal", async () => {
  const { s, park, next } = await teams();
  park([next("app", extending({ lifetime: 9e8 }), setting({ expires: "2040-01-01T00:00:00Z" }))], []);
  expect((await s.job("refresh", { keys: ["app"] }, { now: daysFromNow(364) })).outcome).toBe("parked");
});

async function parkedRoot() {
  const { s, ...rest } = await teams();
  await s.configure((config) => config.roles.root.keys.push(key("root-2")));
  await s.job("apply", { yes: true, keys: ["root"] });
  const queue = JSON.parse(s.read("repository/pending/root.json"));
  return { ...rest, s, queue, root: JSON.parse(queue.proposals[0].roles.root) };
}

test.each([1, 9000])("a store writer cannot make the root that apply signs expire in %i days", async (days) => {
  const { s, root, park, countersign } = await parkedRoot();
  park([{ role: "root", body: { ...root.signed, expires: daysFromNow(days).toISOString().replace(/\..*/, "Z") } }], []);
  await s.job("apply", { yes: true, keys: ["root"] });
  expect(await countersign()).toBe("published");
  expect(Math.round((Date.parse(s.live("root").signed.expires) - Date.now()) / 86_400_000)).toBe(365);
});

test("what a store writer adds around a signed proposal is not published", async () => {
  const { s, queue, root, countersign } = await parkedRoot();
  const padding = "z".repeat(1_100_000);
  const signatures = [...root.signatures.map((one) => ({ ...one, padding })), { keyid: "zz", sig: padding }];
  queue.proposals[0].roles.root = JSON.stringify({ ...root, signatures, padding });
  s.write("repository/pending/root.json", JSON.stringify(queue));
  expect(await countersign()).toBe("published");
  expect(s.live("root")).toEqual(root);
});

test("an offline signer with a pin signs no other repository's first root", async () => {
  const { s, queue, first } = await teams();
  const root = { role: "root", body: s.live("root").signed };
  const { proposals } = JSON.parse(queue([root, first("targets")]));
  s.write("change.json", JSON.stringify({ kind: "tufseal-change", format: 1, role: "root", proposals, files: {} }));
  expect((await s.refused(["approve", "--file", "change.json", "--yes"])).message).toMatch(/starts a new repository/);
});
