import { expect, test } from "vitest";
import { hashOf, newKey } from "../support/simulator.ts";
import { refusal, simulate } from "../support/simulator-client.ts";

/** Edges are `[parent, child, fields]`; `holdings` gives each role's targets, whose content is the role's name. */
async function graph(edges, holdings: Record<string, string[]>) {
  const world = await simulate();
  for (const [parent, child, fields] of edges) world.repo.delegate(parent, child, fields);
  for (const [role, names] of Object.entries(holdings))
    for (const name of names) world.repo.addTarget(role, name, role);
  world.repo.publish();
  return world;
}

const stop = { terminating: true };

test.each([
  [
    "a parent answers before its child",
    [["targets", "a"]],
    { targets: ["x"], a: ["x", "y"] },
    { x: "targets", y: "a" },
  ],
  [
    "a grandchild answers before a later child",
    [
      ["targets", "a"],
      ["targets", "b"],
      ["a", "c"],
    ],
    { b: ["x", "y"], c: ["x"] },
    { x: "c", y: "b" },
  ],
  [
    "a terminating role hides later roles, within its paths only",
    [
      ["targets", "a", { ...stop, paths: ["x*"] }],
      ["targets", "b"],
    ],
    { b: ["x", "y"] },
    { y: "b" },
  ],
  [
    "a terminating grandchild ends the whole search",
    [
      ["targets", "a"],
      ["targets", "b"],
      ["a", "c", stop],
      ["c", "d"],
    ],
    { b: ["x"], d: ["y"] },
    { y: "d" },
  ],
  [
    "a name must be inside the paths of every role in its chain",
    [
      ["targets", "a", { paths: ["x*"] }],
      ["a", "b", { paths: ["*1"] }],
    ],
    { a: ["y2"], b: ["x1", "x2", "y1"] },
    { x1: "b" },
  ],
  ["* does not cross a slash, and matches a leading dot", [["targets", "a"]], { a: ["d/x", ".x"] }, { ".x": "a" }],
  ["a role with no paths answers nothing", [["targets", "a", { paths: [] }]], { a: ["x"] }, {}],
  [
    "cycles end",
    [
      ["targets", "a"],
      ["a", "a"],
      ["a", "b"],
      ["b", "a"],
      ["targets", "c"],
    ],
    { b: ["x"], c: ["y"] },
    { x: "b", y: "c" },
  ],
  [
    "a role with two parents answers for the paths of each",
    [
      ["targets", "a", { paths: ["x"] }],
      ["targets", "b", { paths: ["y"] }],
      ["a", "c"],
      ["b", "c"],
    ],
    { c: ["x", "y", "z"] },
    { x: "c", y: "c" },
  ],
  [
    "hash prefixes",
    [
      ["targets", "a", { path_hash_prefixes: [hashOf("x").slice(0, 3)] }],
      ["targets", "b"],
    ],
    { a: ["x", "y"], b: ["x", "y"] },
    { x: "a", y: "b" },
  ],
  [
    "names that JavaScript treats specially are names like any other",
    [
      ["targets", "__proto__"],
      ["targets", "constructor"],
    ],
    { ["__proto__"]: ["__proto__"], constructor: ["10", "9"], targets: ["valueOf"] },
    { ["__proto__"]: "__proto__", 10: "constructor", 9: "constructor", valueOf: "targets" },
  ],
])("list and get agree: %s", async (_, edges, holdings, answers) => {
  const { list, get } = await graph(edges, holdings);
  expect(Object.entries(await list()).sort()).toEqual(Object.entries(answers).sort());
  for (const name of [...Object.values(holdings).flat(), "toString"]) {
    if (Object.hasOwn(answers, name)) expect(await get(name)).toBe(answers[name]);
    else await expect(get(name)).rejects.toMatchObject({ code: "not-found" });
  }
});

test("a look-up fetches only the roles on its way, in preorder", async () => {
  const edges = [
    ["targets", "a"],
    ["targets", "off", { paths: ["y"] }],
    ["targets", "b"],
    ["targets", "c"],
    ["a", "d"],
  ];
  const { get, requests } = await graph(edges, { b: ["x"] });
  await get("x");
  expect(requests().slice(4, -1)).toEqual(["metadata/1.a.json", "metadata/1.d.json", "metadata/1.b.json"]);
});

