import fc from "fast-check";
import { expect, test } from "vitest";
import { TufsealError } from "../../core/errors.ts";
import { parseDocument } from "../../core/metadata/envelope.ts";
import { sampling } from "../support/fuzz.ts";
import { inDays, signedFile } from "../support/simulator.ts";
import { simulate } from "../support/simulator-client.ts";

const timestamp = (fields) => {
  const signed = {
    _type: "timestamp",
    spec_version: "1.0.0",
    version: 1,
    expires: inDays(1),
    meta: { "snapshot.json": { version: 1 } },
  };
  return parseDocument(signedFile({ ...signed, ...fields }, []), "timestamp", "the timestamp");
};

test.each(["2030-01-01T00:00:00Z", "2030-01-01T00:00:00.123456789Z", "2030-01-01T00:00:00-06:00"])(
  "%s is a time",
  (expires) => {
    expect(timestamp({ expires }).signed.expires).toBe(expires);
  },
);

test.each([
  ["expires", "2030-02-30T00:00:00Z"],
  ["expires", "2030-01-01T00:00:00"],
  ["expires", "2030-01-01"],
  ["expires", "never"],
  ["version", 0],
  ["version", "1"],
  ["version", 2 ** 53],
  ["spec_version", "one"],
  ["meta", {}],
])("%s: %j is malformed", (field, value) => {
  expect(() => timestamp({ [field]: value })).toThrow(new RegExp(`the timestamp is malformed: ${field}`));
});

/** Every object or array in a value, with each of its keys. */
const slots = (value) =>
  typeof value === "object" && value ? Object.keys(value).flatMap((key) => [[value, key], ...slots(value[key])]) : [];

const ODD = [
  undefined,
  null,
  true,
  0,
  -1,
  33,
  2 ** 53,
  "",
  "x",
  "../x",
  "__proto__",
  "a\0",
  [],
  [null],
  [[]],
  {},
  { a: {} },
  { toString: 1 },
];

test("fuzz: validly signed metadata with any field bent is read or refused, and never crashes a command", async () => {
  const { repo, call } = await simulate();
  repo.delegate("targets", "app", { paths: ["a*"] });
  repo.delegate("targets", "hashed", { path_hash_prefixes: ["3"] });
  repo.delegateSuccinctly("hashed", "bin", 1);
  repo.addTarget("app", "a", "a");
  repo.body("app").targets.a.custom = { tufseal: { releases: [{ name: "v1", order: 1 }], stored: true } };
  const reference = { version: 1, sha256: "00" };
  const own = { format: 1, role: "app", lifetime: 1, previous: reference, revoked: [{ release: "v0", order: 1 }] };
  Object.assign(repo.body("app"), { "x-tufseal": own });
  Object.assign(repo.body("snapshot"), { "x-tufseal": { countersigned: [{ proposal: "0", at: 1, releases: [] }] } });
  Object.assign(repo.body("root"), { becomes_obsolete: inDays(99), supported_versions: [{ version: 2, path: "2" }] });
  repo.publish("root", "targets", "app", "hashed", "bin-0", "bin-1");
  const roles = ["root", "timestamp", "snapshot", "targets", "app", "hashed"];
  const requests = [["list"], ["releases"], ["status", { deep: true }], ["get", { targets: ["a", "b"], out: "out" }]];
  const outcomes = new Set();
  for (const [role, place, odd] of fc.sample(
    fc.tuple(fc.constantFrom(...roles), fc.nat(), fc.constantFrom(...ODD)),
    sampling(200),
  )) {
    const all = slots(repo.body(role));
    const [holder, key] = all[place % all.length];
    const [original, path] = [holder[key], repo.path(role)];
    holder[key] = odd;
    const bytes = signedFile(JSON.parse(JSON.stringify(repo.body(role))), repo.keys(role));
    holder[key] = original;
    const install = (file) => {
      repo.replace(role, file);
      for (const above of ["snapshot", "timestamp"].slice(role === "snapshot" ? 1 : role === "timestamp" ? 2 : 0))
        repo.write(above);
    };
    install(bytes);
    for (const [name, request] of requests) {
      const error = await call(name, { ...request, store: repo.dir, cache: "none" }).then(
        () => undefined,
        (thrown) => thrown,
      );
      if (error)
        expect(error, `${name} with ${key} = ${JSON.stringify(odd)} in ${path}: ${error.stack}`).toBeInstanceOf(
          TufsealError,
        );
      outcomes.add(error?.code);
    }
    install(signedFile(repo.body(role), repo.keys(role)));
  }
  expect([...outcomes]).toEqual(expect.arrayContaining([undefined, "malformed", "signature", "mismatch"]));
});
