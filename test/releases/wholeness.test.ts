import { chmodSync } from "node:fs";
import { expect, test } from "vitest";
import { describeRevoke, describeSign } from "../../core/report/writes.ts";
import { foreign } from "../support/foreign.ts";
import { project } from "../support/projects.ts";
import { Simulator } from "../support/simulator.ts";
import { team } from "../support/site.ts";

const fixed = { prefix: "app" };

test.each([
  [{ min_os: "12" }, "another value"],
  [undefined, "no field"],
])("a release with the custom fields %j does not share a file that has others (%s)", async (custom) => {
  const s = await project();
  await s.release("v1", { ...fixed, custom: { min_os: "10" } }, { tool: "same", one: "1" });
  const second = (more = {}) => s.release("v2", { ...fixed, custom, ...more }, { tool: "same" });
  await expect(second()).rejects.toMatchObject({
    code: "conflict",
    message: expect.stringContaining("other custom fields"),
  });
  const { targets, replaced } = await second({ replace: true });
  expect([targets[0].custom, targets[0].releases]).toEqual([custom, ["v2"]]);
  expect(replaced).toEqual([{ name: "app/tool", releases: ["v1"] }]);
  await expect(s.promote("v1")).rejects.toThrow(/incomplete/);
});

test.skipIf(process.platform === "win32")("a release does not take another's mode", async () => {
  const s = await project();
  const files = s.write("tool", "same");
  await s.job("sign", { files, ...fixed, release: "v1" });
  chmodSync(s.path("tool"), 0o755);
  await expect(s.job("sign", { files, ...fixed, release: "v2" })).rejects.toThrow(/another executable bit/);
});

test("a dry run says what replace would take from which release", async () => {
  const s = await project();
  await s.release("v1", fixed);
  const text = describeSign(await s.release("v2", { ...fixed, replace: true, dry_run: true }));
  expect(text).toMatch(/Would replace:\n +app\/a +of release v1\n/);
});

test("a draft that has lost a file is not published", async () => {
  const s = await project();
  await s.release("v1", { ...fixed, draft: true }, ["a", "b"]);
  await s.release("v2", { ...fixed, replace: true });
  await expect(s.job("publish", { release: "v1" })).rejects.toThrow(/draft "v1" is incomplete.*"app\/a"/);
});

test("a file that another release has too is not reported as revoked", async () => {
  const s = await project();
  await s.release("v1", fixed, { shared: "same", own: "1" });
  await s.release("v2", { ...fixed, draft: true }, { shared: "same" });
  const result = await s.job("revoke", { release: "v1" });
  expect(result).toMatchObject({ revoked: ["app/own"], stillServed: [{ name: "app/shared", releases: ["v2"] }] });
  expect(describeRevoke(result)).toMatch(/Still served.*\n +app\/shared +in release v2/);
  expect(Object.keys(s.fields("app"))).not.toContain("revoked");
  expect((await s.job("status", {})).problems).toEqual([]);
});

test.each([
  ["an earlier", { revokes: "spare", serves: "app", release: "v2" }],
  ["a later", { revokes: "app", serves: "spare", release: "v1" }],
])("a name that %s role serves is not reported as revoked", async (_, { revokes, serves, release }) => {
  const s = await project(0, [team("spare", { paths: ["app/*"] })]);
  await s.release("v1", { ...fixed, role: "spare" }, ["a", "spare"]);
  await s.release(release, { ...fixed, role: "app", replace: true, custom: { by: "app" } }, ["a", "app"]);
  const result = await s.job("revoke", { release: "v1", role: revokes });
  expect(result.revoked).toEqual([`app/${revokes}`]);
  expect(result.stillServed).toEqual([{ name: "app/a", releases: [release], role: serves }]);
  expect(describeRevoke(result)).toMatch(new RegExp(`Still served.*\\n +app/a +in role ${serves}`));
  expect(await s.served("app/a")).toBe(`a of ${release}`);
});

test("bytes that another tool listed with SHA-512 alone are the same bytes, and others are not", async () => {
  const ws = foreign({ hash: "sha512" });
  const keys = ["--key", "file:offline.pem", "--key", "file:online.pem"];
  await ws.ok(["import", "tuf", "--store", "repository", "--root", "root.json", ...keys]);
  const sign = (content: string) =>
    ws.run(["sign", ws.write("old.txt", content), "--prefix", "app", "--role", "targets", "--release", "v1"]);
  expect((await sign("new")).stderr).toContain("already has other bytes");
  expect(await sign("old")).toMatchObject({ code: 0 });
  await ws.ok(["status", "--deep"]);
});

/** A repository with one target of release v1, as another tool might write it. */
function written(s, fields) {
  const hashes = { sha256: "0".repeat(64) };
  const repository = new Simulator(s.path("other"));
  const custom = { tufseal: { releases: [{ name: "v1", order: 5 }] } };
  Object.assign(repository.body("targets"), { "x-tufseal": fields }).targets["app/v1/a"] = {
    length: 1,
    hashes,
    custom,
  };
  repository.publish();
  return ["--no-config", "--store", "other", "--root", "other/metadata/1.root.json"];
}

test("a role that lists a release that it records as revoked fails status", async () => {
  const s = await project();
  const withdrawn = { "app/v1/": [{ cause: "release", release: "v1", reason: "malware" }] };
  const { code, stderr } = await s.run(["status", ...written(s, { format: 1, withdrawn })]);
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/"app\/v1\/a", although release "v1" was revoked.*malware/),
  ]);
});

test("releases are not read from a role of a later format, although its targets are", async () => {
  const s = await project();
  const flags = written(s, { format: 2 });
  expect(JSON.parse((await s.run(["releases", "--json", ...flags])).stdout).error.code).toBe("unsupported");
  await s.ok(["get", "app/v1/a", "--skip-download", ...flags]);
});
