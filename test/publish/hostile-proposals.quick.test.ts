// Team "evil" holds its own key and can write pending/ and targets/. Whatever it puts there, it stays in its paths.
import { beforeAll, expect, test } from "vitest";
import { keyId } from "../../core/metadata/public-key.ts";
import { extending, forger, setting } from "../support/forger.ts";
import { key, ONLINE, type Site, site, team } from "../support/site.ts";

let s: Site;
let forge: ReturnType<typeof forger>;
let withRevoked: string;
let parkedEarlier: string;

beforeAll(async () => {
  s = await site([team("evil"), team("app"), team("duo", { keys: [key("evil"), key("qa")], threshold: 2 })]);
  forge = forger(s);
  await s.job("sign", { ...s.file("app/bad"), keys: ["app"] });
  parkedEarlier = s.read("repository/pending/app.json");
  await s.job("refresh", {});
  withRevoked = JSON.stringify(s.live("app"));
  await s.job("revoke", { targets: "app/bad" });
});

const next = (...args) => forge.next(...args);
const first = (...args) => forge.first(...args);
const listing = (...args) => forge.listing(...args);
const delegating = (...args) => forge.delegating(...args);
const queue = (...drafts) => forge.queue(drafts);
const soon = new Date(Date.now() + 86_400_000).toISOString().slice(0, 19);
const bare = (role, text) => JSON.stringify({ format: 1, proposals: [{ roles: { [role]: text } }] });

