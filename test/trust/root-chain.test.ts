import { expect, test } from "vitest";
import { inDays, newKey } from "../support/simulator.ts";
import { refusal, simulate } from "../support/simulator-client.ts";

const rootVersion = (ws, folder = "cache") => {
  const file = Object.keys(ws.tree(folder)).find((name) => name.endsWith("/root.json"));
  return JSON.parse(ws.read(`${folder}/${file}`)).signed.version;
};

test("follows a chain in which every root key is replaced, past roots that have expired", async () => {
  const { repo, get, ws } = await simulate();
  repo.body("root").expires = inDays(-1);
  for (let step = 0; step < 3; step++) repo.rotate("root");
  repo.body("root").expires = inDays(1);
  repo.rotate("targets");
  repo.addTarget("targets", "a", "new");
  repo.publish();
  expect(await get("a")).toBe("new");
  expect(rootVersion(ws)).toBe(5);
});

const [a, b, c, d] = [newKey(), newKey(), newKey(), newKey()];

test.each([
  ["both thresholds", [a, b, c, d], true],
  ["the old keys alone", [a, b], false],
  ["the new keys alone", [c, d], false],
  ["one old key too few", [a, c, d], false],
  ["one new key too few", [a, b, c], false],
])("a root that goes from 2 of 2 to another 2 of 2, signed by %s", async (_, signers, accepted) => {
  const { repo, list } = await simulate({ rootKeys: [a, b], rootThreshold: 2 });
  repo.setKeys("root", [c, d], 2);
  repo.bump("root", signers);
  if (accepted) expect(await list()).toEqual({});
  else await expect(list()).rejects.toMatchObject(refusal("signature", /root/));
});

test("a refusal and status give one result for each of the two roots", async () => {
  const { repo, call, list } = await simulate({ rootKeys: [a, b] });
  repo.setKeys("root", [c, d], 2);
  repo.bump("root", [a, c]);
  const { message } = await list().catch((error) => error);
  for (const key of [a, b, c, d]) expect(message).toContain(key.id.slice(0, 8));
  repo.write("root", [a, c, d]);
  expect((await call("status")).roles.find(({ role }) => role === "root")).toMatchObject({
    signatures: { threshold: 2, signed: [c.id, d.id], unsigned: [], met: true },
    previousSignatures: { threshold: 1, signed: [a.id], unsigned: [b.id], met: true },
  });
});

test.each([1, 3])("2.root.json that calls itself version %i is refused", async (version) => {
  const { repo, list } = await simulate();
  repo.body("root").version = version;
  repo.write("root");
  repo.put("metadata/2.root.json", repo.file("root"));
  await expect(list()).rejects.toMatchObject(refusal("rollback", /version 2 holds/));
});

test("the good roots before a bad one are kept, so a removed key stays removed", async () => {
  const { repo, list, ws } = await simulate();
  repo.rotate("timestamp");
  repo.bump("root", [newKey()]);
  await expect(list()).rejects.toMatchObject({ code: "signature" });
  repo.remove("metadata/3.root.json");
  repo.remove("metadata/2.root.json");
  await expect(list()).rejects.toMatchObject(refusal("signature", /timestamp/));
  expect(rootVersion(ws)).toBe(2);
});

test("a pinned root that its own keys did not sign is refused before any request", async () => {
  const { repo, list, requests } = await simulate();
  repo.write("root", [newKey()]);
  await expect(list({ trust: { root: repo.file("root").toString() } })).rejects.toMatchObject({ code: "signature" });
  expect(requests()).toEqual([]);
});

test.each([403, 404])("%i ends the chain", async (status) => {
  const { list } = await simulate({
    intercept: (path, reply) => /2.root/.test(path) && !!reply.writeHead(status).end(),
  });
  expect(await list()).toEqual({});
});

test("a server error does not end the chain", async () => {
  const { list } = await simulate({ intercept: (path, reply) => /2.root/.test(path) && !!reply.writeHead(500).end() });
  await expect(list()).rejects.toMatchObject(refusal("store", /500/));
});
