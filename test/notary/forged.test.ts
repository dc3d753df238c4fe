// Collections that Notary's client would not write, made here in a trust directory.
import { createHash, sign } from "node:crypto";
import { describe, expect, test } from "vitest";
import { type Workspace, workspace } from "../support/cli.ts";
import { AUTHORITY, issue, openssl } from "../support/simulator-ca.ts";
import { canonicalText, hashOf } from "../support/simulator-keys.ts";

const GUN = "app";

/** One key, listed as `certificates`, signs every role. Gives the store, and the key's ID. */
function collection(space: Workspace, key: string, certificates: string) {
  const listed = { keytype: "ecdsa-x509", keyval: { private: null, public: btoa(certificates) } };
  const keyid = hashOf(canonicalText(listed));
  const put = (role, body) => {
    const signed = { version: 1, expires: "2999-01-01T00:00:00Z", ...body };
    const sig = sign("sha256", Buffer.from(canonicalText(signed)), { key, dsaEncoding: "ieee-p1363" });
    const text = JSON.stringify({ signed, signatures: [{ keyid, method: "ecdsa", sig: sig.toString("base64") }] });
    space.write(`trust/tuf/${GUN}/metadata/${role}.json`, text);
    return { length: text.length, hashes: { sha256: createHash("sha256").update(text).digest("base64") } };
  };
  const keys = { keyids: [keyid], threshold: 1 };
  const roles = { root: keys, targets: keys, snapshot: keys, timestamp: keys };
  const root = put("root", { _type: "Root", keys: { [keyid]: listed }, roles });
  const targets = put("targets", { _type: "Targets", targets: {} });
  const snapshot = put("snapshot", { _type: "Snapshot", meta: { root, targets } });
  put("timestamp", { _type: "Timestamp", meta: { snapshot } });
  return { store: `notary+file://${space.path("trust")}#${GUN}`, keyid };
}

describe.skipIf(!openssl)("a Notary root", () => {
  test("meets a CA pin only with the key that the CA certified, whatever stands before that certificate", async () => {
    const ca = issue("/CN=CA", { extensions: AUTHORITY });
    const [owner, forger] = [issue(`/CN=${GUN}`, { issuer: ca }), issue(`/CN=${GUN}`)];
    const list = (key, certificates) => {
      const space = workspace();
      const { store } = collection(space, key, certificates);
      return space.run(["list", "--store", store, "--root-ca", space.write("ca.crt", ca.cert)]);
    };
    expect(await list(owner.key, owner.cert)).toMatchObject({ code: 0 });
    for (const label of ["CERTIFICATE", "X509 CERTIFICATE", "TRUSTED CERTIFICATE"]) {
      const outcome = await list(forger.key, forger.cert.replaceAll("CERTIFICATE", label) + owner.cert);
      expect(outcome, label).toMatchObject({ code: 1, stderr: expect.stringContaining("matches the pin") });
    }
  });

  test("that is damaged in the cache is rebuilt from the pin, and is an error with first use", async () => {
    const { key, cert } = issue(`/CN=${GUN}`);
    for (const damage of [() => "{", (text) => text.replace('"public":"LS0t', '"public":"LS0u')]) {
      const space = workspace();
      const { store, keyid } = collection(space, key, cert);
      const afterDamage = async (cache, ...pin) => {
        const list = ["list", "--store", store, "--cache", cache, ...pin];
        await space.ok(list);
        const file = `${cache}/${Object.keys(space.tree(cache)).find((path) => path.endsWith("/root.json"))}`;
        const intact = space.read(file);
        space.write(file, damage(intact));
        return { ...(await space.run(list)), restored: space.read(file) === intact };
      };
      expect(await afterDamage("pinned", "--root-key", keyid)).toMatchObject({ code: 0, restored: true });
      expect(await afterDamage("first", "--tofu")).toMatchObject({ code: 1, stderr: expect.stringMatching(/cached/) });
    }
  });
});
