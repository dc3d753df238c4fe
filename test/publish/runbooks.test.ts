// The table in docs/guides/stolen-key.md. The page's own examples cover a delegation's key.
import { rmSync } from "node:fs";
import { expect, test } from "vitest";
import { sha256 } from "../../core/metadata/canonical.ts";
import { key, keyFlags, ONLINE, site, team } from "../support/site.ts";

const lose = (s, name) => rmSync(s.path(`keys/${name}.pem`));
const listed = async (s) => (await s.json(["list"])).targets.map(({ name }) => name);

async function released(delegations = [team("app")], edit = undefined) {
  const s = await site(delegations, edit);
  await s.sign("app/1");
  expect(await listed(s)).toEqual(["app/1"]);
  return s;
}

test.each([
  ["targets", ["--witness", "targets"]],
  ["snapshot", []],
  ["timestamp", []],
])("a lost %s key is replaced, and a client with a cache follows", async (role, flags) => {
  const s = await released();
  lose(s, role);
  await s.configure((config) => {
    config.roles[role].keys = [key("new")];
  });
  expect((await s.json(["apply", "--yes", ...flags])).outcome).toBe("published");
  await s.sign("app/2");
  expect(await listed(s)).toEqual(["app/1", "app/2"]);
});

test("witness --empty does not pass for done on a role that is signed", async () => {
  const s = await released();
  expect((await s.refused(["witness", "app", "--empty", "--yes"])).message).toMatch(/apply --empty app/);
});

test("a lost key of a role with several is replaced by the rest", async () => {
  const s = await released([team("app", { keys: ["a", "b", "c"].map(key), threshold: 2 })]);
  lose(s, "a");
  await s.configure((config) => {
    config.delegations[0].keys = ["b", "c", "d"].map(key);
  });
  expect((await s.json(["apply", "--yes"])).outcome).toBe("published");
  expect(await listed(s)).toEqual(["app/1"]);
});

test("a lost root key is replaced while the rest meet the threshold, and not after", async () => {
  const s = await released(undefined, (config) => {
    config.roles.root = { keys: ["a", "b", "c"].map(key), threshold: 2 };
  });
  const replaceWith = async (...names) => {
    await s.configure((config) => {
      config.roles.root.keys = names.map(key);
    });
    return (await s.json(["apply", "--yes"])).outcome;
  };
  lose(s, "a");
  expect(await replaceWith("b", "c", "d")).toBe("published");
  for (const name of ["b", "c"]) lose(s, name);
  expect(await replaceWith("d", "e", "f")).toBe("parked");
  expect(await listed(s)).toEqual(["app/1"]);
});

test("what a thief delegated with the targets key goes with that key", async () => {
  const s = await released();
  await s.configure((config) => config.delegations.unshift(team("thief", { paths: ["app/**"] })));
  await s.ok(["apply", "--yes"]);
  await s.sign("app/evil", keyFlags("thief", ...ONLINE));
  await s.configure((config) => {
    config.delegations.shift();
    config.roles.targets.keys = [key("new")];
  });
  expect((await s.refused(["apply", "--yes", "--witness", "targets"])).message).toMatch(/app\/evil.*--strand/);
  await s.ok(["apply", "--yes", "--witness", "targets", "--strand"]);
  expect(await listed(s)).toEqual(["app/1"]);
});

test("versions that a thief raised are forgotten once the store is recovered and the keys are replaced", async () => {
  const s = await released();
  const version = Number.MAX_SAFE_INTEGER;
  const { bytes } = s.signed({ ...s.live("snapshot").signed, version }, ["snapshot"]);
  const meta = { "snapshot.json": { version, length: bytes.length, hashes: { sha256: sha256(bytes) } } };
  const timestamp = s.signed({ ...s.live("timestamp").signed, version, meta }, ["timestamp"]);
  s.write(`repository/metadata/${version}.snapshot.json`, bytes);
  s.write("repository/metadata/timestamp.json", timestamp.bytes);
  expect(await listed(s)).toEqual(["app/1"]);
  expect((await s.refused(["refresh", "--within", "1y"])).message).toMatch(/highest there is.*tufseal recover/);

  await s.ok(["recover", "--snapshot", "2", "--yes"]);
  expect((await s.refused(["list"])).code).toBe("rollback");
  for (const role of ONLINE) await s.ok(["rotate", role, "--yes"]);
  expect(await listed(s)).toEqual(["app/1"]);
});

test("a damaged timestamp is made again from a named snapshot, and a client with a cache follows", async () => {
  const s = await released();
  s.write("repository/metadata/timestamp.json", "damaged");
  expect((await s.run(["recover"])).stderr).toMatch(/--snapshot.*newest are: 2 \(.*\), 1 \(/);
  const recover = ["recover", "--snapshot", "2"];
  expect((await s.refused(recover)).message).toMatch(/--yes/);
  expect((await s.refused([...recover, "--yes", ...keyFlags("app")])).code).toBe("key");
  const intact = s.read("repository/metadata/2.snapshot.json");
  s.write("repository/metadata/2.snapshot.json", intact.replace('"version":2', '"version":1'));
  expect((await s.refused([...recover, "--yes"])).code).toBe("signature");

  s.write("repository/metadata/2.snapshot.json", intact);
  await s.ok([...recover, "--yes"]);
  await s.sign("app/2");
  expect(await listed(s)).toEqual(["app/1", "app/2"]);
});

test("a rejected change that was fully signed cannot be put back once its role is rotated", async () => {
  const s = await released();
  await s.sign("app/rejected", keyFlags("app"));
  const queue = s.read("repository/pending/app.json");
  await s.ok(["reject", "app"]);
  await s.ok(["rotate", "app", "--yes"]);
  s.write("repository/pending/app.json", queue);
  expect((await s.json(["refresh"])).countersigned).toEqual([]);
  expect(await listed(s)).toEqual(["app/1"]);
});
