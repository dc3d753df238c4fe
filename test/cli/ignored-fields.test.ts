import { expect, test } from "vitest";
import { run } from "../../core/index.ts";
import { runAction } from "../support/action.ts";
import { workspace } from "../support/cli.ts";
import { resource } from "../support/resource.ts";
import { initialised, listed } from "../support/workspace.ts";

const NOTARY = { store: "notary+file:///nowhere#example.com/app" };

test.each([
  ["sign", { images: "app:1", exclude: "*.map" }, "exclude"],
  ["sign", { images: "app:1", checksums: "SUMS" }, "checksums"],
  ["sign", { images: "app:1", allow_secret: "a" }, "allow_secret"],
  ["sign", { images: "app:1", follow_links: true }, "follow_links"],
  ["sign", { files: "a", only_listed: true }, "only_listed"],
  ["sign", { files: "a", provenance_from: "." }, "provenance_from"],
  ["sign", { ...NOTARY, files: "a", release: "v1" }, "release"],
  ["sign", { ...NOTARY, files: "a", restore: true }, "restore"],
  ["revoke", { release: "v1", prefix: "server" }, "prefix"],
  ["revoke", { targets: "cli/a", paths: "server/" }, "paths"],
  ["revoke", { images: "app:1", paths: "server/" }, "paths"],
  ["revoke", { ...NOTARY, targets: "v1", reason: "why" }, "reason"],
  ["releases", { latest: true, last: 3 }, "last"],
  ["get", { targets: "cli/a", paths: "server/" }, "paths"],
  ["get", { targets: "a", skip_download: true, out: "here" }, "out"],
  ["get", { targets: "a", strip_prefix: true, out: "-" }, "strip_prefix"],
  ["get", { latest: true, drafts: true }, "drafts"],
  ["list", { ...NOTARY, drafts: true }, "drafts"],
  ["status", { ...NOTARY, deep: true }, "deep"],
  ["approve", { with_earlier: true }, "with_earlier"],
  ["approve", { file: "change.json", role: "app" }, "role"],
  ["refresh", { url_lag: "1h" }, "url_lag"],
  ["clone", { dest: "copy", dest_s3: { region: "here" } }, "dest_s3"],
  ["clone", { dest: "copy", dest_git: { username: "me" } }, "dest_git"],
] as const)("%s %j is wrong usage, since %s would be ignored", async (name, request, field) => {
  await expect(run(name, request, { cwd: workspace().dir })).rejects.toMatchObject({
    code: "usage",
    message: expect.stringMatching(new RegExp(`^${field} .*has no effect`)),
  });
});

test("each door refuses a field that it was given in vain, but none from its source or its environment", async () => {
  const ws = await initialised();
  for (const prefix of ["cli", "server"])
    await ws.ok(["sign", ws.write("a", prefix), "--release", "v1", "--prefix", prefix]);
  const server = resource(ws, {
    store: ws.path("repository"),
    trust: { root: ws.read("root.json") },
    paths: "server/",
  });
  const revoke = { release: "v1", prefix: "server" };

  const refusal = await ws.run(["revoke", "--release", "v1", "--prefix", "server"]);
  expect(refusal).toMatchObject({ code: 2, stderr: expect.stringContaining("prefix (--prefix) has no effect") });
  expect((await runAction(ws, { command: "revoke", ...revoke })).errors[0]).toContain("prefix has no effect");
  expect(await server.fails("out", { params: { revoke, config: "tufseal.yml" } })).toContain("prefix has no effect");
  expect(await server.with({ watch: "state" }).fails("in", { params: { globs: "*" } })).toContain(
    "globs has no effect",
  );
  expect(await listed(ws)).toEqual(["cli/a", "server/a"]);

  const { version } = await server.put({ revoke: "cli/a", config: "tufseal.yml" });
  await server.get(version, { skip_download: true });
  await ws.ok(["clone", "copy"], { env: { TUFSEAL_DEST_GIT_TOKEN: "unused" } });
  expect(await listed(ws)).toEqual(["server/a"]);
});
