import { readdirSync, rmSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import type { Workspace } from "../support/cli.ts";
import { edit, initialised, newest, refused, TEAMS } from "../support/workspace.ts";

describe("one message, exit 1, and metadata that is byte for byte as it was", () => {
  let ws: Workspace;
  beforeAll(async () => {
    ws = await initialised(TEAMS);
    await ws.ok(["sign", ws.write("app.tgz", "release"), "--prefix", "app"]);
    ws.write("new.tgz", "new");
  });

  test.each([
    ["no key for the role", "sign new.tgz --prefix app --key file:keys/docs.pem", "key", /app/],
    ["a name outside the role's paths", "sign new.tgz --prefix docs --role app", "refused", /docs\/new\.tgz.*app\//s],
    ["a name that no role covers", "sign new.tgz --prefix other", "refused", /other\/new\.tgz/],
    ["an unknown role", "sign new.tgz --prefix app --role ap", "refused", /"?ap\b/],
    ["a name with ..", "sign new.tgz --prefix app/../docs", "refused", /"\.\."/],
    ["a release with .. in a prefix", "sign new.tgz --prefix app/{release} --release ..", "refused", /"\.\."/],
    ["a pattern that matches no file", "sign new.tgz *.zip --prefix app", "not-found", /\*\.zip/],
    ["the whole folder, private keys included", "sign . --prefix app", "refused", /keys\/\w+\.pem is one of this/],
    ["--vault for a config with file keys", "init --vault", "refused", /names no key in Vault/],
    ["a download with ..", "get ../escape --out downloads", "not-found", /\.\.\/escape/],
    ["revoking what was never signed", "revoke app/never.tgz", "not-found", /app\/never\.tgz/],
    ["a file that differs from its target", "verify new.tgz --as app/app.tgz", "mismatch", /new\.tgz does not match/],
    ["a missing file", "verify gone.tgz --as app/app.tgz", "not-found", /gone\.tgz/],
    ["a missing config", "list --config gone.yml", "not-found", /gone\.yml/],
    ["no trust pin", "list --no-config --store repository", "untrusted", /--root/],
  ])("%s", async (_, command, code, message) => {
    expect(await refused(ws, command.split(" "))).toMatchObject({ code, message: expect.stringMatching(message) });
  });

  test("a placeholder that nothing fills is wrong usage, and not a folder's name", async () => {
    const outcome = await ws.run(["sign", "new.tgz", "--prefix", "app/{version}", "--release", "v1"]);
    expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining("{version}, but only {release}") });
  });

  test("a setting that a message names is also spelt as its flag", async () => {
    const { stderr } = await ws.run(["list", "--root-sha256", "abc"]);
    expect(stderr).toContain("use --root-sha256 for trust.root_sha256.");
  });

  test("another repository's root", async () => {
    const other = await initialised();
    const { code } = await refused(ws, ["sign", "new.tgz", "--prefix", "app", "--root", other.path("root.json")]);
    expect(["untrusted", "signature", "rollback"]).toContain(code);
  });
});

test("a copy of a private key is not published, even a rotated one, while a public key is", async () => {
  const ws = await initialised();
  ws.write("dist/data.bin", ws.read("keys/releases.pem"));
  await ws.ok(["rotate", "releases", "--yes"]);
  expect((await refused(ws, ["sign", "dist/data.bin", "--allow-secret", "*"])).message).toMatch(
    /data\.bin is one of this repository's private keys/,
  );
  await ws.ok(["sign", "keys/releases.pub"]);
});

test("a wrong or missing passphrase is refused, and never repeated", async () => {
  const ws = await initialised(undefined, { TUFSEAL_PASSPHRASE: "correct horse" });
  const sign = ["sign", ws.write("app.tgz", "release")];

  const wrong = await refused(ws, sign, { env: { TUFSEAL_PASSPHRASE: "incorrect" } });
  expect(wrong).toMatchObject({ code: "key", message: expect.stringMatching(/passphrase/) });
  expect(wrong.message).not.toContain("incorrect");
  const missing = await refused(ws, sign, { env: { TUFSEAL_PASSPHRASE: undefined } });
  expect(missing).toMatchObject({ code: "key", message: expect.stringContaining("TUFSEAL_PASSPHRASE") });
  await ws.ok(sign);
});

test.each(["releases", "targets", "snapshot"])(
  "nothing is read from or signed on top of a tampered %s",
  async (role) => {
    const ws = await initialised();
    await ws.ok(["sign", ws.write("app.tgz", "release")]);
    edit(newest(ws, role), (text) => text.replace(/("expires": ?")2/, "$13"));

    for (const command of [
      ["sign", ws.write("new.tgz", "new")],
      ["verify", "app.tgz"],
    ]) {
      const { code, message } = await refused(ws, [...command, "--cache", "none"]);
      expect(["mismatch", "signature"]).toContain(code);
      expect(message).toContain(role);
    }
  },
);

test("a tampered or missing artifact is never written to --out", async () => {
  const ws = await initialised();
  await ws.ok(["sign", ws.write("app.tgz", "release")]);
  const stored = ws.path("repository/targets", readdirSync(ws.path("repository/targets"))[0]);
  ws.write("downloads/app.tgz", "the last good download");
  const before = ws.tree("downloads");

  ws.write(stored, "rele4se");
  expect((await refused(ws, ["get", "app.tgz", "--out", "downloads"])).code).toBe("mismatch");
  rmSync(stored);
  expect((await refused(ws, ["get", "app.tgz", "--out", "downloads"])).code).toBe("not-found");
  expect(ws.tree("downloads")).toEqual(before);
});
