import { execFileSync } from "node:child_process";
import { createPublicKey, generateKeyPairSync } from "node:crypto";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { findFiles } from "../../core/artifacts/find.ts";
import { hashContents } from "../../core/artifacts/hash.ts";
import { checkTargetName, nameWarning, targetName } from "../../core/artifacts/names.ts";
import { portabilityWarnings } from "../../core/artifacts/portability.ts";
import { TufsealError } from "../../core/errors.ts";
import { sha256 } from "../../core/metadata/canonical.ts";
import { workspace } from "../support/cli.ts";
import { sampling } from "../support/fuzz.ts";

const [NFC, NFD] = ["caf\u00e9", "cafe\u0301"];
/** Its file system has one file for both forms, and takes only UTF-8 names. */
const isMac = process.platform === "darwin";

const FOLLOW = { followLinks: true };

function folderWith(...files) {
  const ws = workspace();
  for (const file of files) ws.write(file, file);
  const find = (patterns, search = {}) => findFiles(patterns, { cwd: ws.dir, ...search });
  return { ws, find, names: async (patterns, search?) => (await find(patterns, search)).map(({ name }) => name) };
}

describe("finding files", () => {
  test("a file gets its base name, and a folder keeps the tree below it", async () => {
    const { names } = folderWith("out/app.tgz", "site/index.html", "site/css/a.css", "site/.well-known/x");
    expect(await names(["out/app.tgz", "site"], { prefix: "v1" })).toEqual([
      "v1/.well-known/x",
      "v1/app.tgz",
      "v1/css/a.css",
      "v1/index.html",
    ]);
  });

  test.each([
    ["dist/*.tgz", ["a.tgz"]],
    ["dist/*", ["a.tgz", "b.zip"]],
    ["dist/**/*.tgz", ["a.tgz", "c.tgz"]],
    ["./dist/*.{tgz,zip}", ["a.tgz", "b.zip"]],
    ["d*/deep/*", ["c.tgz"]],
    ["../work/dist/*.zip", ["b.zip"]],
    ["dist\\a.tgz", ["a.tgz"]],
    [".\\dist\\*.zip", ["b.zip"]],
    ["build (1)/*.bin", ["d.bin"]],
  ])("%s matches %j", async (pattern, expected) => {
    const { names } = folderWith("dist/a.tgz", "dist/b.zip", "dist/.c.tgz", "dist/deep/c.tgz", "build (1)/d.bin");
    expect(await names([pattern])).toEqual(expected);
  });

  test("an absolute pattern works", async () => {
    const { ws, names } = folderWith("a.tgz");
    expect(await names([ws.path("*.tgz")])).toEqual(["a.tgz"]);
  });

  test("a name with glob characters means that file alone", async () => {
    const { names } = folderWith("app[1].zip", "app1.zip", "what?.txt", "whats.txt", "!x", "a b#%+.txt");
    const literal = ["!x", "a b#%+.txt", "app[1].zip", "what?.txt"];
    expect(await names(literal)).toEqual(literal);
  });

  test("one pattern that matches nothing fails the lot", async () => {
    const { ws, find } = folderWith("a.tgz");
    mkdirSync(ws.path("empty"));
    await expect(find(["a.tgz", "*.zip"])).rejects.toThrow('no file matches "*.zip"');
    await expect(find(["!a.zip"])).rejects.toThrow("no file matches");
    await expect(find(["empty"])).rejects.toThrow("holds no file");
    await expect(find([""])).rejects.toMatchObject({ code: "usage" });
  });

  test("two files with one name are refused, and one file found twice is not", async () => {
    const { ws, find, names } = folderWith("x/app", "y/app", `z/${NFC}`, `z/${NFD}`);
    await expect(find(["*/app"])).rejects.toThrow(/x\/app" and .*y\/app" would both be named "app"/);
    if (!isMac) await expect(find(["z"])).rejects.toThrow("would both be named");
    symlinkSync("x", ws.path("link"));
    expect(await names(["x/app", "x", "x/*", "link/app"])).toEqual(["app"]);
  });

  test("a decomposed name is found by either spelling, and published composed", async () => {
    const { names } = folderWith(`${NFD}.txt`);
    for (const pattern of [`${NFC}.txt`, `${NFD}.txt`, `${NFC}.*`, "*"])
      expect(await names([pattern], { prefix: NFD })).toEqual([`${NFC}/${NFC}.txt`]);
  });

  test("a link that is followed gives its own name and its target's size", async () => {
    const { ws, find, names } = folderWith("real/v1.bin");
    ws.write("dist/empty", "");
    symlinkSync("../real/v1.bin", ws.path("dist/latest"));
    symlinkSync("../real", ws.path("dist/all"));
    expect((await find(["dist"], FOLLOW)).map(({ name, content }) => [name, content.size])).toEqual([
      ["all/v1.bin", 11],
      ["empty", 0],
      ["latest", 11],
    ]);
    expect(await names(["dist/*"], FOLLOW)).toEqual(["empty", "latest"]);
    expect(await names(["dist/**"], FOLLOW)).toEqual(["empty", "latest", "v1.bin"]);
  });

  test.each([
    ["../outside/a.tgz", /"dist\/link.tgz" is a link that leaves "dist"/, ["dist", "dist/*.tgz", "dist/**"]],
    ["../outside", /"dist\/link.tgz" is a link that leaves "dist"/, ["dist", "dist/**", "dist/**/a.tgz", "dist/l*/*"]],
    ["sub", /"dist\/link.tgz" is a link to a folder.*archive/, ["dist", "dist/*", "dist/**/b.tgz"]],
  ])("a link to %s that is found in a folder is refused, and works if it is named", async (target, message, given) => {
    const { ws, find, names } = folderWith("dist/good", "dist/sub/b.tgz", "outside/a.tgz");
    symlinkSync(target, ws.path("dist/link.tgz"));
    for (const pattern of given) await expect(find([pattern]), pattern).rejects.toThrow(message);
    expect(await names(["dist"], { exclude: ["link.tgz"] })).toEqual(["good", "sub/b.tgz"]);
    expect(await names(["dist/**/good"])).toEqual(["good"]);
    expect(await names(["dist/link.tgz"])).toHaveLength(1);
  });

  test("a link to a file of the same folder is signed, also where that folder is itself a link", async () => {
    const { ws, names } = folderWith("store/lib/libx.so.1");
    symlinkSync("libx.so.1", ws.path("store/lib/libx.so"));
    symlinkSync("store", ws.path("result"));
    expect(await names(["result"])).toEqual(["lib/libx.so", "lib/libx.so.1"]);
    expect(await names(["result/*/*"])).toEqual(["libx.so", "libx.so.1"]);
  });

  test("a small file is read once, so what is signed is what was searched for secrets", async () => {
    const { ws, find } = folderWith("dist/a", "dist/b");
    const contents = (await find(["dist"])).map(({ content }) => content);
    ws.write("dist/a", "secret");
    const digests = await hashContents(contents, () => {});
    expect(digests.map((digest) => digest.sha256)).toEqual([sha256("dist/a"), sha256("dist/b")]);
  });

  test("a Git LFS pointer is refused, and a text that quotes one is not", async () => {
    const { ws, find, names } = folderWith("dist/good");
    const pointer = `version https://git-lfs.github.com/spec/v1\noid sha256:${"a".repeat(64)}\nsize 48000000\n`;
    ws.write("dist/notes.md", `A pointer reads:\n${pointer}`);
    expect(await names(["dist"])).toEqual(["good", "notes.md"]);
    ws.write("dist/model.bin", pointer);
    for (const given of ["dist", "dist/model.bin"])
      await expect(find([given])).rejects.toThrow('Git LFS pointer in place of "dist/model.bin"');
  });

  test.each([
    ["a broken link", (path) => symlinkSync("nowhere", path), /bad" is a link to nothing/],
    ["a pipe", (path) => execFileSync("mkfifo", [path]), /bad" is a pipe/],
    ["a line break", (path) => writeFileSync(`${path}\n`, ""), /bad\\u000a" .*control character/],
    ["a backslash", (path) => writeFileSync(`${path}\\x`, ""), /backslash/],
    ...(isMac
      ? []
      : [["Latin-1", (path) => writeFileSync(Buffer.from(`${path}\xe9`, "latin1"), ""), /not valid UTF-8/]]),
  ])("%s is refused by name, in a folder or a match", async (_, make, message) => {
    const { ws, find } = folderWith("dist/good");
    make(ws.path("dist/bad"));
    await expect(find(["dist"])).rejects.toThrow(message);
    await expect(find(["dist/*"])).rejects.toThrow(message);
  });

  test("a link that loops is refused", async () => {
    const { ws, find } = folderWith("dist/a/b");
    symlinkSync("..", ws.path("dist/a/up"));
    await expect(find(["dist"], FOLLOW)).rejects.toThrow('up" is a link to a folder above itself');
  });
});

describe("secrets and exclusions", () => {
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const pem = privateKey.export({ type: "pkcs8", format: "pem" });

  test.each([
    [".env.production", "A=1"],
    ["conf/prod.env", "A=1"],
    ["sub/.git", "gitdir: elsewhere"],
    [".hg/store/data", "x"],
    [".aws/credentials", "x"],
    [".npmrc", "//registry.example.com/:_authToken=abc"],
    ["tls.crt", `comment\n${pem}`],
    ["saved.txt", Buffer.from(`\ufeff${pem}`, "utf16le")],
    ["account.json", JSON.stringify({ private_key: pem })],
    ["key.der", privateKey.export({ type: "sec1", format: "der" })],
    ["chain[1].pem", pem + "certificate\n".repeat(10_000)],
    ["key.b64", Buffer.from(pem).toString("base64").replace(/.{76}/g, "$&\n")],
    ["jwks.json", JSON.stringify({ keys: [privateKey.export({ format: "jwk" })] })],
    ["targets.json", JSON.stringify({ data: [{ keytype: "ed25519", keyval: { private: "ab".repeat(64) } }] })],
    ["release.keystore", Buffer.from("feedfeed000000020000000100000001", "hex")],
    ["putty.txt", Buffer.from("\ufeffPuTTY-User-Key-File-3: ssh-ed25519", "utf16le")],
  ])("%s is refused, in a folder or by name, until the path in the message is allowed", async (name, content) => {
    const { ws, find } = folderWith("dist/good");
    ws.write(`dist/${name}`, content);
    const shown = `dist/${name.replace("/store/data", "")}`;
    for (const given of ["dist", `dist/${name}`]) {
      await expect(find([given])).rejects.toThrow(`looks secret: "${shown}"`);
      await expect(findFiles([given], { cwd: ws.dir, allowSecret: ["dist/good"] })).rejects.toThrow("looks secret");
      const found = await findFiles([given], { cwd: ws.dir, allowSecret: [shown] });
      expect(found.map(({ content }) => content.file)).toContain(ws.path(`dist/${name}`));
    }
  });

  test("a link does not hide a secret", async () => {
    const { ws, find } = folderWith("dist/good", ".env");
    symlinkSync("../.env", ws.path("dist/settings"));
    for (const pattern of ["dist", "dist/*", "dist/settings"])
      await expect(find([pattern], FOLLOW)).rejects.toThrow('"dist/settings" (an env');
  });

  test("what only resembles a secret passes", async () => {
    const { ws, names } = folderWith("d/.env.example", "d/.gitignore", "d/.github/a", "d/environment.js", "d/.npmrc");
    ws.write("d/parser.js", 'if (text.startsWith("-----BEGIN PRIVATE KEY-----")) parse(text);');
    ws.write("d/key.pem", createPublicKey(privateKey).export({ type: "spki", format: "pem" }));
    ws.write("d/key.b64", Buffer.from(ws.read("d/key.pem")).toString("base64"));
    ws.write("d/jwks.json", JSON.stringify({ keys: [createPublicKey(privateKey).export({ format: "jwk" })] }));
    ws.write("d/cacerts", Buffer.from("feedfeed000000020000000100000002", "hex"));
    expect(await names(["d"])).toHaveLength(10);
  });

  test.each([
    ["*.map", ["a.js", "tmp/b.js"]],
    ["tmp", ["a.js", "a.js.map"]],
    ["dist/tmp/", ["a.js", "a.js.map"]],
    ["./dist/*.map", ["a.js", "tmp/b.js", "tmp/b.js.map"]],
    ["tmp\\*.map", ["a.js", "a.js.map", "tmp/b.js"]],
  ])("excluding %s leaves %j", async (pattern, left) => {
    const { ws } = folderWith("dist/a.js", "dist/a.js.map", "dist/tmp/b.js", "dist/tmp/b.js.map");
    const found = (given: string) => findFiles([given], { cwd: ws.dir, exclude: [pattern] });
    expect((await found("dist")).map(({ name }) => name)).toEqual(left);
    expect(await found("dist/**")).toHaveLength(left.length);
  });
});

describe("names", () => {
  test.each([
    [["README", "readme"], /"README" and "readme" are one file/],
    [["A/é", "a/É"], /are one file/],
    [["x", "x."], /"x" and "x." are one file/],
    [["bin", "Bin/tool"], /"bin" is a file, and a folder/],
    [["a:b"], /on Windows/],
    [["include/aux.h"], /a device's/],
    [["x /y"], /a dot or a space/],
    [["auxiliary.h", "com10", "a.b/c", "A/d", "a/e"], /^$/],
  ])("%j on common file systems", (names, warning) => {
    expect(portabilityWarnings(names).join("\n")).toMatch(warning);
  });

  test.each(["app/v1", "app/v1/", "/app/v1", "./app//v1", "app\\v1\\"])("the prefix %s is app/v1", (prefix) => {
    expect(targetName(prefix, "x")).toBe("app/v1/x");
  });

  test.each(["", "..", "a/../b", "a/.", "/a", "C:/a", "a//b", "a/", "a\\b", "a\0", "\x1b[2J", "a\u202eb", "\ud800"])(
    "%j is refused",
    (name) => expect(() => checkTargetName(name)).toThrow(/^"[ -~]*" cannot be a target's name/),
  );

  test("lengths are counted in bytes", () => {
    checkTargetName("é".repeat(95));
    expect(() => checkTargetName("é".repeat(96))).toThrow("limit of 190 bytes");
    expect(() => checkTargetName(`${"a/".repeat(450)}b`)).toThrow("limit of 900 bytes");
    expect(() => checkTargetName(`${"a".repeat(256)}/b`)).toThrow("limit of 255 bytes");
  });

  test("only characters that trouble a peer get a warning", () => {
    const troubling = ["a#b", "a?b", "a%b", "1.2.0+build7/a"];
    expect([...troubling, "😀", "a b é", "日本語"].filter(nameWarning)).toEqual(troubling);
  });

  test("whatever is accepted stays below its folder", () => {
    const ws = workspace();
    const text = fc.string({ unit: fc.constantFrom("a", ".", "..", "/", "\\", " ", "\u0301", "\n"), maxLength: 6 });
    const property = fc.property(text, text, (prefix, relative) => {
      try {
        const name = targetName(prefix, relative);
        return ws.path(name) === `${ws.dir}/${name}` && name === name.normalize("NFC");
      } catch (error) {
        return error instanceof TufsealError;
      }
    });
    fc.assert(property, sampling(2000, 1));
  });
});
