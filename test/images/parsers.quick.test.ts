import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseChallenges } from "../../core/artifacts/images/challenge.ts";
import { readManifest } from "../../core/artifacts/images/manifest.ts";
import { parseReference, parseTagged } from "../../core/artifacts/images/reference.ts";
import { imageBaseName, imageCustom, imageReference } from "../../core/artifacts/images/target.ts";
import { checkTargetName, nameWarning } from "../../core/artifacts/names.ts";
import { TufsealError } from "../../core/errors.ts";
import { mistyped, sampling } from "../support/fuzz.ts";

const HEX = "ab".repeat(32);
const from = (...parts: string[]) => fc.string({ unit: fc.constantFrom(...parts), maxLength: 12 });

describe("references", () => {
  test.each([
    ["alpine", "docker.io/library/alpine", "latest"],
    ["alpine:3.20", "docker.io/library/alpine", "3.20"],
    ["example/app", "docker.io/example/app", "latest"],
    ["index.docker.io/alpine:3", "docker.io/library/alpine", "3"],
    ["registry-1.docker.io/library/alpine", "docker.io/library/alpine", "latest"],
    ["localhost/app", "localhost/app", "latest"],
    ["localhost:5000", "docker.io/library/localhost", "5000"],
    ["registry:5000/app", "registry:5000/app", "latest"],
    ["docker://GHCR.io/a/b__c/d--e:V1_x", "ghcr.io/a/b__c/d--e", "V1_x"],
    ["oci://a.test/charts/app:1.0.0+build.5", "a.test/charts/app", "1.0.0_build.5"],
    ["[::1]:5000/app:v1", "[::1]:5000/app", "v1"],
  ])("%s is %s with the tag %s", (text, repository, tag) => {
    expect(parseReference(text)).toEqual({ repository, tag });
  });

  test("a digest may follow the tag, but cannot be signed alone", () => {
    expect(parseTagged(`a.test/b:v1@sha256:${HEX}`)).toEqual({ repository: "a.test/b", tag: "v1", sha256: HEX });
    expect(() => parseTagged(`a.test/b@sha256:${HEX}`)).toThrow("has no tag");
  });

  test.each([
    ["", "lower-case"],
    ["a.test/App", "lower-case"],
    ["a.test/a/../b", "lower-case"],
    ["a.test/app:", "a tag"],
    ["a.test/app:1.0~build", "a tag"],
    ["a.test/app:v1\n", "a tag"],
    ["a.test:99999/app", "host name"],
    ["https://a.test/app", "scheme"],
    ["a.test/app:v1@sha256:abc", "64 lower-case hex digits"],
    [`a.test/${"a".repeat(255)}`, "255 characters"],
  ])("%j is refused", (text, reason) => {
    expect(() => parseReference(text)).toThrow(reason);
  });

  test("a password typed into a reference is not repeated", () => {
    expect(() => parseReference("me:hunter2@a.test/app")).toThrow(/^"…@a.test\/app"/);
  });

  test("any text is refused, or gives a stable name and a target name of its own", () => {
    const owners = new Map<string, string>();
    const parts = [..."ab0.//:_-@~A%\n", "x.y", "[::1]", "docker.io"];
    const valid = fc.constantFrom("a", "a.b:1/c_d/e:f", "[::1]:1/a", `a/b:c@sha256:${HEX}`);
    const texts = fc.oneof(from(...parts), mistyped(valid, parts));
    const property = fc.property(texts, (text) => {
      let image: ReturnType<typeof parseTagged>;
      try {
        image = parseTagged(text);
      } catch (error) {
        return void expect(error).toBeInstanceOf(TufsealError);
      }
      const [whole, name] = [`${image.repository}:${image.tag}`, imageBaseName(image)];
      expect(parseTagged(image.sha256 ? `${whole}@sha256:${image.sha256}` : whole)).toEqual(image);
      checkTargetName(name);
      expect(nameWarning(name)).toBeUndefined();
      expect(owners.get(name) ?? whole).toBe(whole);
      owners.set(name, whole);
    });
    fc.assert(property, sampling(4000, 7));
    expect(owners.size).toBeGreaterThan(100);
  });
});

