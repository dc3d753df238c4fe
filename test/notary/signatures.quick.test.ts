import { createHash, generateKeyPairSync, sign, verify } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { TufsealError } from "../../core/errors.ts";
import { toPublicKey } from "../../core/metadata/listed-key.ts";
import { parseNotary } from "../../core/notary/documents.ts";
import { parseLocation } from "../../core/notary/location.ts";
import { checkNotarySignatures, notaryAuthority, notarySignature } from "../../core/notary/signatures.ts";
import { sampling } from "../support/fuzz.ts";

const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
const der = publicKey.export({ type: "spki", format: "der" });
const listed = JSON.stringify({ keytype: "ecdsa", keyval: { private: null, public: der.toString("base64") } });
const ID = createHash("sha256").update(listed).digest("hex");
const authority = (id) =>
  notaryAuthority({ keyids: [id], threshold: 1 }, new Map([[id, { keytype: "ecdsa", keyval: { public: der } }]]));

async function signed(text: string, keyid = ID) {
  const message = Buffer.from(text);
  const signer = { key: toPublicKey(publicKey), sign: async (bytes) => sign("sha256", bytes, privateKey) };
  const { method, sig } = await notarySignature(keyid, signer, message);
  return { message, signatures: [{ keyid, method, sig: Buffer.from(sig, "base64") }] };
}

test("ECDSA signatures convert both ways, also when a number starts with a zero byte", async () => {
  for (let short = 0, index = 0; short < 2; index++) {
    const document = await signed(`message ${index}`);
    const [{ sig }] = document.signatures;
    if (sig[32 * short] === 0) short++;
    expect(verify("sha256", document.message, { key: publicKey, dsaEncoding: "ieee-p1363" }, sig)).toBe(true);
    expect(checkNotarySignatures(document, authority(ID)).met).toBe(true);
  }
});

test("a key under another's ID, or a signature of another method, counts for nothing", async () => {
  const other = "0".repeat(64);
  expect(checkNotarySignatures(await signed("a", other), authority(other)).met).toBe(false);
  for (const method of ["eddsa", "rsapss", "none"]) {
    const { message, signatures } = await signed("a");
    expect(checkNotarySignatures({ message, signatures: [{ ...signatures[0], method }] }, authority(ID)).met).toBe(
      false,
    );
  }
});

test("a role with any field replaced is read or refused, and never crashes the reader", () => {
  const role = () => ({
    signatures: [{ keyid: ID, method: "ecdsa", sig: "AA==" }],
    signed: {
      _type: "Targets",
      version: 1,
      expires: "2030-01-01T00:00:00.123456789+02:00",
      targets: JSON.parse('{"__proto__": {"length": 1, "hashes": {"sha256": "qg=="}}}'),
      delegations: {
        keys: { [ID]: JSON.parse(listed) },
        roles: [{ name: "targets/a", keyids: [ID], threshold: 1, paths: null }],
      },
    },
  });
  const read = (json) => parseNotary(Buffer.from(JSON.stringify(json)), "targets", "it");
  expect([...read(role()).body.targets]).toEqual([["__proto__", { length: 1, hashes: { sha256: "aa" } }]]);
  const property = fc.property(
    fc.array(fc.nat(), { minLength: 1, maxLength: 6 }),
    fc.jsonValue({ maxDepth: 1 }),
    (turns, value) => {
      const json = role();
      let holder = json;
      for (const [step, turn] of turns.entries()) {
        const key = Object.keys(holder)[turn % Object.keys(holder).length];
        if (step < turns.length - 1 && holder[key] instanceof Object) holder = holder[key];
        else {
          holder[key] = value;
          break;
        }
      }
      try {
        expect(read(json).body.version).toBeGreaterThan(0);
      } catch (error) {
        expect(error).toBeInstanceOf(TufsealError);
      }
    },
  );
  fc.assert(property, sampling(500, 7));
});

test("a store names its server or folder, and its collection", () => {
  const server = (href) => new URL(href);
  expect(parseLocation("notary+https://n.test/docker.io/library/a")).toEqual({
    server: server("https://n.test/"),
    gun: "docker.io/library/a",
  });
  expect(parseLocation("notary+https://n.test/notary#r.test:5000/a")).toEqual({
    server: server("https://n.test/notary/"),
    gun: "r.test:5000/a",
  });
  expect(parseLocation("notary+https://n.test").gun).toBeUndefined();
  expect(parseLocation("notary+file:///my%20trust#r.test/a")).toEqual({ folder: "/my trust", gun: "r.test/a" });
  expect(() => parseLocation("notary+file:///trust#../../etc")).toThrow("not a collection's name");
  expect(() => parseLocation("notary+https://me:secret@n.test/a")).toThrow(/^a Notary URL takes no log-in: [^@]*$/);
});
