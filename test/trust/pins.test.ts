import { describe, expect, test } from "vitest";
import { hashOf, newKey } from "../support/simulator.ts";
import { loopbackCertificate, openssl } from "../support/simulator-ca.ts";
import { refusal, simulate } from "../support/simulator-client.ts";

const untrusted = { code: "untrusted" };

/** Replaces the whole repository with one that other keys signed. */
function takeOver(repo, rootKeys = [newKey()], threshold = 1) {
  for (let version = 2; version <= repo.body("root").version; version++) repo.remove(repo.path("root", version));
  repo.setKeys("root", rootKeys, threshold);
  for (const role of ["targets", "snapshot", "timestamp"]) repo.setKeys(role, [newKey()]);
  repo.body("root").version = 0;
  repo.publish("root", "targets");
}

test("with no pin, nothing is trusted, and the refusal says how to get one", async () => {
  const { list } = await simulate();
  await expect(list({ trust: undefined })).rejects.toMatchObject(refusal("untrusted", /root\.json/));
  await expect(list({ trust: { tofu: false } })).rejects.toMatchObject(untrusted);
});

test("two kinds of pin at once are refused", async () => {
  const { list, repo } = await simulate();
  await expect(list({ trust: { root: "root.json", root_sha256: hashOf(repo.file("root")) } })).rejects.toMatchObject({
    code: "usage",
  });
});

test.each([
  ["a byte-order mark and CRLF", (text) => `\ufeff${text.replaceAll("\n", "\r\n")}\r\n`],
  ["UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
])("a root file that was indented and saved with %s is the same pin", async (_, save) => {
  const { list, repo, ws } = await simulate({ rootKeys: [newKey("ecdsa-sha2-nistp256")] });
  ws.write("root.json", save(JSON.stringify(JSON.parse(repo.file("root")), null, 2)));
  expect(await list()).toEqual({});
});

describe.each([
  ["a root file", (repo) => ({ root: repo.file("root").toString() })],
  ["a root as a map", (repo) => ({ root: JSON.parse(repo.file("root")) })],
  ["a root digest", (repo) => ({ root_sha256: hashOf(repo.file("root")) })],
  ["root key IDs", (repo) => ({ keys: repo.keys("root").map(({ id }) => id) })],
])("%s", (_, pinOf) => {
  test.each([0, 2])("taken after %i rotations outlives the keys that it was taken from", async (before) => {
    const { list, repo } = await simulate();
    for (let step = 0; step < before; step++) repo.rotate("root");
    const trust = pinOf(repo);
    repo.rotate("root");
    repo.rotate("timestamp");
    repo.publish();
    expect(await list({ trust })).toEqual({});
  });

  test("refuses another repository, also one that the cache trusts under another pin", async () => {
    const { list, repo } = await simulate();
    const trust = pinOf(repo);
    takeOver(repo);
    expect(await list({ trust: pinOf(repo) })).toEqual({});
    await expect(list({ trust })).rejects.toMatchObject({ code: expect.stringMatching(/untrusted|signature/) });
  });

  test("once a root is trusted only its chain counts, not the pinned keys", async () => {
    const { list, repo } = await simulate();
    const [trust, stolen] = [pinOf(repo), repo.keys("root")];
    repo.rotate("root");
    await list({ trust });
    takeOver(repo, stolen);
    await expect(list({ trust })).rejects.toMatchObject({ code: "signature" });
  });
});

test("a pinned key ID is checked against the key, not against the ID that the root gives it", async () => {
  const pinned = newKey();
  const { list } = await simulate({ rootKeys: [{ ...newKey(), id: pinned.id }] });
  await expect(list({ trust: { keys: [pinned.id] } })).rejects.toMatchObject(untrusted);
});

test("a pinned key that the root lists under another ID still counts", async () => {
  const pinned = newKey();
  const { list } = await simulate({ rootKeys: [{ ...pinned, id: "label" }] });
  expect(await list({ trust: { keys: [pinned.id] } })).toEqual({});
});

test("pinned keys must sign, and must meet the threshold on their own", async () => {
  const [a, b, intruder] = [newKey(), newKey(), newKey()];
  const { list, repo } = await simulate({ rootKeys: [a, b, intruder], rootThreshold: 2 });
  const request = { trust: { keys: [a.id, b.id], threshold: 1 }, cache: "none" };
  repo.write("root", [a, intruder]);
  await expect(list(request)).rejects.toMatchObject(untrusted);
  repo.write("root", [a, b]);
  expect(await list(request)).toEqual({});
});

test("several pinned keys are refused without a threshold, also for a Notary collection", async () => {
  const [a, b] = [newKey(), newKey()];
  const { list, repo } = await simulate({ rootKeys: [a, b], rootThreshold: 2 });
  takeOver(repo, [a]);
  const trust = { keys: [a.id, b.id] };
  await expect(list({ trust })).rejects.toMatchObject(refusal("usage", /--root-threshold/));
  const store = "notary+http://127.0.0.1:1/a.test/app";
  await expect(list({ trust, store })).rejects.toMatchObject(refusal("usage", /--root-threshold/));
});

test("with a threshold in the pin, one stolen key cannot write a root that asks for less", async () => {
  const [a, b] = [newKey(), newKey()];
  const { list, repo } = await simulate({ rootKeys: [a, b], rootThreshold: 2 });
  const request = { trust: { keys: [a.id, b.id], threshold: 2 }, cache: "none" };
  expect(await list(request)).toEqual({});
  takeOver(repo, [a]);
  await expect(list(request)).rejects.toMatchObject(refusal("untrusted", /1 of 2/));
  await expect(list({ trust: { root: "root.json", threshold: 2 } })).rejects.toMatchObject({ code: "usage" });
});

test.skipIf(!openssl)("trust on first use keeps the first root, and refuses another", async () => {
  const tls = loopbackCertificate();
  const { list, repo, warnings } = await simulate({ tls });
  const request = { trust: { tofu: true }, http: { ca_cert: tls.cert } };
  expect(await list(request)).toEqual({});
  expect(warnings.splice(0).join()).toContain(hashOf(repo.file("root")));
  takeOver(repo);
  await expect(list(request)).rejects.toMatchObject({ code: "signature" });
  expect(warnings).toEqual([]);
});
