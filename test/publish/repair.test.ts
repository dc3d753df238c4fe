// With the root keys there is always a way out, which clients with and without a cache follow.
import { cpSync, readdirSync, rmSync, utimesSync } from "node:fs";
import { expect } from "vitest";
import { served, test } from "../support/clients-of.ts";
import { daysFromNow, Killed, key, killedAt, ONLINE, SWAP, site, team } from "../support/site.ts";

const NAMES = ["app/a", "app/n/a", "docs/a"];

/** Snapshots 2, 3 and 4 each add one of the names. */
async function released() {
  const s = await site([team("app"), team("nightly", { parent: "app", paths: ["app/n/*"] }), team("docs")]);
  for (const [at, role] of ["app", "nightly", "docs"].entries()) await s.job("sign", { ...s.file(NAMES[at]), role });
  expect(await served(s, ...NAMES)).toEqual(NAMES);
  return s;
}

const lose = (s, path) => rmSync(s.path(path), { recursive: true });
const copy = (s, from, to) => cpSync(s.path(from), s.path(to), { recursive: true });
const recover = (snapshot) => ["recover", "--snapshot", String(snapshot), "--yes"];

test("a lost role file does not keep refresh from the other roles and the timestamp", async () => {
  const s = await released();
  lose(s, "repository/metadata/2.app.json");
  const versions = () => ["docs", ...ONLINE].map((role) => s.live(role).signed.version);
  const before = versions();
  const { stdout, stderr } = await s.run(["refresh", "--within", "2y"]);
  expect(stdout + stderr).toMatch(/2\.app\.json/);
  expect(versions()).toEqual(before.map((version) => version + 1));
  expect(await served(s, "docs/a")).toEqual(["docs/a"]);
  expect((await s.run(["refresh", "--fail-within", "1h"])).code).toBe(1);
});

const EMPTYING = [[["witness", "app", "--empty"]], [["apply", "--empty", "app"]]];

test.each(EMPTYING)("%j mends a lost role file, and keeps the role below it", async (command) => {
  const s = await released();
  lose(s, "repository/metadata/2.app.json");
  await s.ok([...command, "--yes"]);
  expect(await served(s, ...NAMES)).toEqual(["absent", "app/n/a", "docs/a"]);
  await s.ok(["status"]);
});

test.each(EMPTYING)("%j of a lost role keeps the revocations of its earlier versions", async (command) => {
  const s = await released();
  await s.job("revoke", { targets: "app/a" });
  await s.job("sign", s.file("app/b"));
  lose(s, "repository/metadata/4.app.json");
  expect((await s.ok([...command, "--yes"])).stderr).toMatch(/role app .* record of some revocations/);
  expect((await s.refused(["sign", ...s.file("app/a").files, "--prefix", "app"])).message).toContain("was revoked");
});

test("a role is not removed unasked while a release needs it, although another role has the same bytes", async () => {
  const s = await site([team("docs"), team("spare", { paths: ["docs/*"] })]);
  await s.job("sign", { ...s.file("docs/a"), role: "spare", release: "v1" });
  await s.job("sign", { ...s.file("docs/a"), role: "docs", release: "v2", replace: true });
  await s.configure((config) => config.delegations.shift());
  expect((await s.refused(["apply", "--yes"])).message).toContain('"docs/a" in docs');
});

test("a revocation outlasts its role, for a role that takes over the same paths", async () => {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/a"));
  await s.job("revoke", { targets: "app/a" });
  await s.configure((config) => Object.assign(config.delegations[0], { name: "renamed" }));
  await s.job("apply", { yes: true });
  const again = ["sign", ...s.file("app/a").files, "--prefix", "app"];
  expect((await s.refused(again)).message).toContain("was revoked");
  await s.ok([...again, "--restore"]);
  await s.ok(again);
  expect((await s.job("status", {})).problems).toEqual([]);
  expect((await s.job("plan", {})).changes).toEqual([]);
});

test.each([
  ["gets a new key", "app", "new", []],
  ["gets back an earlier key", "new", "app", ["app"]],
])("witness --empty brings back no child that a role had dropped before it %s", async (_, first, second, witness) => {
  const s = await released();
  let nightly: object;
  await s.configure((config) => {
    config.delegations[0].keys = [key(first)];
    [nightly] = config.delegations.splice(1, 1);
  });
  await s.job("apply", { yes: true, strand: true, ...(witness.length > 0 && { witness }) });
  await s.configure((config) => {
    config.delegations[0].keys = [key(second)];
    config.delegations.splice(1, 0, nightly);
  });
  await s.job("apply", { yes: true, strand: true });
  await s.ok(["witness", "app", "--empty", "--yes"]);
  expect(await served(s, ...NAMES)).toEqual(["absent", "absent", "docs/a"]);
  await s.ok(["status"]);
});

test("witness --empty takes a channel's copy along, although a job died while it replaced the original", async () => {
  const s = await site([team("app"), team("stable")]);
  await s.job("sign", { ...s.file("app/a", "one"), release: "v1" });
  await s.job("promote", { release: "v1", paths: "app/**", to: "stable/app" });
  const replacing = { ...s.file("app/a", "two"), release: "v2", replace: true };
  await expect(s.job("sign", replacing, killedAt(SWAP))).rejects.toThrow(Killed);
  await s.job("sign", { ...s.file("app/b"), release: "v3" });
  lose(s, `repository/metadata/${s.live("app").signed.version}.app.json`);
  await s.job("witness", { role: "app", empty: true, yes: true });
  expect(await s.names()).toEqual([]);
});

