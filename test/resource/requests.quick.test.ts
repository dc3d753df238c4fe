import { expect, test } from "vitest";
import { readParams } from "../../resource/operation.ts";
import { readSource } from "../../resource/source.ts";
import { PROJECT, workspace } from "../support/cli.ts";
import { resource } from "../support/resource.ts";

const space = workspace();
const base = resource(space, { store: space.path("repository"), trust: { root_sha256: "0".repeat(64) } });
space.write("empty", "\n");

test.concurrent.each([
  ["check", { path: "app/**" }, {}, 'source.path is not a known field: did you mean "paths"?'],
  ["check", { vault: { adress: "x" } }, {}, 'source.vault.adress is not a known field: did you mean "address"?'],
  ["check", { uri: "s3://a" }, {}, 'source.uri is not a known field: did you mean "store"?'],
  ["check", { trust: undefined }, {}, "give it as trust.root; or pin"],
  ["check", { watch: "all" }, {}, "source.watch must be one of releases, pending, state"],
  ["check", { store: undefined }, {}, "source.store is required"],
  ["in", {}, { params: { glob: "*" } }, 'params.glob is not a known field: did you mean "globs"?'],
  ["in", {}, {}, "version is required"],
  [
    "out",
    {},
    {},
    "give files, images, project, publish, promote, revoke, apply, approve, reject, rotate, refresh, gc or clone",
  ],
  ["out", {}, { params: { files: "a", release: 1.1 } }, "params.release must be text, not a number: put it in quotes"],
  [
    "out",
    {},
    { params: { approve: { expects: "x" } } },
    'params.approve.expects is not a known field: did you mean "expect"?',
  ],
  ["out", {}, { params: { approve: { expect_file: "empty" } } }, "must hold exactly one line"],
  ["out", {}, { params: { approve: true, role: "app" } }, "write `approve: {role: …}`"],
  ["out", {}, { params: { refresh: true, gc: true } }, "two operations"],
  ["out", {}, { params: { refresh: "true", gc: "false", approve: "true" } }, "approve and params.refresh are two"],
  ["out", {}, { params: { apply: "true" } }, "params.apply needs the config's path"],
  ["out", {}, { params: { files: "a", keep: "three" } }, "params.keep must be a whole number"],
  ["out", {}, { params: { apply: true } }, "params.apply needs the config's path"],
] as const)("%s explains %j %j", async (script, source, request, message) => {
  expect(await base.with(source).fails(script, request)).toContain(message);
});

test("a flag or a count that a variable gives as text is read as one, and text stays text", () => {
  const params = {
    draft: "true",
    upload: "False",
    keep: "3",
    release: "3",
    custom: { a: "true" },
    s3: { path_style: "false" },
  };
  expect(readParams(params)).toEqual({ ...params, draft: true, upload: false, keep: 3, s3: { path_style: false } });
  expect(readParams({ gc: { artifacts: "true" } })).toEqual({ gc: { artifacts: true } });
  expect(readSource({ store: "a", parallel: "4", trust: { tofu: "true" } }).settings).toMatchObject({
    parallel: 4,
    trust: { tofu: true },
  });
});

test("a request that is not JSON is not quoted back", async () => {
  const outcome = await space.spawn([`${PROJECT}/resource/check`], { input: '{"token": s3cret}' }).done;
  expect(outcome).toMatchObject({ code: 1, stdout: "", stderr: expect.stringMatching(/^error: stdin must be a JSON/) });
  expect(outcome.stderr).not.toContain("s3cret");
});

test("a source's semver is passed over under a watch that has no releases", () => {
  expect(readSource({ store: "/a", watch: "state", semver: "^2", order: "published" }).semver).toBeUndefined();
  expect(readSource({ store: "/a", semver: "^2" }).semver).toBe("^2");
});
