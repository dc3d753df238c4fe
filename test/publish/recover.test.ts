// What outlives `recover`: revocations, rejections and the timestamp's own fields.
import { rmSync } from "node:fs";
import { expect } from "vitest";
import { canonical, sha256 } from "../../core/metadata/canonical.ts";
import { served, test } from "../support/clients-of.ts";
import { backUp, liveSnapshot, machine } from "../support/restores.ts";
import { key, ONLINE, site, team } from "../support/site.ts";

/** `snapshot` has the release v1 of app/a, and whatever `before` added. */
async function released(teams = [team("app")], before = async (_s) => {}) {
  const s = await site(teams);
  const v1 = { ...s.file("app/a"), release: "v1" };
  await s.job("sign", v1);
  await before(s);
  const job = machine(s, "here");
  const snapshot = liveSnapshot(s);
  const recover = async (more = {}) => {
    await job("recover", { snapshot, yes: true, ...more });
    return job.warnings.join("\n");
  };
  return { s, job, v1, snapshot, recover };
}

test.each([
  ["a release", { release: "v1" }, {}],
  ["a target", { targets: "app/a" }, {}],
  ["a release in bins", { release: "v1" }, { bins: 4 }],
])("%s that was revoked since stays revoked, and its job is refused", async (_, what, layout) => {
  const { s, job, v1, recover } = await released([team("app", layout)], (s) => s.job("sign", s.file("app/b")));
  await s.job("revoke", { ...what, reason: "backdoor" });
  rmSync(s.path("repository/metadata/timestamp.json"));
  const said = await recover();
  expect(said).toMatch(/in role app was revoked at .*backdoor.*stays revoked/);
  expect(said).not.toContain("clients get");
  expect(await served(s, "app/a", "app/b")).toEqual(["absent", "app/b"]);
  await expect(job("sign", v1)).rejects.toThrow("backdoor");
  expect((await job("status")).problems).toEqual([]);
  await job("sign", { ...v1, restore: true });
});

test("a release that was signed and revoked since cannot be signed again, also by a team that is new since", async () => {
  const { s, job, recover } = await released();
  await s.configure((config) => config.delegations.push(team("lib")));
  await s.job("apply", { yes: true });
  const jobs = ["app", "lib"].map((name) => ({ ...s.file(`${name}/bad`), release: `${name}-2` }));
  for (const signing of jobs) {
    await s.job("sign", signing);
    await s.job("revoke", { release: signing.release });
  }
  await recover();
  await job("apply", { yes: true });
  for (const signing of jobs) await expect(job("sign", signing)).rejects.toThrow("was revoked");
});

test("a channel loses its copy of a release that was revoked after the channel had moved on", async () => {
  const promote = (s, release) => s.job("promote", { release, to: "stable", paths: ["app/**"] });
  const { s, job, recover } = await released([team("app"), team("stable")], (s) => promote(s, "v1"));
  expect(await served(s, "stable/a")).toEqual(["app/a"]);
  await s.job("sign", { ...s.file("app/b"), release: "v2" });
  await promote(s, "v2");
  await s.job("revoke", { release: "v1" });
  await recover();
  expect(await served(s, "app/a", "stable/a")).toEqual(["absent", "absent"]);
  expect((await job("status")).problems).toEqual([]);
});

test("one team's revocation leaves another's release of the same name, and a file that another release has", async () => {
  const { s, recover } = await released([team("app"), team("lib")], async (s) => {
    await s.job("sign", { ...s.file("lib/a"), release: "v1" });
    await s.job("sign", { ...s.file("app/a"), release: "v2" });
  });
  await s.job("revoke", { release: "v1", role: "app" });
  await recover();
  const { releases } = await s.job("releases", { role: ["app"] });
  expect(releases.map(({ release }) => release)).toEqual(["v2"]);
  expect(await served(s, "app/a", "lib/a")).toEqual(["app/a", "lib/a"]);
});

test("without a team's key it names what that team must revoke again, and keeps the other teams' revocations", async () => {
  const { s, job, recover } = await released([team("app"), team("lib")], (s) => s.job("sign", s.file("lib/a")));
  await s.job("revoke", { release: "v1" });
  await s.job("revoke", { targets: "lib/a" });
  expect(await recover({ keys: ["lib", ...ONLINE].map(key) })).toMatch(
    /release "v1" in role app .* must revoke it again/,
  );
  expect(await s.names()).toEqual(["app/a"]);
  await job("revoke", { release: "v1" });
  expect(await s.names()).toEqual([]);
});

