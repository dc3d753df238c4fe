import { pipeline, Readable } from "node:stream";
import { expect, test } from "vitest";
import { LIMITS } from "../../core/limits.ts";
import { refusal, simulate } from "../support/simulator-client.ts";

/** Runs `list` with a small heap, and expects one line that names the limit. */
async function expectRefusal({ ws, flags }, limit: number) {
  const outcome = await ws.run(["list", ...flags], { env: { NODE_OPTIONS: "--max-old-space-size=96" } });
  expect(outcome).toMatchObject({ code: 1, stdout: "" });
  expect(outcome.stderr.trim()).toMatch(new RegExp(`^[^\\n]*limit[^\\n]* ${limit}\\b[^\\n]*$`));
}

/** Twice the largest limit, with no length announced. */
function flood(reply) {
  const chunk = Buffer.alloc(1 << 20, " ");
  pipeline(Readable.from(Array(LIMITS.metadataBytes >> 19).fill(chunk)), reply, () => {});
  return true;
}

test.each([
  ["2.root", LIMITS.rootBytes],
  ["timestamp", LIMITS.timestampBytes],
  ["1.snapshot", LIMITS.unlistedBytes],
  ["1.targets", LIMITS.unlistedBytes],
])("an endless %s.json is cut off", async (name, limit) => {
  const intercept = (path, reply) => path === `metadata/${name}.json` && flood(reply);
  await expectRefusal(await simulate({ metaHashes: [], intercept }), limit);
});

test("a signed length over the limit is refused without a request", async () => {
  const world = await simulate();
  world.repo.body("snapshot").meta["targets.json"].length = LIMITS.metadataBytes + 1;
  world.repo.publish("snapshot");
  await expectRefusal(world, LIMITS.metadataBytes);
  expect(world.requests()).not.toContain("metadata/1.targets.json");
});

test("an endless artifact is cut off at its signed length", async () => {
  const { repo, get, ws } = await simulate({ intercept: (path, reply) => path.startsWith("targets/") && flood(reply) });
  repo.addTarget("targets", "a", "short");
  repo.publish();
  await expect(get("a")).rejects.toMatchObject(refusal("mismatch", /over the signed 5 bytes/));
  expect(ws.tree("out")).toEqual({});
});

test.each(["[", '{"a":'])("nesting by %s is refused", async (opening) => {
  const world = await simulate({ metaHashes: [] });
  world.repo.put(world.repo.path("targets"), opening.repeat(50_000));
  await expectRefusal(world, LIMITS.jsonDepth);
});

test.each(["{},", "[] ,"])("a file of nothing but %s is refused before it is built in memory", async (item) => {
  const world = await simulate({ metaHashes: [] });
  world.repo.put(world.repo.path("targets"), `{"signatures":[],"signed":[${item.repeat(7_000_000)}0]}`);
  await expectRefusal(world, LIMITS.bytesPerContainer);
});

test("too many delegations in one role are refused", async () => {
  const world = await simulate();
  const most = LIMITS.delegations + LIMITS.bins;
  world.repo.delegate("targets", "a");
  const { delegations } = world.repo.body("targets");
  delegations.roles = Array.from({ length: most + 1 }, (_, at) => ({ ...delegations.roles[0], name: `r${at}` }));
  world.repo.publish();
  await expectRefusal(world, most);
});

test("too many keys for one role are refused", async () => {
  const world = await simulate();
  world.repo.delegate("targets", "a");
  const [role] = world.repo.body("targets").delegations.roles;
  role.keyids = Array.from({ length: LIMITS.keysPerRole + 1 }, (_, at) => `key-${at}`);
  world.repo.publish();
  await expectRefusal(world, LIMITS.keysPerRole);
});

test("2^32 succinct bins are refused by list", async () => {
  const world = await simulate();
  world.repo.delegateSuccinctly("targets", "bin", 1);
  world.repo.body("targets").delegations.succinct_roles.bit_length = 32;
  world.repo.publish();
  await expectRefusal(world, LIMITS.rolesPerListing);
});

test("the search for a role by name stops too, although no role has too many bins on its own", async () => {
  const world = await simulate();
  for (let team = 0; team < 40; team++) {
    world.repo.delegate("targets", `team-${team}`);
    world.repo.delegateSuccinctly(`team-${team}`, `bin-${team}`, 1);
    world.repo.body(`team-${team}`).delegations.succinct_roles.bit_length = 16;
  }
  world.repo.publish();
  await expectRefusal({ ...world, flags: [...world.flags, "--role", "absent"] }, LIMITS.rolesPerListing);
});

test("too many new roots are refused, and the next run goes on from there", async () => {
  const world = await simulate();
  for (let step = 0; step <= LIMITS.rootRotations; step++) world.repo.bump("root");
  await expectRefusal(world, LIMITS.rootRotations);
  expect(await world.list()).toEqual({});
});

test("a look-up stops after as many roles as other clients visit, and list agrees", async () => {
  const { repo, get, list, call } = await simulate();
  for (let depth = 1; depth <= 40; depth++) {
    repo.delegate(depth === 1 ? "targets" : `r${depth - 1}`, `r${depth}`);
    repo.addTarget(`r${depth}`, `t${depth}`, "deep");
  }
  repo.publish();
  expect(await get(`t${LIMITS.rolesPerLookup}`)).toBe("deep");
  await expect(get(`t${LIMITS.rolesPerLookup + 1}`)).rejects.toThrow(new RegExp(`${LIMITS.rolesPerLookup} `));
  await expect(call("resolve", { image: "127.0.0.1:1/app:v1" })).rejects.toMatchObject({ code: "limit" });
  expect(Object.keys(await list())).toHaveLength(LIMITS.rolesPerLookup);
});

test("a graph with 2^30 chains is listed", async () => {
  const { repo, list, call } = await simulate();
  for (let layer = 0; layer < 30; layer++) {
    const parents = layer ? [`a${layer - 1}`, `b${layer - 1}`] : ["targets"];
    for (const parent of parents) for (const child of ["a", "b"]) repo.delegate(parent, `${child}${layer}`);
  }
  repo.addTarget("a29", "x", "x");
  repo.publish();
  expect(await list()).toEqual({ x: "a29" });
  expect((await call("status")).roles.length).toBeLessThan(200);
});
