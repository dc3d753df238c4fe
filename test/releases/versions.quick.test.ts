import fc from "fast-check";
import compareBuild from "semver/functions/compare-build.js";
import { expect, test } from "vitest";
import {
  commonPrefix,
  compareVersions,
  highestOf,
  lineOf,
  readRange,
  type Version,
  versionIn,
} from "../../core/releases/versions.ts";
import { sampling } from "../support/fuzz.ts";

const read = (name: string) => versionIn(name) as Version;
const compare = (a: string, b: string) => compareVersions(read(a), read(b));

test.each([
  ["v1.10", "", "1.10"],
  ["2027.01.5", "", "2027.1.5"],
  ["v223", "", "223"],
  ["1.2.3.4", "", "1.2.3.4"],
  ["v1.4.0-2.3.4", "", "1.4.0"],
  ["cli-v1.4.0", "cli-", "1.4.0"],
  ["cli@1.4.0-rc.1", "cli@", "1.4.0"],
  ["cli/v1.4.0", "cli/", "1.4.0"],
  ["@acme/ui@1.0.0", "@acme/ui@", "1.0.0"],
  ["api-v2-1.4.0", "api-v2-", "1.4.0"],
])("%s is a version with the prefix %j", (name, prefix, numbers) => {
  expect(versionIn(name)).toMatchObject({ prefix, numbers: numbers.split(".") });
});

test.each(["1234567", "sha-1234567", "12e4567", "2027-01-05", "20270105T101500.123Z", "dev2", "nightly", "v", "v1."])(
  "%s is no version",
  (name) => expect(versionIn(name)).toBeUndefined(),
);

test("versions are ordered by their numbers, each after its pre-releases", () => {
  const names = ["v1.9.3", "1.10rc9", "v1.10-rc10", "v1.10", "1.10.0.1", "v223", "2026.10.1", "2027.01.5"];
  expect(names.toReversed().sort(compare)).toEqual(names);
  expect(compare("v1.10", "1.10.0")).toBe(0);
});

test("semantic versions are ordered as the semver package orders them", () => {
  const words = (mark: string) =>
    fc
      .array(fc.constantFrom("0", "2", "10", "alpha", "rc", "x-y", "1a"), { maxLength: 2 })
      .map((parts) => (parts.length > 0 ? mark + parts.join(".") : ""));
  const number = fc.constantFrom(9, 10);
  const name = fc
    .tuple(number, number, words("-"), words("+"))
    .map(([a, b, pre, build]) => `${a}.0.${b}${pre}${build}`);
  const agrees = (a: string, b: string) => Math.sign(compare(a, b)) === compareBuild(a, b);
  fc.assert(fc.property(name, name, agrees), sampling(2000));
});

test("the highest is a pre-release only where there is no other version", () => {
  expect(highestOf(["v2.0.0", "v1.4.1", "v3.0.0-rc.1", "nightly"])).toBe("v2.0.0");
  expect(highestOf(["v3.0.0-rc.2", "v3.0.0-rc.1"])).toBe("v3.0.0-rc.2");
  expect(highestOf(["nightly"])).toBeUndefined();
});

test("a line takes in the prefix, however the version is spelt", () => {
  expect(["v1", "1.0.7", "cli-v1.4.0"].map((name) => lineOf(read(name), "minor"))).toEqual(["1.0", "1.0", "cli-1.4"]);
  expect(lineOf(read("v1.4.0"), "major")).toBe("1");
});

test("versions with no prefix win, and other prefixes do not mix", () => {
  expect(commonPrefix(["cli-v2.0.0", "v1.0.0"].map(read))).toBe("");
  expect(commonPrefix(["cli-v2.0.0", "cli-1.0"].map(read))).toBe("cli-");
  expect(() => commonPrefix(["cli-v2.0.0", "ui@1.0.0"].map(read))).toThrow(/"cli-", "ui@"/);
});

test.each([
  ["^1", ["v1.10", "cli@1.4.0"]],
  [">=2027.01", ["2027.01.5"]],
  [">=2.0.0-0 <3", ["v2.0.0-rc.01"]],
])("the range %s takes in %j", async (range, names) => {
  const all = ["v1.10", "cli@1.4.0", "v2.0.0-rc.01", "v223", "2027.01.5", "nightly"];
  expect(all.filter(await readRange(range))).toEqual(names);
});