const attacks: [string, string, () => string, RegExp][] = [
  ["a target outside its paths", "evil", () => queue(next("evil", listing("app/x"))), /outside the paths/],
  ["a name with ..", "evil", () => queue(next("evil", listing("evil/../x"))), /cannot be a target's name/],
  ["a name that breaks tough", "evil", () => queue(next("evil", listing("evil/e\u0301"))), /NFC/],
  ["another team's role", "app", () => queue(next("app", listing("app/x"))), /no key of role app/],
  [
    "another team's role beside its own",
    "evil",
    () => queue(next("evil", listing("evil/x")), next("app", listing("app/x"))),
    /no key of role/,
  ],
  [
    "its own role under another's name",
    "app",
    () => queue(next("evil", listing("evil/x"))).replace('"evil":', '"app":'),
    /was signed as evil/,
  ],
  ["a role that needs two keys", "duo", () => queue(next("duo", listing("duo/x"))), /waits for 1 more key/],
  [
    "top-level targets",
    "targets",
    () => queue(next("targets", delegating("evil", ["*/*"]))),
    /waits for 1 more key of role targets/,
  ],
  [
    "a root of its own",
    "root",
    () =>
      queue(
        next("root", (body) => {
          const id = keyId(s.publicKey("evil"));
          body.keys[id] = s.publicKey("evil");
          body.roles.root.keyids = [id];
        }),
      ),
    /outgoing root/,
  ],
  [
    "a sub-role with wider paths",
    "evil",
    () => queue(next("evil", delegating("sub", ["*/*"])), first("sub", listing("app/x"))),
    /outside the paths/,
  ],
  [
    "a delegation that takes over another role",
    "evil",
    () => queue(next("evil", delegating("app", ["evil/*"])), next("app", listing("app/x"))),
    /waits for 1 more key of role app/,
  ],
  [
    "a delegation that ties another role down",
    "evil",
    () => queue(next("evil", delegating("app", ["evil/*"], { to: ["app"] }))),
    /without a version that the role signed/,
  ],
  [
    "a delegation with no role behind it",
    "evil",
    () => queue(next("evil", delegating("ghost", ["evil/*"]))),
    /without a version/,
  ],
  ["a delegation to itself", "evil", () => queue(next("evil", delegating("evil", ["evil/*"]))), /cycle/],
  [
    "a role name that leaves the folder",
    "evil",
    () => queue(next("evil", delegating("../x", ["evil/*"])), first("../x")),
    /cannot be a role's name/,
  ],
  [
    "an expiry beyond its lifetime",
    "evil",
    () => queue(next("evil", setting({ expires: "2999-01-01T00:00:00Z" }))),
    /beyond its lifetime/,
  ],
  [
    "a version that exhausts the counter",
    "evil",
    () => queue(next("evil", setting({ version: 2 ** 53 - 1 }))),
    /must be from/,
  ],
  ["an expired role", "evil", () => queue(next("evil", setting({ expires: "2020-01-01T00:00:00Z" }))), /expired/],
  [
    "a lifetime that no date can hold",
    "evil",
    () => queue(next("evil", extending({ lifetime: 4e11 }), setting({ expires: "2999-01-01T00:00:00Z" }))),
    /beyond its lifetime of 365d/,
  ],
  [
    "an expiry that tough would rewrite",
    "evil",
    () => queue(next("evil", setting({ expires: `${soon}.5Z` }))),
    /whole seconds/,
  ],
  [
    "an empty custom field, which tough drops",
    "evil",
    () => queue(next("evil", listing("evil/x", {}))),
    /empty, or not a map/,
  ],
  [
    "a field in its delegations that tough drops",
    "evil",
    () => queue(next("evil", setting({ delegations: { keys: {}, roles: [], x: 1 } }))),
    /unknown field "x"/,
  ],
  ["delegations that are null", "evil", () => queue(next("evil", setting({ delegations: null }))), /not a map/],
  [
    "a release name to bloat the snapshot",
    "evil",
    () => queue(next("evil", listing("evil/x", { tufseal: { releases: [{ name: "x".repeat(201), order: 1 }] } }))),
    /over 200 characters/,
  ],
  [
    "a root that cannot be described",
    "root",
    () => queue(next("root", (body) => Object.assign(body.roles, { x: { keyids: [], threshold: { toString: 1 } } }))),
    /Drop it with/,
  ],
  ["another team's old role", "app", () => bare("app", withRevoked), /has been published|has changed since/],
  ["another team's old role as a file", "app", () => withRevoked, /bare role file/],
  ["text that is not JSON", "evil", () => "{", /cannot be read/],
  [
    "JSON nested without end",
    "evil",
    () => `{"format":1,"proposals":[${"[".repeat(100_000)}${"]".repeat(100_000)}]}`,
    /cannot be read/,
  ],
];

test.each(attacks)("pending/ gets nowhere with %s", async (_name, role, forged, reason) => {
  const before = s.tree("repository/metadata");
  s.write(`repository/pending/${role}.json`, forged());
  // The publisher holds every key here, and must still lend none.
  expect((await s.job("refresh", {})).outcome).toBe("unchanged");
  const [{ reason: given } = { reason: "has been published" }] = (await s.job("pending", {})).pending;
  expect(given).toMatch(reason);
  expect(s.tree("repository/metadata")).toEqual(before);
  s.write(`repository/pending/${role}.json`, '{"format":1,"proposals":[]}');
});

test("a proposal that was published once cannot bring back what has been revoked since", async () => {
  s.write("repository/pending/app.json", parkedEarlier);
  expect((await s.job("refresh", {})).outcome).toBe("unchanged");
  expect(await s.names()).toEqual([]);
});

test("an unattended approve does not sign what no trusted key has signed", async () => {
  s.write(
    "repository/pending/targets.json",
    queue(next("targets", delegating("evil", ["*/*"])), next("evil", listing("app/x"))),
  );
  await expect(s.job("approve", { yes: true })).rejects.toThrow(/no trusted key has signed/);
  await s.job("reject", { role: "targets" });
});

test("a co-signer's own release does not carry along what one other key parked", async () => {
  s.write("repository/pending/duo.json", queue(next("duo", listing("duo/smuggled"))));
  const { pending } = await s.job("sign", { ...s.file("duo/honest"), keys: ["qa"] });
  expect(pending[0].changes.map(({ detail }) => detail)).toEqual([expect.stringMatching(/^duo\/honest /)]);
  await s.job("reject", { role: "duo" });
});

test("bad proposals do not block good ones, in another role or in the same", async () => {
  s.write("repository/pending/evil.json", queue(next("evil", listing("app/x"))));
  s.write("repository/pending/duo.json", "{");
  for (const role of ["app", "evil"]) await s.job("sign", { ...s.file(`${role}/good`), keys: [role] });
  expect((await s.job("refresh", { keys: ONLINE })).countersigned).toHaveLength(2);
  expect(await s.names()).toEqual(["app/good", "evil/good"]);
});

test("the forger works: a proposal of its that breaks no rule is published", async () => {
  s.write("repository/pending/evil.json", queue(next("evil", listing("evil/x"))));
  await s.job("refresh", { keys: ONLINE });
  expect(await s.names()).toContain("evil/x");
});
