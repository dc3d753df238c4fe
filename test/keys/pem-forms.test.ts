import { execFileSync } from "node:child_process";
import { createPrivateKey } from "node:crypto";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { TufsealError } from "../../core/errors.ts";
import { CERTIFICATE_FIELD, fingerprint } from "../../core/metadata/public-key.ts";
import { workspace } from "../support/cli.ts";
import { sampling } from "../support/fuzz.ts";
import { openssl } from "../support/vault-stand-in.ts";
import { expectSigns, failure, opened } from "./opened.ts";

describe.skipIf(!openssl)("keys as OpenSSL writes them", () => {
  const ws = workspace();
  const ssl = (command: string) =>
    execFileSync(openssl as string, command.split(" "), { cwd: ws.dir, stdio: "pipe" }).toString();
  const keys = (env = { TUFSEAL_PASSPHRASE: "secret" }) => opened(undefined, { cwd: ws.dir, env });
  let count = 0;
  const read = (content: string | Buffer) => keys().newest(`file:${ws.write(`${count++}.pem`, content)}`);
  const keyOf = async (name: string) => (await keys().newest(`file:${name}`)).key;

  beforeAll(() => {
    ssl("ecparam -genkey -name prime256v1 -out ec.pem");
    ssl("genrsa -out rsa.pem 2048");
    ssl("req -x509 -key rsa.pem -subj /CN=ca -out ca.crt");
    ssl("req -x509 -key ec.pem -CA ca.crt -CAkey rsa.pem -subj /CN=leaf -out leaf.crt");
  });

  test.each([
    ["ec.pem", "ec -in ec.pem", true],
    ["ec.pem", "ec -in ec.pem -text", true],
    ["ec.pem", "ec -in ec.pem -conv_form compressed", true],
    ["ec.pem", "ec -in ec.pem -param_enc explicit", true],
    ["ec.pem", "ec -in ec.pem -aes256 -passout pass:secret", true],
    ["ec.pem", "pkcs8 -topk8 -in ec.pem -scrypt -passout pass:secret", true],
    ["rsa.pem", "rsa -in rsa.pem -traditional", true],
    ["ec.pem", "ec -in ec.pem -pubout -conv_form compressed", false],
    ["rsa.pem", "rsa -in rsa.pem -RSAPublicKey_out", false],
  ])("%s from `openssl %s` is the same key", async (original, command, signs) => {
    const version = await read(ssl(command));
    expect(version.key).toEqual(await keyOf(original));
    if (signs) await expectSigns(version);
    else expect(version.signer).toBeUndefined();
  });

  test.each([
    ["a byte-order mark", (pem: string) => `\ufeff${pem}`],
    ["CRLF", (pem: string) => pem.replaceAll("\n", "\r\n")],
    ["UTF-16", (pem: string) => Buffer.from(`\ufeff${pem}`, "utf16le")],
    ["no last line end", (pem: string) => pem.trim()],
    ["indentation", (pem: string) => pem.replace(/^/gm, "    ")],
  ])("a file with %s is the same key, certificate and all", async (_, save) => {
    const pem = ws.read("ec.pem") + ws.read("leaf.crt");
    expect((await read(save(pem))).key).toEqual((await read(pem)).key);
  });

  test("a certificate chain stays with its key, leaf first, in whatever order it came", async () => {
    const [leaf, ca] = [ws.read("leaf.crt"), ws.read("ca.crt")];
    for (const pem of [leaf + ca, ca + leaf, ca + ws.read("ec.pem") + leaf]) {
      const { key, signer } = await read(pem);
      expect(key[CERTIFICATE_FIELD]).toBe(leaf + ca);
      expect(fingerprint(key)).toBe(fingerprint(await keyOf("ec.pem")));
      expect(signer !== undefined).toBe(pem.includes("PRIVATE"));
    }
  });

  test("an encrypted key is matched by the .pub beside it, which must be its own", async () => {
    ssl("pkcs8 -topk8 -in ec.pem -passout pass:secret -out locked.pem");
    ssl("ec -in ec.pem -pubout -out locked.pub");
    expect((await keys({ TUFSEAL_PASSPHRASE: "" }).newest("file:locked.pem")).key).toEqual(await keyOf("ec.pem"));
    ssl("rsa -in rsa.pem -pubout -out locked.pub");
    await expect(keys().signs("file:locked.pem")).rejects.toThrow("locked.pub is not the public half of");
  });

  test.each([
    ["RSA under 2048 bits", () => ssl("genrsa 1024"), "RSA needs 2048 bits"],
    ["another curve", () => ssl("ecparam -genkey -name secp384r1"), "secp384r1 keys cannot sign"],
    ["a key for key exchange", () => ssl("genpkey -algorithm x25519"), "x25519 keys cannot sign"],
    ["someone else's certificate", () => ws.read("ec.pem") + ws.read("ca.crt"), "belongs to another key"],
    ["two keys", () => ws.read("ec.pem") + ws.read("rsa.pem"), "more than one key"],
    ["half a key", () => ws.read("rsa.pem").slice(0, 500), "cut short"],
    ["a key with a line missing", () => ws.read("rsa.pem").replace(/\n.*/, ""), "is damaged"],
    ["DER", () => createPrivateKey(ws.read("rsa.pem")).export({ type: "pkcs8", format: "der" }), "not PEM text"],
    ["an SSH key", () => "ssh-ed25519 AAAAC3Nza user", "OpenSSH"],
    ["an empty file", () => "", "holds no PEM"],
  ])("%s is refused, with the reason", async (_, content, reason) => {
    await expect(read(content())).rejects.toMatchObject(failure("key", reason));
  });

  test("any damage gives a key, or a plain error that quotes none of the text", async () => {
    const pem = ssl("pkey -in ec.pem") + ws.read("leaf.crt");
    const junk = fc.oneof(fc.string({ maxLength: 3 }), fc.constantFrom("-----BEGIN ", "-----END ", "\n", ":", "A"));
    const damaged = fc.tuple(fc.nat(pem.length), fc.nat(4), junk);
    const property = fc.asyncProperty(damaged, async ([at, cut, insert]) => {
      const env = { KEY: pem.slice(0, at) + insert + pem.slice(at + cut) };
      await opened(undefined, { env })
        .versions("env:KEY")
        .catch((error) => {
          expect(error).toBeInstanceOf(TufsealError);
          expect(error.message).not.toMatch(/[\w+/]{24}/);
        });
    });
    await fc.assert(property, sampling(1000, 7));
  });
});
