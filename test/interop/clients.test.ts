// What each of four independent clients makes of a repository that tufseal wrote. docs/reference/clients.md gives the same table.
import { readFileSync, writeFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { KEY_TYPES } from "../../core/schema/key-types.ts";
import { workspace } from "../support/cli.ts";
import type { FileServer } from "../support/file-server.ts";
import { goTuf, type Peer, peers, pythonTuf, serveFolder, tough, tufJs } from "../support/peers.ts";
import { hashOf } from "../support/simulator.ts";
import { simulate } from "../support/simulator-client.ts";

/** Each target's content is its name, as tufseal publishes it. */
function published(names: string[], { keyType = "ecdsa-p256", delegation = {} } = {}) {
  const ws = workspace();
  let server: FileServer;
  let rewriting: FileServer;
  beforeAll(async () => {
    const roles = Object.fromEntries(
      ["root", "targets", "snapshot", "timestamp"].map((role) => [role, { keys: [`file:keys/${role}.pem`] }]),
    );
    const delegations = [{ name: "app", keys: ["file:keys/app.pem"], paths: ["**"], ...delegation }];
    ws.write("tufseal.yml", stringify({ store: "./repository", roles, delegations }));
    for (const name of names) ws.write(`files/${name}`, name.normalize("NFC"));
    await ws.ok(["init", "--key-type", keyType]);
    await ws.ok(["sign", "files"]);
    server = await serveFolder(ws.path("repository"));
    rewriting = await serveFolder(ws.path("repository"), { intercept: moveHashToBaseName });
  });
  afterAll(() => Promise.all([server?.close(), rewriting?.close()]));

  /** Each name with "ok", "altered", "missing" or the client's error. */
  async function outcomes(peer: Peer, asked = names, { rewrite = false } = {}) {
    const { targets } = await peer.fetch({
      url: (rewrite ? rewriting : server).url,
      root: ws.path("root.json"),
      names: asked,
    });
    const outcome = (name, { bytes, error }) => (bytes ? (String(bytes) === name ? "ok" : "altered") : error);
    return Object.fromEntries([...targets].map(([name, target]) => [name, outcome(name, target) ?? "missing"]));
  }
  return { ws, outcomes };
}

/** The redirect that docs/reference/clients.md gives for tough. */
function moveHashToBaseName(_, reply, { url }) {
  const location = url.replace(/^\/targets\/([0-9a-f]{64})\.(.+)\/([^/]+)$/, "/targets/$2/$1.$3");
  return location !== url && !!reply.writeHead(302, { location }).end();
}

const all = (names: string[], outcome: unknown) => Object.fromEntries(names.map((name) => [name, outcome]));
/** The client found the target, and asked the server for another path than its own. */
const misaddressed = expect.stringMatching(/\b40[04]\b|not found|invalid URL escape|failed to download/i);
const forEachPeer = (title: string, check: (peer: Peer) => Promise<void>, chosen = peers) => {
  for (const peer of chosen) test.skipIf(!peer.available)(`${peer.name} ${title}`, () => check(peer));
};

describe.each(KEY_TYPES)("with %s keys", (keyType) => {
  const names = ["plain.txt", "with space.txt", "c++ 1.0+build.txt", "café ✓ 日本語 😀.txt", "\uff5e.txt", "10", "9"];
  const percent = ["100%.txt", "a%20b.txt"];
  const { ws, outcomes } = published([...names, ...percent], { keyType });

  forEachPeer("verifies and downloads awkward names", async (peer) => {
    expect(await outcomes(peer, [...names, "absent"])).toEqual({ ...all(names, "ok"), absent: "missing" });
  });

  forEachPeer("meets a percent sign", async (peer) => {
    expect(await outcomes(peer, percent)).toEqual({
      "100%.txt": peer === pythonTuf ? "ok" : misaddressed,
      "a%20b.txt": misaddressed,
    });
  });

  forEachPeer("refuses one changed byte in an artifact, a role or the timestamp", async (peer) => {
    const { meta } = JSON.parse(ws.read("repository/metadata/2.snapshot.json")).signed;
    const changes = [
      [`targets/${hashOf("plain.txt")}.plain.txt`, "plain", "Plain", /hash/i],
      [`metadata/${meta["app.json"].version}.app.json`, "with space", "with spade", /hash/i],
      // Only its signature protects the timestamp.
      ["metadata/timestamp.json", '"expires":"2', '"expires":"3', /signed by|signature/i],
    ] as const;
    for (const [file, before, after, reason] of changes) {
      const path = ws.path("repository", file);
      const intact = readFileSync(path, "utf8");
      writeFileSync(path, intact.replace(before, after));
      const outcome = await outcomes(peer, ["plain.txt"]).finally(() => writeFileSync(path, intact));
      expect(outcome["plain.txt"], file).toMatch(reason);
    }
  });
});

describe("names", () => {
  const nested = ["app/v1/tool one.tgz", "app/.hidden"];
  const dotted = [".top", "app/.config/file", "app/.named/file"];
  const marks = ["a#b", "a?b", "100%.txt", "a%20b.txt"];
  const { ws, outcomes } = published([...nested, ...marks, ...dotted, "cafe\u0301"], {
    delegation: { paths: ["**", "app/.named/"] },
  });

  forEachPeer(
    "downloads from folders",
    async (peer) => expect(await outcomes(peer, nested)).toEqual(all(nested, "ok")),
    [pythonTuf, goTuf, tufJs],
  );

  forEachPeer(
    "looks for a name with a folder in another place, which a redirect mends",
    async (peer) => {
      expect(await outcomes(peer, nested)).toEqual(all(nested, expect.stringMatching(/targets\/[0-9a-f]{64}\.app\//)));
      expect(await outcomes(peer, nested, { rewrite: true })).toEqual(all(nested, "ok"));
    },
    [tough],
  );

  forEachPeer("finds a dot file, and all but tuf-js a dot folder that no path names", async (peer) => {
    const expected = { ...all(dotted, "ok"), "app/.config/file": peer === tufJs ? "missing" : "ok" };
    expect(await outcomes(peer, dotted, { rewrite: true })).toEqual(expected);
  });

  forEachPeer("finds a file whose accents were spelt apart under its composed name", async (peer) => {
    expect(await outcomes(peer, ["caf\u00e9"])).toEqual({ "caf\u00e9": "ok" });
  });

  forEachPeer("cannot download a name with # or ?", async (peer) => {
    expect(await outcomes(peer, ["a#b", "a?b"])).toEqual(all(["a#b", "a?b"], misaddressed));
  });

  test("tufseal downloads them all over HTTP", async () => {
    const server = await serveFolder(ws.path("repository"));
    await ws.ok(["get", ...marks, ...nested, "--store", server.url, "--out", "out"]).finally(server.close);
    for (const name of [...marks, ...nested]) expect(ws.read(`out/${name}`)).toBe(name);
  });
});

describe("a name that JavaScript's objects have", () => {
  const inherited = ["__proto__", "constructor"];
  const { outcomes } = published([...inherited, "plain"]);
  forEachPeer("finds it, but for tuf-js", async (peer) => {
    const outcome = peer === tufJs ? expect.stringMatching(/^TypeError/) : "ok";
    expect(await outcomes(peer)).toEqual({ ...all(inherited, outcome), plain: "ok" });
  });
});

describe("names from both ends of Unicode, which UTF-16 sorts like every other client", () => {
  const names = ["a\uff5e.txt", "b😀.txt", "plain"];
  const { outcomes } = published(names);
  forEachPeer("verifies their role", async (peer) => expect(await outcomes(peer)).toEqual(all(names, "ok")));
});

const spread = ["a", "b", "c", "d", "e", "f"];

describe("bins by hash prefix", () => {
  const { outcomes } = published(spread, { delegation: { bins: 16 } });
  // go-tuf compares the hex prefixes with the name's hash in base64.
  forEachPeer("reads them, but for go-tuf", async (peer) => {
    expect(await outcomes(peer)).toEqual(all(spread, peer === goTuf ? "missing" : "ok"));
  });
});

describe("succinct bins", () => {
  const { outcomes } = published(spread, { delegation: { bins: 32, succinct: true } });
  forEachPeer("reads them", async (peer) => expect(await outcomes(peer)).toEqual(all(spread, "ok")), [
    pythonTuf,
    goTuf,
    tufJs,
  ]);
  forEachPeer(
    "refuses the repository",
    async (peer) => {
      expect(await outcomes(peer)).toEqual(all(spread, expect.stringMatching(/missing field `roles`/)));
    },
    [tough],
  );
});

// tufseal signs no name outside a role's paths, so another writer has to.
forEachPeer("keeps * within a folder, but for tough", async (peer) => {
  const { repo, server } = await simulate({ consistent: false });
  repo.delegate("targets", "app", { paths: ["app/*"] });
  repo.addTarget("app", "app/deep/file", "content");
  repo.publish();
  const { targets } = await peer.fetch({ url: server.url, root: repo.file("root"), names: ["app/deep/file"] });
  expect(targets.get("app/deep/file")).toEqual(peer === tough ? { bytes: Buffer.from("content") } : { missing: true });
});
