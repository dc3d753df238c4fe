import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { runAction } from "../support/action.ts";
import { resource } from "../support/resource.ts";
import { hashOf, Simulator } from "../support/simulator.ts";
import { AUTHORITY, certifiedKey, issue, loopbackCertificate, openssl } from "../support/simulator-ca.ts";
import { simulate } from "../support/simulator-client.ts";

const FLAGS = {
  root: "--root",
  root_sha256: "--root-sha256",
  keys: "--root-key",
  ca: "--root-ca",
  subject: "--root-subject",
};

/** Each door fetches the target `a`, and gives its content or the refusal. */
const doors = {
  async CLI(ws, { store, trust, http }) {
    const value = (name) =>
      name === "root" || name === "ca" ? ws.write(`pin.${name}`, trust[name]) : String(trust[name]);
    const pin = Object.keys(trust ?? {}).flatMap((name) => (name === "tofu" ? "--tofu" : [FLAGS[name], value(name)]));
    const tls = ["--http-ca-cert", ws.write("tls.pem", http.ca_cert)];
    const { code, stderr } = await ws.run(["get", "a", "--store", store, ...pin, ...tls, "--out", "out"]);
    return code === 0 ? ws.read("out/a") : stderr;
  },
  async resource(ws, source) {
    const repository = resource(ws, source);
    return repository.check().then(async ([version]) => (await repository.get(version)).read("a"), String);
  },
  async Action(ws, { store, trust, http }) {
    const settings = { store, trust: trust ? stringify(trust) : "", http: stringify(http) };
    const { code, log } = await runAction(ws, { command: "get", targets: "a", out: "out", ...settings });
    return code === 0 ? ws.read("out/a") : log;
  },
};

const pins = {
  root: (repo) => ({ root: repo.file("root").toString() }),
  root_sha256: (repo) => ({ root_sha256: hashOf(repo.file("root")) }),
  keys: (repo) => ({ keys: [repo.keys("root")[0].id] }),
  ca: (_, ca) => ({ ca: ca.cert, subject: "updates" }),
  tofu: () => ({ tofu: true }),
};

describe.skipIf(!openssl).each(Object.keys(doors))("the %s", (door) => {
  async function served() {
    const [tls, ca] = [loopbackCertificate(), issue("/CN=CA", { extensions: AUTHORITY })];
    const world = await simulate({ tls, rootKeys: [certifiedKey(issue("/CN=updates", { issuer: ca }))] });
    world.repo.addTarget("targets", "a", "genuine");
    world.repo.publish();
    const fetch = (trust) => doors[door](world.ws, { store: world.server.url, trust, http: { ca_cert: tls.cert } });
    return { ...world, ca, fetch };
  }

  test.each(Object.keys(pins))("pins by %s", async (kind) => {
    const { repo, ca, fetch } = await served();
    const trust = pins[kind](repo, ca);
    expect(await fetch(trust)).toBe("genuine");
    const impostor = new Simulator(repo.dir);
    impostor.addTarget("targets", "a", "forged");
    for (let step = 0; step < 2; step++) impostor.publish();
    expect(await fetch(trust)).toMatch(/timestamp.*signatures/);
  });

  test("refuses a repository that does not match the pin, or has none", async () => {
    const { fetch, ws } = await served();
    expect(await fetch({ root_sha256: hashOf("another") })).toMatch(/pin/);
    expect(await fetch(undefined)).toMatch(/root_sha256|root-sha256/);
    expect(ws.exists("out/a")).toBe(false);
  });
});