test.each([
  ["other keys", () => ({ keys: [newKey()] })],
  ["a higher threshold", () => ({ threshold: 2 })],
])("a role that one parent vouches for is not trusted through a parent with %s", async (_, edge) => {
  const edges = [
    ["targets", "a", { paths: ["x"] }],
    ["targets", "b", { paths: ["y"] }],
    ["a", "c"],
    ["b", "c", edge()],
  ];
  const { call, get, list } = await graph(edges, { c: ["x", "y"] });
  expect(await get("x")).toBe("c");
  await expect(call("get", { targets: ["x", "y"] })).rejects.toMatchObject(refusal("signature", /\bc\b/));
  await expect(list()).rejects.toMatchObject({ code: "signature" });
});

test("a broken earlier role fails the look-up, and does not hand the name to a later role", async () => {
  const { repo, get } = await graph(
    [
      ["targets", "a"],
      ["targets", "b"],
    ],
    { b: ["x"] },
  );
  repo.signers.set("a", [newKey()]);
  repo.publish();
  await expect(get("x")).rejects.toMatchObject({ code: "signature" });
});

test.each([1, 5])("succinct bins of %i bits answer only for their own names", async (bits) => {
  const { repo, list, get } = await simulate();
  const bins = repo.delegateSuccinctly("targets", "bin", bits);
  const names = ["a", "b", "c/d", "é"];
  const binOf = (name) => bins[Number.parseInt(hashOf(name).slice(0, 2), 16) >> (8 - bits)];
  for (const bin of bins) for (const name of names) repo.addTarget(bin, name, bin);
  repo.publish();
  expect(await list()).toEqual(Object.fromEntries(names.map((name) => [name, binOf(name)])));
  for (const name of names) expect(await get(name)).toBe(binOf(name));
});

test("--role searches the subtrees in the order given, and no others", async () => {
  const edges = [
    ["targets", "a"],
    ["targets", "b"],
    ["targets", "c", { paths: ["w"] }],
    ["b", "d"],
  ];
  const { ws, flags, get } = await graph(edges, { targets: ["t"], a: ["x", "y"], d: ["x", "z"], c: ["w", "x"] });
  const listed = async (...roles) => {
    const { targets } = await ws.json(["list", ...flags, ...roles.flatMap((role) => ["--role", role])]);
    return targets.map(({ name, role }) => `${name}:${role}`).sort();
  };
  expect(await listed("b", "a")).toEqual(["x:d", "y:a", "z:d"]);
  expect(await listed("a", "b")).toEqual(["x:a", "y:a", "z:d"]);
  expect(await listed("c")).toEqual(["w:c"]);
  expect(await get("x", { role: ["c", "d", "a"] })).toBe("d");
  await expect(get("t", { role: ["a"] })).rejects.toMatchObject({ code: "not-found" });
  await expect(get("x", { role: ["absent"] })).rejects.toMatchObject(refusal("refused", /absent/));
});

test.each(["root", "targets", "snapshot", "timestamp", ""])("a delegation named %j is malformed", async (name) => {
  const { repo, list } = await graph([["targets", "a"]], {});
  repo.body("targets").delegations.roles[0].name = name;
  repo.publish();
  await expect(list()).rejects.toMatchObject({ code: "malformed" });
});

test.each(["?", "#", "a b", "%2e", "a/b", "é"])("a role named %j is fetched and cached safely", async (name) => {
  const { get, ws, requests } = await graph([["targets", name]], { [name]: ["x"] });
  expect(await get("x")).toBe(name);
  expect(requests()).toContain(`metadata/1.${name}.json`);
  expect(Object.keys(ws.tree("cache")).map((path) => path.split("/").length)).toEqual([3, 3, 3, 3, 3]);
});

test.each(["{a,b}/**", "{a,b}/x", "././{a/x,b/*}"])("a listing of %s reads the role of each choice", async (path) => {
  const edges = ["a", "b", "c"].map((role) => ["targets", role, { paths: [`${role}/*`] }]);
  const { list } = await graph(edges, { a: ["a/x"], b: ["b/x"], c: ["c/x"] });
  expect(await list({ paths: [path] })).toEqual({ "a/x": "a", "b/x": "b" });
});