test("a role with bins whose file is lost is mended while another role's file is lost too", async () => {
  const s = await site([team("pkg", { bins: 2 }), team("docs")]);
  await s.job("sign", s.file("pkg/a"));
  for (const role of ["pkg", "docs"]) lose(s, `repository/metadata/${s.live(role).signed.version}.${role}.json`);
  for (const role of ["pkg", "docs"]) await s.ok(["witness", role, "--empty", "--yes"]);
  expect(await served(s, "pkg/a", "docs/a")).toEqual(["pkg/a", "absent"]);
  await s.ok(["status"]);
});

test("witness --empty of a role whose key was replaced keeps the role below it", async () => {
  const s = await released();
  await s.configure((config) => Object.assign(config.delegations[0], { keys: [key("new")] }));
  await s.job("apply", { yes: true, strand: true });
  await s.ok(["witness", "app", "--empty", "--yes"]);
  expect(await served(s, ...NAMES)).toEqual(["absent", "app/n/a", "docs/a"]);
});

test("recover takes the config's new timestamp key when the timestamp and its key are both lost", async () => {
  const s = await released();
  for (const path of ["repository/metadata/timestamp.json", "keys/timestamp.pem", "keys/timestamp.pub"]) lose(s, path);
  await s.makeKey(key("timestamp"));
  await s.ok(recover(4));
  await s.job("sign", s.file("app/b"));
  expect(await served(s, ...NAMES, "app/b")).toEqual([...NAMES, "app/b"]);
});

test("after recover to an earlier snapshot no version is lower, and a client with a cache follows", async () => {
  const s = await released();
  const roles = ["app", "nightly", "docs", ...ONLINE];
  const before = roles.map((role) => s.live(role).signed.version);
  await s.ok(recover(2));
  expect(roles.filter((role, at) => s.live(role).signed.version < before[at])).toEqual([]);
  expect(await served(s, ...NAMES)).toEqual(["app/a", "absent", "absent"]);
  await s.job("sign", s.file("docs/a"));
  expect(await served(s, "docs/a")).toEqual(["docs/a"]);
});

test("gc after a recover that went too far back keeps what was live a minute ago", async () => {
  const s = await released();
  for (const file of readdirSync(s.path("repository"), { recursive: true })) {
    utimesSync(s.path("repository", file), daysFromNow(-10), daysFromNow(-10));
  }
  lose(s, "repository/metadata/timestamp.json");
  await s.ok(recover(3));
  await s.ok(["gc", "--artifacts"]);
  await s.ok(recover(4));
  expect(await served(s, ...NAMES)).toEqual(NAMES);
});

test.each(["root", "targets", ...ONLINE])(
  "a backup from before a rotation of %s needs every root back, and then recover",
  async (role) => {
    const s = await released();
    copy(s, "repository", "backup");
    await s.job("rotate", { role, yes: true });
    for (const name of ["app/b", "app/c"]) await s.job("sign", s.file(name));
    await s.ok(["status"]);
    await served(s, ...NAMES);
    copy(s, "repository/metadata/2.root.json", "2.root.json");
    lose(s, "repository");
    copy(s, "backup", "repository");

    for (const command of [["rotate", "timestamp", "--yes"], recover(4)]) {
      expect((await s.refused(command)).message).toMatch(/2\.root\.json/);
    }
    const { code, stdout, stderr } = await s.run(["status"]);
    expect([code, stdout + stderr]).toEqual([1, expect.stringMatching(/was rolled back|dates from root version 1/)]);

    copy(s, "2.root.json", "repository/metadata/2.root.json");
    const { stderr: advice } = await s.ok(recover(4));
    expect(advice.includes("tufseal witness")).toBe(role === "targets");
    if (role === "targets") await s.job("witness", { role, yes: true });
    for (const online of ONLINE) await s.job("rotate", { role: online, yes: true });
    await s.job("sign", s.file("app/d"));
    expect(await served(s, ...NAMES, "app/b", "app/d")).toEqual([...NAMES, "absent", "app/d"]);
  },
);

test("status fails for a gap in the chain of roots that its cache has passed", async () => {
  const s = await released();
  for (const _ of [2, 3, 4]) await s.job("rotate", { role: "root", yes: true });
  await s.ok(["status"]);
  lose(s, "repository/metadata/2.root.json");
  const { code, stdout, stderr } = await s.run(["status"]);
  expect([code, stdout + stderr]).toEqual([1, expect.stringMatching(/2\.root\.json/)]);
});

test("recover to a snapshot that has lost a role's file advises a later one that has the role", async () => {
  const s = await released();
  lose(s, "repository/metadata/1.docs.json");
  const { message } = await s.refused(recover(3));
  expect(message).toMatch(/1\.docs\.json.*later snapshot.*--snapshot 4/);
  expect(message).not.toContain("witness");
  await s.ok(recover(4));
});
