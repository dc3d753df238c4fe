import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { run } from "../../core/index.ts";
import { canonical } from "../../core/metadata/canonical.ts";
import { compileGlob } from "../../core/metadata/glob.ts";
import { parseJson } from "../../core/metadata/parse-json.ts";
import { PROJECT, workspace } from "../support/cli.ts";
import { sampling } from "../support/fuzz.ts";
import { python, runPeer } from "../support/python-tuf.ts";
import { newKey, Simulator } from "../support/simulator.ts";
import { jsonText } from "../support/simulator-json.ts";

async function askPython(question: string, cases: unknown[]) {
  const oracle = `${PROJECT}/test/support/peers/python_oracle.py`;
  const { ok, stdout, stderr } = await runPeer(python, [oracle, question], { input: JSON.stringify(cases) });
  if (!ok) throw new Error(stderr);
  return JSON.parse(stdout);
}

const NAMES = ["a", "b", "ab", ".a", "a/a", "a/b", "b/é"];
const ROLES = ["targets", "r1", "r2", "r3", "r4", "r5"];
const KEYS = Object.fromEntries(ROLES.map((role) => [role, newKey()]));
const rarely = (one: number) => fc.nat(one - 1).map((value) => value === one - 1);

const edge = fc.record({
  child: fc.constantFrom(...ROLES.slice(1)),
  terminating: rarely(5),
  wrongKey: rarely(12),
  scope: fc.oneof(
    { weight: 2, arbitrary: fc.constant({ paths: ["*", "*/*"] }) },
    { weight: 2, arbitrary: fc.record({ paths: fc.subarray(["*", "a*", "?", "[!a]*", "a/*", "*/[a-b]", "b/é"]) }) },
    { weight: 1, arbitrary: fc.record({ path_hash_prefixes: fc.subarray([..."0123456789abcdef", "ca", "3e2"]) }) },
  ),
});
const role = fc.record({
  holds: fc.subarray(NAMES, { maxLength: 4 }),
  edges: fc.uniqueArray(edge, { selector: ({ child }) => child, minLength: 1, maxLength: 3 }),
  succinct: rarely(10),
});

/** Every target records the role that holds it, so that python-tuf's answer tells where it came from. */
function build(folder: string, graph) {
  const repo = new Simulator(folder);
  const hold = (holder, names) => {
    for (const name of names)
      repo.body(holder).targets[name] = { length: 0, hashes: { sha256: "00" }, custom: { role: holder } };
  };
  const queue = ["targets"];
  for (const parent of queue) {
    const { holds, edges, succinct } = graph[ROLES.indexOf(parent)];
    hold(parent, parent === "targets" ? holds.slice(0, 1) : holds);
    if (succinct) for (const bin of repo.delegateSuccinctly(parent, `bin-${parent}`, 2)) hold(bin, NAMES.slice(2));
    for (const { child, terminating, wrongKey, scope } of succinct ? [] : edges) {
      repo.delegate(parent, child, { terminating, ...scope, keys: [KEYS[wrongKey ? parent : child]] });
      repo.signers.set(child, [KEYS[child]]);
      if (!queue.includes(child)) queue.push(child);
    }
  }
  repo.publish();
  return repo;
}

describe.skipIf(!python)("tufseal agrees with python-tuf", () => {
  test("on canonical JSON", async () => {
    const texts = fc.sample(jsonText, sampling(3000));
    const ours = texts.map((text) => canonical(parseJson(Buffer.from(text), "a sample")));
    expect(ours).toEqual(await askPython("canonical", texts));
  });

  test("on which names a path pattern covers", async () => {
    const text = (units, maxLength) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength });
    const characters = [..."ab-]![^\\.&\né😀"];
    const set = text(characters, 5).map((members) => `[${members}]`);
    const pattern = fc.array(fc.oneof(set, fc.constantFrom("*", "?"), text([...characters, "/"], 2)), {
      minLength: 1,
      maxLength: 3,
    });
    const sample = fc.record({ pattern: pattern.map((parts) => parts.join("")), name: text([...characters, "/"], 3) });
    // Python drops an empty range such as z-a, and then takes a "!" after it for the one that negates a set.
    const cases = fc.sample(sample, sampling(15_000)).filter(({ pattern }) => !/\[(.-.)+!/su.test(pattern));
    const theirs = await askPython("covers", cases);
    expect(cases.filter(({ pattern, name }, at) => compileGlob(pattern)(name.split("/")) !== theirs[at])).toEqual([]);
    expect(theirs.filter(Boolean).length).toBeGreaterThan(cases.length / 20);
  });

  test("on which role answers for a name, in get and in list, over random delegation graphs", async () => {
    const ws = workspace();
    const graphs = fc.sample(fc.array(role, { minLength: ROLES.length, maxLength: ROLES.length }), sampling(100));
    const repos = graphs.map((graph, at) => build(ws.path(String(at)), graph));
    const theirs = await askPython(
      "resolve",
      repos.map(({ dir }) => ({ folder: dir, names: NAMES })),
    );
    let listings = 0;
    for (const [at, repo] of repos.entries()) {
      const settings = { config: false, store: repo.dir, trust: { root: repo.file("root").toString() }, cache: "none" };
      const ours = {};
      for (const name of NAMES) {
        ours[name] = await run("get", { ...settings, targets: [name], skip_download: true }).then(
          ({ files }) => files[0].target.role,
          (error) => `(${error.code})`,
        );
      }
      expect(ours, JSON.stringify(graphs[at])).toEqual(theirs[at]);
      const listing = await run("list", settings).catch((error) => error);
      // A listing reads every role, so it also meets a wrong key that is on none of these names' ways.
      if (listing.code === "signature" && JSON.stringify(graphs[at]).includes('"wrongKey":true')) continue;
      const listed = Object.fromEntries(listing.targets.map(({ name, role }) => [name, role]));
      const found = Object.entries(theirs[at]).filter(([, answer]) => answer !== "(not-found)");
      expect(listed, JSON.stringify(graphs[at])).toEqual(Object.fromEntries(found));
      listings++;
    }
    expect(listings).toBeGreaterThan(repos.length / 5);
    const answers = [...new Set(theirs.flatMap(Object.values))];
    expect(answers).toEqual(expect.arrayContaining([...ROLES, "bin-targets-0", "(not-found)", "(signature)"]));
  });
});
