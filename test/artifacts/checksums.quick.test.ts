import { createHash } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseChecksums } from "../../core/artifacts/checksum-formats.ts";
import { findFiles } from "../../core/artifacts/find.ts";
import { TufsealError } from "../../core/errors.ts";
import { workspace } from "../support/cli.ts";
import { sampling } from "../support/fuzz.ts";

const [A, B] = ["a".repeat(64), "b".repeat(64)];
const WINDOWS = "C:\\build\\dist\\my app.tgz";

/** What is found in a folder whose files hold their own names, with the list in `dist/SHA256SUMS`. */
function found(list, files, given = files, { exclude = [], ...request } = {}) {
  const ws = workspace();
  for (const file of files) ws.write(file, file);
  const checksums = { lists: [ws.write("dist/SHA256SUMS", list)], ...request };
  return findFiles(given, { cwd: ws.dir, exclude, checksums });
}

const names = async (...args: Parameters<typeof found>) => (await found(...args)).map(({ name }) => name);

async function expected(list, ...files) {
  const artifacts = await found(list, files, [...new Set(files.map((file) => file.split("/")[0]))], { isPart: true });
  return files.map((file) => artifacts.find(({ content }) => content.file.endsWith(`/${file}`)).sha256);
}

const hashOf = (algorithm: string, text: string) => createHash(algorithm).update(text).digest("hex");
const clearsigned = (text: string) =>
  `-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n${text}\n` +
  "-----BEGIN PGP SIGNATURE-----\nComment: a key\n\niHUEARYIAB0WIQ\n=abcd\n-----END PGP SIGNATURE-----\n";

test.each([
  ["GNU text", `${A}  my app.tgz\n`],
  ["GNU binary", `${A} *my app.tgz\n`],
  ["GNU escaped", `\\${A}  dist\\\\my app.tgz\n`],
  ["BSD", `SHA256 (my app.tgz) = ${A}\n`],
  ["BSD reversed", `${A} my app.tgz`],
  ["OpenSSL 1", `SHA256(my app.tgz)= ${A}\n`],
  ["OpenSSL 3", `SHA2-256(my app.tgz)= ${A}\n`],
  [
    "several algorithms",
    `MD5 (my app.tgz) = ${B.slice(32)}\nSHA256 (my app.tgz) = ${A}\nSHA512 (my app.tgz) = ${B}${B}`,
  ],
  ["upper case, a tab and spaces", `  ${A.toUpperCase()}\tmy app.tgz  \n`],
  ["comments, blank lines and other files", `# v1\n\n${B}  other\n${A}  ./my app.tgz\n\n`],
  ["a repeated line", `${A}  my app.tgz\n${A}  my app.tgz\n`],
  ["made in the folder above", `${A}  dist/my app.tgz\n`],
  ["made on Windows", `${A}  C:\\build\\dist\\my app.tgz\r\n`],
  ["a byte-order mark", `\ufeff${A}  my app.tgz\r\n`],
  ["UTF-16", Buffer.from(`\ufeff${A}  my app.tgz\r\n`, "utf16le")],
  ["a PGP wrapper", clearsigned(`- ----\n# app: 3 bytes\nSHA256 (my app.tgz) = ${A}`).replaceAll("\n", "\r\n")],
  ["a bare hash", `${A}\n`],
  ["a hash of standard input", `${A}  -\n`],
  ["Get-FileHash", `\r\nAlgorithm  Hash    Path\r\n---------  ----    ----\r\nSHA256     ${A}    ${WINDOWS}  \r\n\r\n`],
  [
    "Get-FileHash in colour",
    `\x1b[32;1mHash \x1b[0m\x1b[32;1m Path\x1b[0m\n\x1b[32;1m---- \x1b[0m ----\n${A} ${WINDOWS}`,
  ],
  ["Get-FileHash, the path first", `Path   Hash\n----   ----\n${WINDOWS}   ${A}\n`],
  ["Format-List", `\nAlgorithm : SHA256\nHash      : ${A}\nPath      : C:\\build\\dist\\my \n            app.tgz\n\n`],
  [
    "Export-Csv",
    `#TYPE Microsoft.Powershell.Utility.FileHash\n"Algorithm","Hash","Path"\n"SHA256","${A}","${WINDOWS}"\n`,
  ],
  ["CSV with semicolons", `sep=;\nPath;Hash\n"C:\\a;b\\my app.tgz";${A}\n;\n`],
  ["CSV of two algorithms", `Algorithm,Hash,Path\nMD5,${B.slice(32)},my app.tgz\nSHA256,${A},my app.tgz\n`],
  ["certutil", `SHA256 hash of my app.tgz:\n${A}\nCertUtil: -hashfile command completed successfully.\n`],
  ["an old certutil", `SHA256 hash of file my app.tgz:\n${A.replace(/../g, "$& ")}\n`],
])("reads a list: %s", async (_, list) => {
  expect(await expected(list, "dist/my app.tgz")).toEqual([A]);
});

