import fc from "fast-check";
import { expect, test } from "vitest";
import { sha256 } from "../../core/metadata/canonical.ts";
import { Killed, ONLINE, site, team } from "../support/site.ts";

const ROLES = ["app", "lib"];
const role = fc.constantFrom(...ROLES);
const name = fc.tuple(role, fc.constantFrom("a", "b", "c")).map((parts) => parts.join("/"));
const content = fc.constantFrom("one", "two");
const op = (kind, fields = {}, weight = 1) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), ...fields }),
});
const operation = fc.oneof(
  op("sign", { name, content, replace: fc.boolean() }, 4),
  op("park", { name, content }, 3),
  op("die", { name, content, write: fc.nat(3) }, 2),
  op("revoke", { name }, 2),
  op("refresh", {}, 2),
  op("rotate", { role: fc.constantFrom("root", "targets", ...ONLINE, ...ROLES) }),
  op("bins", { bins: fc.constantFrom(undefined, 2, 8), succinct: fc.boolean() }),
  op("toggle"),
  op("gc"),
);

/** What clients see, and what waits. Before any direct write the publisher runs, so nothing that waits goes stale. */
class Model {
  live = new Map();
  parked = new Map();
  revoked = new Set();
  hasLib = true;
}

async function step(s, model, { kind, name, content, ...more }) {
  const outcome = (work) =>
    work.then(
      ({ outcome }) => outcome,
      (error) => (error instanceof Killed ? "killed" : (error.code ?? Promise.reject(error))),
    );
  const covered = model.hasLib || !name?.startsWith("lib/");
  if (kind !== "park" && kind !== "gc") {
    await s.job("refresh", { keys: ONLINE });
    for (const entry of model.parked) model.live.set(...entry);
    model.parked.clear();
  }
  const known = model.live.get(name);
  const expected = !covered
    ? "refused"
    : known === content
      ? "unchanged"
      : known && !more.replace
        ? "conflict"
        : "published";
  if (kind === "sign") {
    expect(await outcome(s.job("sign", { ...s.file(name, content), replace: more.replace }))).toBe(expected);
    if (expected === "published") model.live.set(name, content);
  } else if (kind === "die") {
    let writes = 0;
    const before = () => (writes++ >= more.write ? Promise.reject(new Killed()) : undefined);
    expect(await outcome(s.job("sign", s.file(name, content), { before }))).toBe(
      expected === "published" ? "killed" : expected,
    );
  } else if (kind === "park") {
    const clash = (model.parked.get(name) ?? content) !== content;
    const result = await outcome(s.job("sign", { ...s.file(name, content), keys: [name.slice(0, 3)] }));
    expect(result).toBe(expected !== "published" ? expected : clash ? "conflict" : "parked");
    if (result === "parked") model.parked.set(name, content);
  } else if (kind === "revoke") {
    const result = await outcome(s.job("revoke", { targets: name }));
    expect(known ? ["published"] : model.revoked.has(name) ? ["unchanged", "not-found"] : ["not-found"]).toContain(
      result,
    );
    if (model.live.delete(name)) model.revoked.add(name);
  } else if (kind === "rotate") {
    const present = model.hasLib || more.role !== "lib";
    expect(await outcome(s.job("rotate", { role: more.role, yes: true }))).toBe(present ? "published" : "not-found");
  } else if (kind === "gc") {
    await s.job("gc", { artifacts: true, grace: "0s" });
  } else if (kind !== "refresh") {
    if (kind === "toggle") model.hasLib = !model.hasLib;
    await s.configure((config) => {
      const app =
        kind === "bins"
          ? team("app", more.bins && { bins: more.bins, succinct: more.succinct })
          : config.delegations[0];
      config.delegations = model.hasLib ? [app, team("lib")] : [app];
    });
    await s.job("apply", { yes: true, strand: kind === "toggle" });
    expect((await s.job("plan", {})).changes).toEqual([]);
    for (const one of model.live.keys()) if (!model.hasLib && one.startsWith("lib/")) model.live.delete(one);
  }
}

test("random operations agree with a simple model, and no version goes back", { timeout: 600_000 }, async () => {
  const property = fc.asyncProperty(fc.array(operation, { minLength: 20, maxLength: 30 }), async (operations) => {
    const s = await site(ROLES.map((one) => team(one)));
    const model = new Model();
    const versions = new Map();
    for (const one of operations) {
      await step(s, model, one);
      const { targets } = await s.job("list", {});
      const want = [...model.live].map(([target, text]) => [target, sha256(text)]);
      expect(Object.fromEntries(targets.map((target) => [target.name, target.hashes.sha256]))).toEqual(
        Object.fromEntries(want),
      );
      const now = new Map(["root", ...ONLINE].map((top) => [top, s.live(top).signed.version]));
      for (const [file, { version }] of Object.entries(s.live("snapshot").signed.meta)) now.set(file, version);
      for (const [file, version] of versions) expect(now.get(file), file).toBeGreaterThanOrEqual(version);
      for (const entry of now) versions.set(...entry);
    }
    expect(await s.job("status", { deep: true })).toMatchObject({ problems: [], artifacts: model.live.size });
  });
  await fc.assert(property, { seed: 20261221, numRuns: 12, endOnFailure: true });
});
