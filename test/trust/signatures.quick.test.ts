import { createPublicKey, ECDH, verify } from "node:crypto";
import { expect, test } from "vitest";
import { hashOf, newKey, relisted, signedFile } from "../support/simulator.ts";
import { refusal, simulate } from "../support/simulator-client.ts";

/** Lists the repository after `signers` signed a role that needs `threshold` of `keys`. */
async function listWith(keys, threshold = 1, signers = keys) {
  const { repo, list } = await simulate();
  repo.delegate("targets", "app", { keys, threshold });
  repo.signers.set("app", signers);
  repo.addTarget("app", "a", "a");
  repo.publish();
  return list();
}

const [ed, ec, rsa] = [newKey(), newKey("ecdsa-sha2-nistp256"), newKey("rsassa-pss-sha256")];
const unsigned = refusal("signature", /app/);

test.each([
  "ed25519",
  "ecdsa-sha2-nistp256",
  "ecdsa-sha2-nistp384",
  "ecdsa-sha2-nistp521",
  "rsassa-pss-sha512",
  "rsa-pkcs1v15-sha256",
])("%s verifies, and refuses the signature of another message", async (scheme) => {
  const key = newKey(scheme);
  expect(await listWith([key])).toEqual({ a: "app" });
  await expect(listWith([{ ...key, sign: () => key.sign(Buffer.from("other")) }])).rejects.toMatchObject(unsigned);
});

test("a refusal names the threshold, the keys that signed and those that did not", async () => {
  const { message } = await listWith([ed, ec, rsa], 2, [ec]).catch((error) => error);
  expect(message).toMatch(/1 of (the )?2/);
  for (const key of [ed, ec, rsa]) expect(message).toContain(key.id.slice(0, 8));
});

test("a key's ID is only a label", async () => {
  expect(await listWith([{ ...ed, id: "constructor" }])).toEqual({ a: "app" });
});

test("unknown key types and broken signatures are passed over once the threshold is met", async () => {
  const future = relisted(ec, { keytype: "sphincs", scheme: "future", keyval: { identity: "someone" } });
  const empty = { ...rsa, sign: () => Buffer.alloc(0) };
  expect(await listWith([future, empty, ed])).toEqual({ a: "app" });
  await expect(listWith([future, empty, ed], 2)).rejects.toMatchObject(unsigned);
});

const pem = (label, der) => `-----BEGIN ${label}-----\n${der.toString("base64")}\n-----END ${label}-----\n`;
const point = createPublicKey(ec.listed.keyval.public).export({ type: "spki", format: "der" }).subarray(-65);
const compressed = Buffer.concat([
  Buffer.from("3039301306072a8648ce3d020106082a8648ce3d030107032200", "hex"),
  ECDH.convertKey(point, "prime256v1", undefined, undefined, "compressed"),
]);
const pkcs1 = createPublicKey(rsa.listed.keyval.public).export({ type: "pkcs1", format: "pem" });

test.each([
  ["another ID", ed, { ...ed, id: "another" }],
  ["an extra field", ed, relisted(ed, { note: "twin" })],
  ["upper-case hex", ed, relisted(ed, { keyval: { public: ed.listed.keyval.public.toUpperCase() } })],
  ["its old type name", ec, relisted(ec, { keytype: "ecdsa-sha2-nistp256" })],
  ["a compressed point", ec, relisted(ec, { keyval: { public: pem("PUBLIC KEY", compressed) } })],
  ["a point in hex", ec, relisted(ec, { keyval: { public: point.toString("hex") } })],
  ["PKCS#1", rsa, relisted(rsa, { keyval: { public: pkcs1 } })],
])("a key that is listed again with %s counts once", async (_, key, twin) => {
  expect(await listWith([key, twin], 1, [twin])).toEqual({ a: "app" });
  await expect(listWith([key, twin], 2)).rejects.toMatchObject(unsigned);
});

test("two signatures under one key ID are malformed", async () => {
  const { repo, list } = await simulate();
  repo.replace("timestamp", signedFile(repo.body("timestamp"), [...repo.keys("timestamp"), ...repo.keys("timestamp")]));
  await expect(list()).rejects.toMatchObject(refusal("malformed", /signature/));
});

test("an Ed25519 key of small order, for which anyone can sign, verifies nothing", async () => {
  const identity = `01${"00".repeat(31)}`;
  const forged = {
    ...relisted(ed, { keyval: { public: identity } }),
    sign: () => Buffer.from(identity.padEnd(128, "0"), "hex"),
  };
  await expect(listWith([forged])).rejects.toMatchObject(unsigned);
});

test("RSA below 2048 bits verifies nothing", async () => {
  await expect(listWith([newKey("rsassa-pss-sha256", 1024)])).rejects.toMatchObject(unsigned);
});

test("RSA with an exponent of 1, for which anyone can sign, verifies nothing", async () => {
  const jwk = { ...createPublicKey(rsa.listed.keyval.public).export({ format: "jwk" }), e: "AQ" };
  const keyval = { public: createPublicKey({ key: jwk, format: "jwk" }).export({ type: "spki", format: "pem" }) };
  const padded = (message) => `0001${"ff".repeat(202)}003031300d060960864801650304020105000420${hashOf(message)}`;
  const sign = (message) => Buffer.from(padded(message), "hex");
  expect(verify("sha256", Buffer.from("any"), keyval.public, sign("any"))).toBe(true);
  await expect(listWith([{ ...relisted(rsa, { scheme: "rsa-pkcs1v15-sha256", keyval }), sign }])).rejects.toMatchObject(
    unsigned,
  );
});

test("a key verifies only under the scheme of its own curve", async () => {
  await expect(listWith([relisted(ec, { scheme: "ecdsa-sha2-nistp384" })])).rejects.toMatchObject(unsigned);
});

test.each([0, -1])("a threshold of %i is malformed", async (threshold) => {
  await expect(listWith([ed], threshold, [])).rejects.toMatchObject(refusal("malformed", /threshold/));
});