test.each([
  (hash) => `${hash}  app\n`,
  (hash) => `SHA512 (app) = ${hash}\n`,
  (hash) => `SHA2-512(app)= ${hash}\n`,
  (hash) => `Algorithm,Hash,Path\nSHA512,${hash.toUpperCase()},app\n`,
  (hash) => `SHA512 hash of app:\n${hash}\n`,
  (hash) => hash,
])("a file that matches its SHA-512 is held to the SHA-256 of those bytes: form %#", async (list) => {
  expect(await expected(list(hashOf("sha512", "dist/app")), "dist/app")).toEqual([hashOf("sha256", "dist/app")]);
});

test("a list's signatures and certificates are signed with it, and other files' are not", async () => {
  const own = [".72D7468F.sig", ".asc", ".pem", ".sig", ".sigstore.json"].map((ending) => `SHA256SUMS${ending}`);
  const files = [...own, "app"].map((name) => `dist/${name}`);
  expect(await names(`${A}  app\n`, files, ["dist"])).toEqual(["SHA256SUMS", ...own, "app"]);
  for (const other of ["dist/app.sig", "dist/SHA256SUMS.exe"])
    await expect(found(`${A}  app\n`, [...files, other], ["dist"])).rejects.toThrow(/is not in .*--only-listed/);
});

test("with only what is listed, leftovers stay out, even secrets and namesakes", async () => {
  const files = ["app.tgz", "SHA256SUMS.sig", "config.yaml", ".env", "tmp/app.tgz"].map((name) => `dist/${name}`);
  const release = ["SHA256SUMS", "SHA256SUMS.sig", "app.tgz"];
  for (const list of [`${A}  app.tgz\n`, `${A}  /build/dist/app.tgz\n`])
    for (const given of ["dist", "dist/**"])
      expect(await names(list, files, [given], { onlyListed: true })).toEqual(release);
  await expect(found("", files, ["dist"], { onlyListed: true })).rejects.toThrow("names none of the files");
});

test("a release that lacks a listed file is refused, unless it is excluded or the release is a draft's part", async () => {
  const [list, files] = [`${A}  a.tgz\n${B}  b.zip\n`, ["dist/a.tgz"]];
  for (const onlyListed of [false, true])
    await expect(found(list, files, files, { onlyListed })).rejects.toThrow('the release lacks "b.zip"');
  await expect(found(list, [...files, "dist/b.zip"], files)).rejects.toThrow('the release lacks "b.zip"');
  expect(await names(list, files, files, { exclude: ["*.zip"] })).toEqual(["a.tgz"]);
  expect(await names(list, files, files, { isPart: true })).toEqual(["a.tgz"]);
});

test("files with one base name get their own hashes", async () => {
  expect(await expected(`${A}  linux/app\n${B}  app\n`, "dist/linux/app", "dist/app")).toEqual([A, B]);
  expect(await expected(`${A}  out/linux/app\n${B}  out/mac/app\n`, "x/mac/app", "x/linux/app")).toEqual([B, A]);
});

test("either Unicode form matches the other", async () => {
  expect(await expected(`${A}  cafe\u0301\n`, "dist/caf\u00e9")).toEqual([A]);
});

test.each([
  [`${A}  other\n`, /app" is not in the checksum list/],
  [`${A}  myapp\n`, /is not in/],
  ["", /is not in/],
  [`${A}  app\n${B}  app\n`, /two hashes/],
  [`${A}  x/app\n${B}  y/app\n`, /two hashes/],
  [`${A}  app\n${A}${B.slice(32)}  app\n`, /line 2 .* not a SHA-256 or SHA-512 checksum/],
  [clearsigned(`${A.slice(1)}  app`), /line 4/],
  [`${A}${B}  app\n`, /app" has the SHA-512 \w+, but a+b+ was expected/],
  [`${A.slice(1)}  app\n`, /line 1/],
  [`${A}\n${B}\n`, /a hash that names no file/],
  [`Algorithm Hash Path\nSHA256 ${A} C:\\bu...\n`, /line 2 .* cut short .* Export-Csv/],
  [`Algorithm,Hash,Path\nSHA256,${A.slice(1)},app\n`, /line 2 .* not a SHA-256 or/],
])("refuses %j", async (list, message) => {
  await expect(expected(list, "dist/app")).rejects.toThrow(message);
});

test("any text gives checksums or a clear error", () => {
  const unit = fc.constantFrom(
    A,
    "SHA256",
    " ",
    "(",
    ")",
    "=",
    "*",
    "\\",
    "\n",
    "#",
    "x",
    "\t",
    "/",
    "Hash",
    "Path",
    ",",
    '"',
    " : ",
  );
  const property = fc.property(fc.string({ unit, maxLength: 9 }), (text) => {
    try {
      return parseChecksums(text, "the list").every(({ hash }) => hash === A || hash === A + A);
    } catch (error) {
      return error instanceof TufsealError && error.code === "malformed";
    }
  });
  fc.assert(property, sampling(5000, 1));
});

test("a very long line is refused before any pattern runs on it", () => {
  expect(() => parseChecksums(`${A}${" ".repeat(1e6)}x`, "the list")).toThrow("line 1");
});
