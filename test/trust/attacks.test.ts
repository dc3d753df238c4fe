import { describe, expect, test } from "vitest";
import { hashOf, inDays, newKey, signedFile } from "../support/simulator.ts";
import { refusal, simulate } from "../support/simulator-client.ts";

/** One delegated role, `app`, which holds the target `a`. */
async function withApp(options?) {
  const world = await simulate(options);
  world.repo.delegate("targets", "app");
  world.repo.addTarget("app", "a", "first");
  world.repo.publish();
  return world;
}

const BELOW_ROOT = ["timestamp", "snapshot", "targets", "app"];

describe.each([
  ["consistent snapshots and hashes", {}],
  ["neither consistent snapshots nor hashes", { consistent: false, metaHashes: [] }],
])("with %s", (_, options) => {
  test("an update is seen", async () => {
    const { repo, get } = await withApp(options);
    expect(await get("a")).toBe("first");
    repo.addTarget("app", "a", "second");
    repo.publish("app");
    expect(await get("a")).toBe("second");
  });

  test.each(BELOW_ROOT)("%s signed by another role's key is refused", async (role) => {
    const { repo, get } = await withApp(options);
    repo.signers.set(role, repo.keys("root"));
    repo.publish();
    await expect(get("a")).rejects.toMatchObject(refusal("signature", new RegExp(role)));
  });

  test.each(["root", ...BELOW_ROOT])("freeze: %s is refused once it expires, also from the cache", async (role) => {
    const { repo, get, list, clock } = await withApp(options);
    repo.body(role).expires = inDays(1);
    repo.publish(role);
    expect(await get("a")).toBe("first");
    clock.daysAhead = 2;
    await expect(get("a")).rejects.toMatchObject(refusal("expired", new RegExp(role)));
    await expect(list({ cache: "none" })).rejects.toMatchObject(refusal("expired", new RegExp(role)));
    repo.body(role).expires = inDays(3);
    repo.publish(role);
    expect(await get("a")).toBe("first");
  });

  test.each(BELOW_ROOT)("rollback: a lower version of %s is refused, also after the cache expired", async (role) => {
    const { repo, get, clock } = await withApp(options);
    for (const name of BELOW_ROOT) repo.body(name).expires = inDays(1);
    repo.publish();
    await get("a");
    clock.daysAhead = 2;
    for (const name of BELOW_ROOT) repo.body(name).expires = inDays(9);
    repo.body(role).version -= 2;
    repo.publish();
    await expect(get("a")).rejects.toMatchObject(refusal("rollback", new RegExp(role)));
    await expect(get("a")).rejects.toMatchObject({ code: "rollback" });
  });

  test("rollback: a role may not leave the snapshot", async () => {
    const { repo, list } = await withApp(options);
    await list();
    delete repo.body("snapshot").meta["app.json"];
    repo.publish("snapshot");
    await expect(list()).rejects.toMatchObject(refusal("rollback", /app/));
  });

  test.each(["snapshot", "targets", "app"])(
    "mix-and-match: an older %s under the new name is refused",
    async (role) => {
      const { repo, get } = await withApp(options);
      const older = repo.file(role);
      repo.publish();
      repo.put(repo.path(role), older);
      await expect(get("a")).rejects.toMatchObject(refusal("mismatch", new RegExp(role)));
    },
  );

  test.each(BELOW_ROOT)("a missing %s is an error, not an empty role", async (role) => {
    const { repo, list } = await withApp(options);
    repo.remove(repo.path(role));
    await expect(list()).rejects.toThrow(new RegExp(role));
  });

  test.each(BELOW_ROOT)("fast-forward: rotating keys recovers from a raised %s version", async (role) => {
    const { repo, get } = await withApp(options);
    repo.body(role).version = 1_000_000;
    repo.publish();
    await get("a");
    repo.body(role).version = 5;
    repo.addTarget("app", "a", "recovered");
    repo.publish();
    await expect(get("a")).rejects.toMatchObject({ code: "rollback" });
    repo.rotate("timestamp");
    repo.rotate("snapshot");
    repo.publish();
    expect(await get("a")).toBe("recovered");
  });
});

test("a new root that leaves the online keys alone does not forget the versions seen", async () => {
  const { repo, list } = await withApp();
  const older = repo.file("timestamp");
  repo.publish();
  await list();
  repo.rotate("root");
  repo.put(repo.path("timestamp"), older);
  await expect(list()).rejects.toMatchObject({ code: "rollback" });
});

test("another timestamp with the version already trusted changes nothing", async () => {
  const { repo, get } = await withApp();
  await get("a");
  repo.addTarget("app", "a", "second");
  repo.body("timestamp").version--;
  repo.publish("app");
  expect(await get("a")).toBe("first");
});

test("a snapshot is not a timestamp, although one key signs both", async () => {
  const { repo, list } = await withApp();
  repo.replace("timestamp", signedFile({ ...repo.body("timestamp"), _type: "snapshot" }, repo.keys("timestamp")));
  await expect(list()).rejects.toMatchObject(refusal("malformed", /timestamp/));
});

test("a cached role is checked again when its parent lists other keys", async () => {
  const { repo, get } = await withApp();
  await get("a");
  repo.body("targets").delegations.roles = [];
  repo.delegate("targets", "app", { keys: [newKey()] });
  repo.publish("targets");
  await expect(get("a")).rejects.toMatchObject(refusal("signature", /app/));
});

test("a delegated role that the snapshot does not list is refused", async () => {
  const { repo, get } = await withApp();
  delete repo.body("snapshot").meta["app.json"];
  repo.publish("snapshot");
  await expect(get("a")).rejects.toThrow(/snapshot.*app|app.*snapshot/);
});

describe.each([["sha256"], ["sha512"], ["sha256", "sha512"]].map((list) => [list]))("hashes %j", (algorithms) => {
  test.each(["snapshot", "targets", "app"])("a validly signed twin of %s is refused", async (role) => {
    const { repo, get } = await withApp({ metaHashes: algorithms });
    expect(await get("a", { cache: "none" })).toBe("first");
    repo.put(repo.path(role), signedFile({ ...repo.body(role), expires: inDays(299) }, repo.keys(role)));
    await expect(get("a")).rejects.toMatchObject(refusal("mismatch", new RegExp(role)));
  });

  test.each(["firsT", "firs", "first and more"])("an artifact served as %j never appears", async (served) => {
    const { repo, get, ws } = await withApp();
    repo.addTarget("app", "b", "first", algorithms);
    repo.publish();
    expect(await get("b", { out: "good" })).toBe("first");
    for (const algorithm of algorithms) repo.put(repo.targetPath("b", hashOf("first", algorithm)), served);
    ws.write("out/b", "earlier");
    await expect(get("b")).rejects.toMatchObject({ code: "mismatch" });
    expect(ws.tree("out")).toEqual({ b: hashOf("earlier") });
  });
});

test.each([
  ["one wrong hash beside a right one", { sha256: hashOf("first"), sha512: hashOf("other", "sha512") }],
  ["only MD5", { md5: hashOf("first", "md5") }],
  ["only an unknown hash", { whirlpool9: hashOf("first") }],
  ["no hash", {}],
])("a target with %s is refused by get and verify", async (_, hashes) => {
  const { repo, get, call, ws } = await withApp({ consistent: false });
  repo.body("app").targets.a.hashes = hashes;
  repo.publish();
  await expect(get("a")).rejects.toThrow(/hash|sha512/i);
  await expect(call("verify", { file: ws.write("a", "first") })).rejects.toThrow(/hash|sha512/i);
  expect(ws.exists("out/a")).toBe(false);
});