test.each([
  ["an older version of the role", (older) => older],
  ["a version that the role has not signed", (older) => ({ ...older, signed: { ...older.signed, version: 4 } })],
])("a revocation outlives a thief's snapshot that lists %s", async (_, forge) => {
  const { s, recover } = await released();
  const role = forge(s.live("app"));
  await s.job("revoke", { release: "v1" });
  const { version } = role.signed;
  const path = `repository/metadata/${version}.app.json`;
  if (!s.exists(path)) s.write(path, JSON.stringify(role));
  const { signed } = s.live("snapshot");
  const meta = { ...signed.meta, "app.json": { version, hashes: { sha256: sha256(s.read(path)) } } };
  const previous = { version: 3, sha256: sha256(canonical(signed)) };
  const forged = { ...signed, version: 4, meta, "x-tufseal": { ...signed["x-tufseal"], previous } };
  s.write("repository/metadata/4.snapshot.json", s.signed(forged, ["snapshot"]).bytes);
  rmSync(s.path("repository/metadata/timestamp.json"));
  await recover();
  expect(await s.names()).toEqual([]);
});

test("the revocations are shown before anything is signed", async () => {
  const { s, snapshot } = await released();
  await s.job("revoke", { release: "v1" });
  const [before, shown] = [s.tree("repository"), []];
  const confirm = async ({ notes }) => shown.push(...notes) < 0;
  await expect(s.job("recover", { snapshot }, { confirm })).rejects.toThrow("not confirmed");
  expect(shown).toContainEqual(expect.stringMatching(/release "v1" .* stays revoked/));
  expect(s.tree("repository")).toEqual(before);
});

test("a revocation that a backup lacks is kept by the machine that made it", async () => {
  const { s, job, v1, recover } = await released();
  const restore = backUp(s);
  await job("revoke", { release: "v1" });
  expect(await served(s, "app/a")).toEqual(["absent"]);
  restore();
  await recover();
  expect(await served(s, "app/a")).toEqual(["absent"]);
  await expect(s.job("sign", v1)).rejects.toThrow("was revoked");
});

test("a change that was rejected since stays rejected", async () => {
  const { s, recover } = await released();
  await s.job("sign", { ...s.file("app/b"), keys: ["app"] });
  const queue = s.read("repository/pending/app.json");
  await s.job("reject", { role: "app" });
  await recover();
  s.write("repository/pending/app.json", queue);
  expect((await s.job("refresh", {})).countersigned).toEqual([]);
});

function stamp(s, fields, more = {}) {
  const { signed } = s.live("timestamp");
  const body = { ...signed, ...more, "x-tufseal": { ...signed["x-tufseal"], ...fields } };
  s.write("repository/metadata/timestamp.json", s.signed(body, ["timestamp"]).bytes);
}

test("the timestamp keeps the config's commit, the copies and unknown fields, but not a lease", async () => {
  const { s, recover } = await released();
  const lasting = { config_commit: "a".repeat(40), copies: ["tough"], later: 1 };
  stamp(s, { ...lasting, sweep: { serial: 3 } }, { theirs: true });
  await recover();
  const { signed } = s.live("timestamp");
  expect(signed).toMatchObject({ theirs: true, "x-tufseal": lasting });
  expect(signed["x-tufseal"]).not.toHaveProperty("sweep");
});

test("a timestamp of a later format is refused if it verifies, and replaced if it does not", async () => {
  const { s, recover } = await released();
  stamp(s, { format: 2 });
  await expect(recover()).rejects.toMatchObject({ code: "unsupported" });
  const path = "repository/metadata/timestamp.json";
  s.write(path, s.read(path).replace('"format":2', '"format":3'));
  await recover();
  expect(await served(s, "app/a")).toEqual(["app/a"]);
});

test("recover names a role whose revocations it cannot know, since the machine saw only that it changed", async () => {
  const { s, job, recover } = await released([team("app", { bins: 2 }), team("lib")]);
  const restore = backUp(s);
  await s.job("revoke", { release: "v1" });
  await job("sign", s.file("lib/a"));
  restore();
  const said = await recover();
  expect(said).toMatch(/newest version of role app: any revocation in it is undone/);
  expect(said).not.toContain("newest version of role lib");
});
