import { expect, test } from "vitest";
import { hashOf, newKey, signedFile } from "../support/simulator.ts";
import { refusal, simulate } from "../support/simulator-client.ts";

async function withApp(options?) {
  const world = await simulate(options);
  world.repo.delegate("targets", "app");
  world.repo.addTarget("app", "a", "first");
  world.repo.publish();
  const cached = (name) => `cache/${Object.keys(world.ws.tree("cache")).find((path) => path.endsWith(`/${name}`))}`;
  return { ...world, cached };
}

test.each(["root", "root_sha256", "keys"])("pinned by %s, an unchanged repository costs two requests", async (kind) => {
  const { repo, list, requests } = await withApp();
  const pin = { root: "root.json", root_sha256: hashOf(repo.file("root")), keys: [repo.keys("root")[0].id] };
  const request = { trust: { [kind]: pin[kind] } };
  repo.rotate("root");
  await list(request);
  requests();
  expect(await list(request)).toEqual({ a: "app" });
  expect(requests().sort()).toEqual(["metadata/3.root.json", "metadata/timestamp.json"]);
  repo.publish("app");
  await list(request);
  expect(requests().slice(2)).toEqual([repo.path("snapshot"), repo.path("app")]);
});

test("a rollback between two runs of the CLI is caught by the default cache", async () => {
  const { repo, ws, server } = await withApp();
  const args = ["list", "--store", server.url, "--root", "root.json"];
  const older = repo.file("timestamp");
  repo.publish();
  await ws.ok(args);
  repo.put(repo.path("timestamp"), older);
  expect(await ws.run(args)).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringMatching(/version 2, but 3 was seen/),
  });
  await ws.ok([...args, "--cache", "none"]);
});

test("several processes share one cache while the repository moves", async () => {
  const { repo, ws, flags, cached } = await withApp();
  const moving = setInterval(() => repo.publish("app"), 30);
  const runs = await Promise.all(Array.from({ length: 6 }, () => ws.run(["list", ...flags]))).finally(() =>
    clearInterval(moving),
  );
  expect(runs.map(({ code, stderr }) => [code, stderr])).toEqual(runs.map(() => [0, ""]));
  await ws.ok(["list", ...flags]);
  expect(Object.keys(ws.tree("cache"))).toHaveLength(5);
  for (const role of repo.bodies.keys()) expect(ws.read(cached(`${role}.json`))).toBe(repo.file(role).toString());
});

test("a slow run does not put its older state over a newer one", async () => {
  let hold: (reply) => void;
  const held = new Promise((resolve) => {
    hold = resolve;
  });
  const intercept = (path, reply) => {
    if (!hold || !path.endsWith("timestamp.json")) return false;
    hold(reply);
    hold = undefined;
    return true;
  };
  const { repo, list, ws, cached } = await withApp({ intercept });
  const older = repo.file("timestamp");
  const slow = list();
  const reply = await held;
  repo.publish();
  await list();
  reply.end(older);
  await slow;
  for (const role of ["timestamp", "snapshot"])
    expect(ws.read(cached(`${role}.json`))).toBe(repo.file(role).toString());
});

test.each(["timestamp", "snapshot", "targets", "app"])(
  "a damaged or forged %s in the cache is fetched again",
  async (role) => {
    const { repo, get, ws, cached } = await withApp();
    await get("a");
    for (const bytes of ["", "{", signedFile({ ...repo.body(role), version: 99 }, [newKey()])]) {
      ws.write(cached(`${role}.json`), bytes);
      expect(await get("a")).toBe("first");
      expect(ws.read(cached(`${role}.json`))).toBe(repo.file(role).toString());
    }
  },
);

test("a damaged root in the cache is rebuilt from the pin", async () => {
  const { repo, get, ws, cached } = await withApp();
  repo.rotate("root");
  await get("a");
  for (const damaged of ["{", signedFile(repo.body("root"), [])]) {
    ws.write(cached("root.json"), damaged);
    expect(await get("a")).toBe("first");
    expect(ws.read(cached("root.json"))).toBe(repo.file("root").toString());
  }
});

test("a cache that cannot be written is a warning", async () => {
  const { list, ws, warnings } = await withApp();
  expect(await list({ cache: `${ws.write("file", "")}/cache` })).toEqual({ a: "app" });
  expect(warnings).toEqual([expect.stringMatching(/cache/)]);
});

test("a mirror cannot roll back what the store has shown", async () => {
  const { repo, list, ws } = await withApp();
  const older = repo.file("timestamp");
  repo.publish();
  await list();
  ws.write("mirror/metadata/timestamp.json", older);
  repo.remove(repo.path("timestamp"));
  await expect(list({ mirrors: ["mirror"] })).rejects.toMatchObject(refusal("rollback", /timestamp/));
});
