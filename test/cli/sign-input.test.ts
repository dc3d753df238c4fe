import { createHash } from "node:crypto";
import { mkdirSync } from "node:fs";
import { expect, test } from "vitest";
import { runAction } from "../support/action.ts";
import { resource } from "../support/resource.ts";
import { initialised, listed, refused } from "../support/workspace.ts";

const sha256 = (text: string) => createHash("sha256").update(text).digest("hex");

test("secrets are refused by name at every door, until they are excluded or allowed", async () => {
  const ws = await initialised();
  for (const name of ["app.tgz", "conf/.env", ".git/HEAD", ".git/refs/main"]) ws.write(`dist/${name}`, name);
  const secrets = '"dist/.git" (version control data), "dist/conf/.env" (an environment file)';
  const releases = resource(ws, { store: ws.path("repository"), trust: { root: ws.read("root.json") } });
  const put = { files: ["dist"], config: "tufseal.yml" };

  expect((await refused(ws, ["sign", "dist"])).message).toContain(secrets);
  expect((await refused(ws, ["sign", "dist/app.tgz", "dist/conf/.env"])).message).toContain("--allow-secret PATTERN");
  expect(await releases.fails("out", { params: put })).toMatch(/dist\/\.git.*\(`exclude`\).*\(`allow_secret`\)/);
  expect((await runAction(ws, { files: "dist" })).errors[0]).toContain(secrets);
  expect(await listed(ws)).toEqual([]);

  const { log } = await releases.put({ ...put, prefix: "put", exclude: [".git", ".env"] });
  expect(log).toContain('Excluded "dist/.git", "dist/conf/.env".');
  const step = await runAction(ws, { files: "dist", prefix: "step", exclude: ".git", allow_secret: "conf" });
  expect(step.errors).toEqual([]);
  const { stderr } = await ws.ok(["sign", "dist", "--allow-secret", ".env", "--exclude", ".git", "--exclude", "*.mpa"]);
  expect(stderr).toContain('nothing matches the exclusion "*.mpa"');
  expect(await listed(ws)).toEqual(["app.tgz", "conf/.env", "put/app.tgz", "step/app.tgz", "step/conf/.env"]);
});

test("whatever a pattern or a folder passes over is named, unless another argument takes it", async () => {
  const ws = await initialised();
  for (const name of ["a.tgz", "linux/b.tgz", ".hidden"]) ws.write(`dist/${name}`, name);
  const warnings = async (...files: string[]) => (await ws.ok(["sign", ...files])).stderr;

  expect(await warnings("dist/*")).toMatch(
    /^warning: passed over "dist\/linux".*\nwarning: passed over "dist\/\.hidden".*\n$/,
  );
  expect(await warnings("dist/*", "dist/linux", "dist/.hidden")).toBe("");
  expect(await warnings("dist/**/*.tgz")).toBe("");
  mkdirSync(ws.path("dist/logs"));
  expect(await warnings("dist")).toMatch(/^warning: passed over "dist\/logs": an empty folder.*\n$/);
  expect((await refused(ws, ["sign", "dist/lin*"])).message).toContain('only folders: to take in "dist/linux"');
});

test("checksums may lie among the files: as one list, or as a bare hash beside each file", async () => {
  const ws = await initialised();
  for (const folder of ["one", "each"]) for (const name of ["a.tgz", "b.tgz"]) ws.write(`${folder}/${name}`, name);
  ws.write("one/SHA256SUMS", ["a.tgz", "b.tgz", "lost.tgz"].map((name) => `${sha256(name)}  ${name}\n`).join(""));
  for (const name of ["a.tgz", "b.tgz"]) ws.write(`each/${name}.sha256`, sha256(name).toUpperCase());

  const sign = ["sign", "one", "--checksums", "one/SHA256SUMS", "--only-listed"];
  ws.write("one/config.yaml", "a leftover");
  expect((await refused(ws, sign)).message).toContain('the release lacks "lost.tgz"');
  await ws.ok([...sign, "--draft", "--release", "v1", "--dry-run"]);
  const { stderr } = await ws.ok([...sign, "--exclude", "lost.tgz"]);
  expect(stderr).toBe('Left out "one/config.yaml", which no checksum list names.\n');
  expect(await listed(ws)).toEqual(["SHA256SUMS", "a.tgz", "b.tgz"]);
  await ws.ok(["sign", "each/a.tgz", "--checksums", "each/a.tgz.sha256"]);
  await ws.ok(["sign", "each", "--checksums", "each/*.sha256"]);
  ws.write("each/b.tgz", "altered");
  const altered = await refused(ws, ["sign", "each", "--prefix", "v2", "--checksums", "each/*.sha256"]);
  expect(altered).toMatchObject({ code: "mismatch", message: expect.stringContaining(sha256("altered")) });
});
