import { beforeAll, describe, expect, test } from "vitest";
import { newKey } from "../support/simulator.ts";
import { AUTHORITY, certifiedKey, issue, openssl } from "../support/simulator-ca.ts";
import { refusal, simulate } from "../support/simulator-client.ts";

describe.skipIf(!openssl)("a CA pin", () => {
  const SUBJECT = "/O=Example/CN=updates";
  let ca: ReturnType<typeof issue>;
  beforeAll(() => {
    ca = issue("/CN=Example CA", { extensions: AUTHORITY });
  });
  const leaf = (request = {}, subject = SUBJECT) => issue(subject, { issuer: ca, ...request });
  const below = (extensions, issuer = ca, days = 100) => issue("/CN=Intermediate", { issuer, extensions, days });
  const pin = (subject = "updates") => ({ trust: { ca: ca.cert, subject } });

  test.each(["updates", "CN=updates,O=Example", "O=Example, CN=updates"])("accepts the subject %s", async (subject) => {
    const { list } = await simulate({ rootKeys: [certifiedKey(leaf())] });
    expect(await list(pin(subject))).toEqual({});
  });

  test("accepts a chain through an intermediate CA, and a file of several CAs", async () => {
    const { list, ws } = await simulate({ rootKeys: [certifiedKey(leaf({ issuer: below(AUTHORITY) }))] });
    ws.write("ca.pem", issue("/CN=Other", { extensions: AUTHORITY }).cert + ca.cert);
    expect(await list({ trust: { ca: "ca.pem", subject: "updates" } })).toEqual({});
  });

  test.each([
    ["no certificate", () => newKey()],
    [
      "text that is no certificate",
      () => certifiedKey(leaf(), "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----"),
    ],
    ["another key's certificate", () => certifiedKey(issue(SUBJECT), leaf().cert)],
    ["another subject", () => certifiedKey(leaf({}, "/CN=updates.example"))],
    ["the subject inside another field", () => certifiedKey(leaf({}, "/O=x,CN=updates/CN=other"))],
    ["a self-signed certificate", () => certifiedKey(issue(SUBJECT, { extensions: AUTHORITY }))],
    ["a CA of the same name", () => certifiedKey(leaf({ issuer: issue("/CN=Example CA", { extensions: AUTHORITY }) }))],
    ["an issuer that is no CA", () => certifiedKey(leaf({ issuer: below(["basicConstraints=CA:FALSE"]) }))],
    [
      "an issuer that may not sign certificates",
      () => certifiedKey(leaf({ issuer: below([...AUTHORITY, "keyUsage=digitalSignature"]) })),
    ],
    [
      "a chain longer than a CA allows",
      () =>
        certifiedKey(
          leaf({ issuer: issue("/CN=Deep", { extensions: AUTHORITY, issuer: below([`${AUTHORITY},pathlen:0`]) }) }),
        ),
    ],
    [
      "an issuer with name constraints",
      () =>
        certifiedKey(leaf({ issuer: below([...AUTHORITY, "nameConstraints=critical,permitted;DNS:other.example"]) })),
    ],
  ])("refuses a root key with %s", async (_, key) => {
    const { list } = await simulate({ rootKeys: [key()] });
    await expect(list(pin())).rejects.toMatchObject({ code: "untrusted" });
  });

  test("needs a subject", async () => {
    const { list } = await simulate({ rootKeys: [certifiedKey(leaf())] });
    await expect(list({ trust: { ca: ca.cert } })).rejects.toMatchObject(refusal("usage", /subject/));
  });

  test("needs the issued keys to meet the threshold on their own", async () => {
    const [a, b, intruder] = [certifiedKey(leaf()), certifiedKey(leaf()), newKey()];
    const { list, repo } = await simulate({ rootKeys: [a, b, intruder], rootThreshold: 2 });
    repo.write("root", [a, intruder]);
    await expect(list(pin())).rejects.toMatchObject({ code: "untrusted" });
    repo.write("root", [a, b]);
    expect(await list({ trust: { ...pin().trust, threshold: 1 } })).toEqual({});
  });

  test("needs a threshold of its own if the root takes several keys", async () => {
    const { list } = await simulate({ rootKeys: [certifiedKey(leaf()), certifiedKey(leaf())], rootThreshold: 2 });
    await expect(list(pin())).rejects.toMatchObject(refusal("usage", /--root-threshold\) to 2/));
    expect(await list({ trust: { ...pin().trust, threshold: 2 } })).toEqual({});
  });

  test.each([
    ["certificate", () => leaf({ days: 1 })],
    ["intermediate CA", () => leaf({ issuer: below(AUTHORITY, ca, 1) })],
  ])("an expired %s cannot start trust, and does not break a chain already trusted", async (_, issued) => {
    const { list, repo, clock } = await simulate({ rootKeys: [certifiedKey(issued())] });
    await list(pin());
    clock.daysAhead = 2;
    await expect(list({ ...pin(), cache: "none" })).rejects.toMatchObject(refusal("untrusted", /expired/));
    expect(await list(pin())).toEqual({});
    repo.rotate("root", [certifiedKey(leaf())]);
    expect(await list({ ...pin(), cache: "none" })).toEqual({});
  });
});