describe("a target's reference", () => {
  const image = { repository: "a.test:5000/team/app", tag: "v1" };
  const target = (name, custom) => ({
    name,
    custom,
    hashes: { sha256: HEX },
    length: 1,
    role: "r",
    releases: [],
    stored: true,
  });

  test("is the repository and the signed digest", () => {
    expect(imageReference(target("p/a.test_5000~team~app@v1", imageCustom(image)))).toBe(
      `${image.repository}@sha256:${HEX}`,
    );
  });

  test("is absent unless the custom field describes this very target", () => {
    expect(imageReference(target("app.tgz", { image: "logo.png" }))).toBeUndefined();
    expect(imageReference(target("other-team/app.tgz", imageCustom(image)))).toBeUndefined();
    expect(imageReference(target("v1", imageCustom({ repository: "a.test/x\nrm -r", tag: "v1" })))).toBeUndefined();
  });
});

describe("challenges", () => {
  const plain = (header) =>
    parseChallenges(header).map(({ scheme, parameters }) => [scheme, Object.fromEntries(parameters)]);

  test("commas inside quotes, bare values and several schemes", () => {
    expect(
      plain('Basic realm="a, \\"b\\"", BEARER Realm = "https://t.test/?a=1,2",service=r.test,scope="r:a:pull,push"'),
    ).toEqual([
      ["basic", { realm: 'a, "b"' }],
      ["bearer", { realm: "https://t.test/?a=1,2", service: "r.test", scope: "r:a:pull,push" }],
    ]);
  });

  test("any quoted value comes back as it was written", () => {
    const quote = (value) => `"${value.replace(/["\\]/g, "\\$&")}"`;
    const value = from('"', "\\", ",", " ", "=", "Basic", "realm", "x");
    const property = fc.property(value, value, (realm, service) => {
      expect(plain(`Bearer realm=${quote(realm)}, service=${quote(service)}`)).toEqual([
        ["bearer", { realm, service }],
      ]);
    });
    fc.assert(property, sampling(2000, 7));
  });

  test("any header gives schemes and parameters that it holds, and none from inside quotes", () => {
    const header = mistyped(fc.constant('Bearer realm="https://t.test",scope=a, Basic realm="b"'), [...'"\\,= \t\0é']);
    const property = fc.property(header, (text) => {
      const words = parseChallenges(text).flatMap(({ scheme, parameters }) => [scheme, ...parameters.keys()]);
      expect(words.filter((word) => !word || !text.toLowerCase().includes(word))).toEqual([]);
      expect(plain(`Basic realm="${text.replace(/["\\]/g, "\\$&")}"`)).toEqual([["basic", { realm: text }]]);
    });
    fc.assert(property, sampling(2000));
  });
});

describe("manifests", () => {
  const read = (body) => readManifest(Buffer.from(JSON.stringify(body)), "it");

  test("OCI's optional media type is inferred", () => {
    expect(read({ schemaVersion: 2, config: {}, layers: [] }).mediaType).toBe(
      "application/vnd.oci.image.manifest.v1+json",
    );
    expect(read({ schemaVersion: 2, manifests: [] }).mediaType).toBe("application/vnd.oci.image.index.v1+json");
  });

  test.each([
    [{ schemaVersion: 1, fsLayers: [] }, "schema 1"],
    [{ schemaVersion: 2, manifests: [], config: {}, layers: [] }, "both an index and a manifest"],
    [{ schemaVersion: 2, config: {}, mediaType: "text/html" }, "not an OCI or Docker image"],
    ["<html>", "not an OCI or Docker image"],
  ])("%j is refused", (body, reason) => {
    expect(() => read(body)).toThrow(reason);
  });
});
