// A root's certificates are read before anything vouches for them, partly by the project's own DER reader.
import { X509Certificate } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { constraintsOf } from "../../core/trust/certificate-constraints.ts";
import { certificateCheck, parseCertificates } from "../../core/trust/certificates.ts";
import { sampling } from "../support/fuzz.ts";
import { AUTHORITY, certifiedKey, issue, openssl } from "../support/simulator-ca.ts";

const TELLING_BYTES = [0x00, 0x01, 0x02, 0x30, 0x7f, 0x80, 0x81, 0x84, 0x85, 0xa3, 0xff];
const edit = fc.record({
  at: fc.nat(),
  cut: fc.constantFrom(1, 1, 1, 0, 2),
  byte: fc.oneof(fc.constantFrom(...TELLING_BYTES), fc.nat(255)),
});
const damages = (runs: number) => fc.sample(fc.array(edit, { minLength: 1, maxLength: 2 }), sampling(runs));

function damage(der: Buffer, edits) {
  return edits.reduce((bytes, { at, cut, byte }) => {
    const place = at % bytes.length;
    return Buffer.concat([bytes.subarray(0, place), Buffer.of(byte), bytes.subarray(place + cut)]);
  }, der);
}

const pemOf = (der: Buffer) =>
  `-----BEGIN CERTIFICATE-----\n${der.toString("base64").replace(/.{64}(?=.)/g, "$&\n")}\n-----END CERTIFICATE-----\n`;

/** What a certificate's signature covers. Its length, like the whole's, takes one or two bytes. */
function signedPart(der: Buffer) {
  const size = der[5] - 0x80;
  return der.subarray(4, 6 + size + der.readUIntBE(6, size));
}

describe.skipIf(!openssl)("fuzz", () => {
  test("the DER reader answers for any bytes", () => {
    const { raw } = new X509Certificate(issue("/CN=CA", { extensions: [`${AUTHORITY},pathlen:3`] }).cert);
    expect(constraintsOf({ raw })).toEqual({ pathLength: 3, unenforced: false, weakSignature: false });
    const answers = damages(5000).map((edits) => constraintsOf({ raw: damage(raw, edits) }));
    expect(answers.filter(({ pathLength }) => !(pathLength >= 0))).toEqual([]);
    expect(new Set(answers.map(({ unenforced }) => unenforced))).toEqual(new Set([true, false]));
  });

  test.each([
    ["a sound chain", [], "updates"],
    ["a sound chain, pinned by its whole name", [], "CN=updates"],
    ["a chain with name constraints", ["nameConstraints=permitted;DNS:other.example"], "updates"],
  ])("damage to %s gives a reason, unless what was signed is intact", (_, constraints, subject) => {
    const ca = issue("/CN=CA", { extensions: AUTHORITY });
    const leaf = issue("/CN=updates", {
      issuer: issue("/CN=Intermediate", { issuer: ca, extensions: [...AUTHORITY, ...constraints] }),
    });
    const chain = parseCertificates(leaf.cert).map(({ raw }) => raw);
    const check = certificateCheck(ca.cert, subject, new Date());
    const { listed } = certifiedKey(leaf);
    const objection = (ders) => check({ ...listed, "x-tufseal-certificate": ders.map(pemOf).join("") });
    expect(objection(chain)).toEqual(constraints.length ? expect.stringContaining("name constraints") : undefined);

    const reasons = new Set<string>();
    for (const [run, edits] of damages(800).entries()) {
      const damaged = damage(chain[run % 2], edits);
      const reason = objection(chain.with(run % 2, damaged));
      if (reason) reasons.add(reason.slice(0, 20));
      else expect([constraints, damaged.includes(signedPart(chain[run % 2]))]).toEqual([[], true]);
    }
    expect(reasons.size).toBeGreaterThan(2);
  });
});
