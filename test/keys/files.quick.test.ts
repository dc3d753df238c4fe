import { execFileSync } from "node:child_process";
import { createPrivateKey } from "node:crypto";
import { mkdirSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { resolveKeyRef } from "../../core/keys/reference.ts";
import { workspace } from "../support/cli.ts";
import { expectSigns, failure, opened } from "./opened.ts";

function inFolder() {
  const ws = workspace();
  return { ws, keys: (host = {}) => opened(undefined, { cwd: ws.dir, ...host }) };
}

describe("references", () => {
  test("a file's path becomes absolute, and the rest stay", () => {
    const refs = ["file:keys/a b.pem", "file:/k.pem", "vault:tuf-app.v2", "env:KEY"];
    expect(refs.map((ref) => resolveKeyRef(ref, "/work"))).toEqual(["file:/work/keys/a b.pem", ...refs.slice(1)]);
  });

  test.each(["", "file:", "vault:", "vault:../sys/seal", "vault:a/b", "vault:a?x=1", "env:$KEY", "file:a\nb", "kms:a"])(
    "%j is refused",
    (ref) => expect(() => resolveKeyRef(ref, "/")).toThrow(expect.objectContaining({ code: "usage" })),
  );

  test("a bare path gets a hint, and a pasted secret is not repeated", () => {
    expect(() => resolveKeyRef("keys/a.pem", "/")).toThrow("as in file:keys/a.pem");
    for (const ref of ["hvs.SECRET", "file:-----BEGIN PRIVATE KEY----- SECRET", "env:SECRET+/="]) {
      expect(() => resolveKeyRef(ref, "/")).toThrow(
        expect.objectContaining({ message: expect.not.stringMatching("SECRET") }),
      );
    }
  });
});

describe("key files", () => {
  test.each(["ecdsa-p256", "ed25519", "rsa-2048"] as const)(
    "a new %s key is private PKCS#8 that signs",
    async (type) => {
      const { ws, keys } = inFolder();
      expect(await keys().create("file:keys/a.pem", type)).toBe(true);
      expect(ws.read("keys/a.pem")).toMatch(/^-----BEGIN PRIVATE KEY-----\n/);
      expect(statSync(ws.path("keys/a.pem")).mode & 0o777).toBe(0o600);
      expect(readdirSync(ws.path("keys")).sort()).toEqual([".gitignore", "a.pem", "a.pub"]);
      await keys().signs("file:keys/a.pem");
    },
  );

  test("of many that create one key at once, one does, and its two files agree", async () => {
    const { keys } = inFolder();
    const created = await Promise.all([1, 2, 3, 4].map(() => keys().create("file:a.pem", "ed25519")));
    expect(created.filter(Boolean)).toHaveLength(1);
    expect((await keys().newest("file:a.pub")).key).toEqual((await keys().newest("file:a.pem")).key);
  });

  test("git sees the public files and no private one, whatever their names", async () => {
    const { ws, keys } = inFolder();
    ws.write("keys/.gitignore", "notes");
    for (const name of ["a.pem", "#[b] *.key", "c"]) {
      await keys().create(`file:keys/${name}`, "ed25519");
      await keys().rotate(`file:keys/${name}`);
    }
    const git = (...args: string[]) => execFileSync("git", args, { cwd: ws.dir, env: ws.env }).toString();
    git("init", "--quiet");
    const seen = git("ls-files", "-z", "--others", "--exclude-standard").split("\0").filter(Boolean);
    const publicFiles = ["#[b] *", "a", "c"].flatMap((stem) => [`keys/${stem}.pub`, `keys/${stem}.v1.pub`]);
    expect(seen.sort()).toEqual(["keys/.gitignore", ...publicFiles].sort());
    expect(ws.read("keys/.gitignore")).toMatch(/^notes\n/);
  });

  test("in a clone without private files, the same keys are there and cannot sign", async () => {
    const { ws, keys } = inFolder();
    await keys().create("file:a.pem", "ecdsa-p256");
    await keys().rotate("file:a.pem");
    const expected = (await keys().all("file:a.pem")).map(({ version, key }) => ({ version, key }));
    for (const name of ["a.pem", "a.v1.pem"]) rmSync(ws.path(name));
    expect(await keys().all("file:a.pem")).toEqual(expected);
    expect(await keys().create("file:a.pem", "ecdsa-p256")).toBe(false);
    await expect(keys().rotate("file:a.pem")).rejects.toMatchObject(failure("key", "its holder must"));
  });

  test("a rotation keeps the type and every earlier version", async () => {
    const { ws, keys } = inFolder();
    const provider = keys();
    await provider.create("file:a.pem", "ed25519");
    const first = ws.read("a.pem");
    await provider.rotate("file:a.pem");
    const third = await provider.rotate("file:a.pem");
    const versions = await provider.all("file:a.pem");
    expect(versions.map(({ version, key }) => `${version} ${key.keytype}`)).toEqual([
      "3 ed25519",
      "2 ed25519",
      "1 ed25519",
    ]);
    expect(new Set(versions.map(({ key }) => key.keyval.public)).size).toBe(3);
    expect(ws.read("a.v1.pem")).toBe(first);
    expect((await provider.newest("file:a.pub")).key).toEqual(third.key);
    for (const version of versions) await expectSigns(version);
  });

  test("after pulling someone else's rotation, the private key that is here is an earlier version", async () => {
    const { ws, keys } = inFolder();
    await keys().create("file:a.pem", "ed25519");
    const rotated = await keys().rotate("file:a.pem");
    renameSync(ws.path("a.v1.pem"), ws.path("a.pem"));
    const [newest, earlier, ...more] = await keys().all("file:a.pem");
    expect([newest, more]).toEqual([{ version: 2, key: rotated.key }, []]);
    await expectSigns(earlier);
    await expect(keys().rotate("file:a.pem")).rejects.toMatchObject(failure("key", "its holder must"));
  });

  test("what is missing, or cannot be a key's place, is named", async () => {
    const { ws, keys } = inFolder();
    mkdirSync(ws.path("folder.pem"));
    ws.write("plain", "");
    expect(await keys().versions("file:no/a.pem")).toMatchObject({ absent: "missing" });
    await expect(keys().versions("file:folder.pem")).rejects.toMatchObject(failure("key", "folder.pem"));
    await expect(keys().create("file:plain/a.pem", "ed25519")).rejects.toMatchObject(failure("key", "plain/a.pem"));
    await expect(keys().create("file:theirs.pub", "ed25519")).rejects.toMatchObject(failure("key", "held elsewhere"));
  });
});

describe("passphrases", () => {
  test("an encrypted key is read without its passphrase, which is asked for once, when it signs", async () => {
    const { ws, keys } = inFolder();
    const passphrase = vi.fn(async () => "sésame");
    await keys({ passphrase }).create("file:root-1.pem", "ecdsa-p256", { encrypt: true });
    expect(passphrase.mock.calls).toEqual([[ws.path("root-1.pem"), { confirm: true }]]);
    expect(createPrivateKey({ key: ws.read("root-1.pem"), passphrase: "sésame" }).asymmetricKeyType).toBe("ec");
    rmSync(ws.path("root-1.pub"));
    passphrase.mockClear();
    const version = await keys({ passphrase }).newest("file:root-1.pem");
    expect(passphrase).not.toHaveBeenCalled();
    await Promise.all([expectSigns(version), expectSigns(version)]);
    expect(passphrase).toHaveBeenCalledOnce();
    await expect(keys().signs("file:root-1.pem")).rejects.toThrow(
      "set TUFSEAL_PASSPHRASE_ROOT_1 or TUFSEAL_PASSPHRASE",
    );
  });

  test("a key's own variable comes first, and a rotation needs and keeps its passphrase", async () => {
    const { ws, keys } = inFolder();
    const wrong = { TUFSEAL_PASSPHRASE: "another" };
    const env = { ...wrong, TUFSEAL_PASSPHRASE_A: "own\n" };
    await keys({ env }).create("file:a.pem", "ed25519");
    const before = ws.tree();
    const refusal = failure("key", /^wrong passphrase for .*a\.pem: check TUFSEAL_PASSPHRASE$/);
    await expect(keys({ env: wrong }).rotate("file:a.pem")).rejects.toMatchObject(refusal);
    expect(ws.tree()).toEqual(before);
    await keys({ env }).rotate("file:a.pem");
    expect(ws.read("a.pem")).toContain("ENCRYPTED");
    await keys({ env: { TUFSEAL_PASSPHRASE: "own" } }).signs("file:a.pem");
  });
});

describe("keys in the environment", () => {
  test.each([
    ["as it is", (pem: string) => pem],
    ["in base64", (pem: string) => Buffer.from(pem).toString("base64")],
    ["with \\n for line ends", (pem: string) => JSON.stringify(pem)],
    ["with spaces for line ends", (pem: string) => pem.replaceAll("\n", " ")],
    ["with CRLF", (pem: string) => pem.replaceAll("\n", "\r\n")],
  ])("a PEM key %s signs", async (_, spell) => {
    const { ws, keys } = inFolder();
    await keys().create("file:a.pem", "ed25519");
    const version = await keys({ env: { KEY: spell(ws.read("a.pem")) } }).newest("env:KEY");
    expect(version.key).toEqual((await keys().newest("file:a.pub")).key);
    await expectSigns(version);
  });

  test("an unset variable is absent, and cannot be created or rotated", async () => {
    const keys = opened(undefined, { env: { KEY: "" } });
    expect(await keys.versions("env:KEY")).toMatchObject({ absent: "missing" });
    await expect(keys.create("env:KEY", "ed25519")).rejects.toMatchObject(failure("key", "cannot create env:KEY"));
    await expect(keys.rotate("env:KEY")).rejects.toMatchObject(failure("key", "cannot rotate env:KEY"));
  });
});
