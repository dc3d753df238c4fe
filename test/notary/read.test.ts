import { createHash } from "node:crypto";
import { cpSync, readFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { serveFolder } from "../support/file-server.ts";
import { canRunNotary, type NotaryClient, useNotary } from "../support/notary.ts";
import { makeCertificate } from "../support/registry-tokens.ts";
import { resource } from "../support/resource.ts";
import { systemTool } from "../support/tools.ts";

const GUN = "127.0.0.1:1/team/app";
const rows = ({ targets }) =>
  targets.map(({ name, hashes, length, role }) => ({ name, sha256: hashes.sha256, length, role }));

describe.skipIf(!canRunNotary || !systemTool("faketime"))("a collection that the notary CLI made", () => {
  const server = useNotary();
  let owner: NotaryClient;
  let [firstId, currentId, released] = ["", "", ""];
  const pinned = (id = currentId, store = owner.store) => ["--store", store, "--root-key", id];
  const refusal = async (args: string[], options?, space = workspace()) => {
    const { code, stdout, stderr } = await space.run(args, options);
    expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
    return stderr;
  };

  /** A copy of a client's trust directory, as a store. */
  function copyOf(client: NotaryClient, space = workspace()) {
    cpSync(`${client.trustDir}/tuf`, space.path("trust/tuf"), { recursive: true });
    return {
      space,
      store: `notary+file://${space.path("trust")}#${client.gun}`,
      metadata: `trust/tuf/${client.gun}/metadata`,
    };
  }

  beforeAll(async () => {
    owner = await server.init(GUN);
    [firstId] = await owner.rootIds();
    const alice = await owner.newKey("alice");
    await owner.delegate("targets/releases", [alice.public]);
    await owner.delegate("targets/alice", [alice.public], "v");
    await owner.delegate("targets/unused", [alice.public]);
    await owner.add("a<&é", "by the owner");
    released = await owner.add("v1", "released", "targets/releases", "targets/alice");
    await owner.add("v2", "not released", "targets/alice");
    for (const _ of [1, 2]) await owner.notary("key", "rotate", GUN, "root");
    [currentId] = await owner.rootIds();
  });

  test("lists as in notary list, from the server and from a trust directory", async () => {
    const expected = await owner.list();
    expect(expected.map(({ role }) => role)).toEqual(["targets", "targets/releases", "targets/alice"]);
    expect(rows(await workspace().json(["list", ...pinned()]))).toEqual(expected);
    expect(rows(await workspace().json(["list", ...pinned(currentId, copyOf(owner).store)]))).toEqual(expected);
    expect(rows(await workspace().json(["list", ...pinned(), "--role", "alice"]))).toEqual(
      await owner.list("-r", "targets/alice"),
    );
  });

  test("resolves only what Docker would pull, unless a role is named", async () => {
    const space = workspace();
    const reference = `${GUN}@sha256:${released}\n`;
    expect((await space.ok(["resolve", `${GUN}:v1`, ...pinned()])).stdout).toBe(reference);
    expect((await space.ok(["resolve", `${GUN}:v1`, ...pinned(currentId, `notary+${server.url}`)])).stdout).toBe(
      reference,
    );
    expect(await refusal(["resolve", `${GUN}:v2`, ...pinned()])).toContain("is not signed");
    await space.ok(["resolve", `${GUN}:v2`, ...pinned(), "--role", "targets/alice"]);
    expect(await refusal(["resolve", "127.0.0.1:1/other:v1", ...pinned()])).toContain("says nothing about");
  });

  test("verifies a file, as notary verify does", async () => {
    const space = workspace();
    await space.ok(["verify", space.write("v1", "released"), ...pinned()]);
    expect(await refusal(["verify", space.write("v1", "replaced"), ...pinned()])).toContain("does not match");
  });

  test("shows its roles in status", async () => {
    const { roles, problems } = await workspace().json(["status", ...pinned()]);
    expect(problems).toEqual([]);
    expect(roles.find(({ role }) => role === "root")).toMatchObject({
      version: 4,
      signatures: { met: true, signed: [currentId] },
    });
    expect(roles.filter(({ parent }) => parent).map(({ role, targets }) => [role, targets])).toEqual([
      ["targets/releases", 1],
      ["targets/alice", 2],
      ["targets/unused", undefined],
    ]);
  });

  test("is one version to the resource", async () => {
    const watcher = resource(workspace(), { store: owner.store, trust: { keys: [currentId] }, paths: ["v1"] });
    const [version] = await watcher.check();
    expect((await watcher.get(version)).read("reference")).toBe(`${GUN}@sha256:${released}`);
  });

  describe("pins", () => {
    test("from before two rotations still lead to the current root", async () => {
      const first = await (await fetch(`${server.url}/v2/${GUN}/_trust/tuf/1.root.json`)).text();
      const space = workspace();
      await space.ok(["list", ...pinned(firstId)]);
      await space.ok(["list", "--store", owner.store, "--root", space.write("1.root.json", `\ufeff${first}\r\n`)]);
      await space.ok([
        "list",
        "--store",
        owner.store,
        "--root-sha256",
        createHash("sha256").update(first).digest("hex"),
      ]);
    });

    test("that are missing or wrong are refused, even with a warm cache", async () => {
      const space = workspace();
      await space.ok(["list", ...pinned()]);
      expect(await refusal(["list", "--store", owner.store], {}, space)).toContain("no root is pinned");
      expect(await refusal(["list", ...pinned(), "--root-threshold", "2"], {}, space)).toContain("1 of 2 signatures");
      expect(await refusal(["list", ...pinned("0".repeat(64))], {}, space)).toContain(
        `key ${currentId} does not count: it is not pinned`,
      );
    });

    test("do not let one collection stand in for another", async () => {
      const { space, store } = copyOf(owner);
      cpSync(space.path("trust/tuf", GUN), space.path("trust/tuf/127.0.0.1:1/other"), { recursive: true });
      const other = store.replace("team/app", "other");
      expect(await refusal(["list", ...pinned(currentId, other)])).toContain(`its certificate is for "${GUN}"`);
    });

    test("by CA need a certificate from that CA", async () => {
      const [ca, otherCa] = [makeCertificate("CA"), makeCertificate("CA")];
      const { key, cert } = makeCertificate("127.0.0.1:1/certified/*", { issuer: ca, days: 5 });
      const certified = await server.init("127.0.0.1:1/certified/app", { key, cert });
      const list = (authority) => ["list", "--store", certified.store, "--root-ca", authority.cert];
      await workspace().ok(list(ca));
      expect(await refusal(list(otherCa))).toContain("not issued by the pinned CA");
      expect(await refusal(list(ca), { under: ["faketime", "+6 days"] })).toContain("its certificate expired");
    });

    test("in Notary's config go by the longest name prefix", async () => {
      const space = workspace();
      const list = (trust_pinning) => {
        return [
          "list",
          "--store",
          owner.store,
          "--notary-config",
          space.write("config.json", JSON.stringify({ trust_pinning })),
        ];
      };
      const [right, wrong] = [[currentId], ["0".repeat(64)]];
      await space.ok(list({ certs: { "127.0.0.1:1/*": wrong, "127.0.0.1:1/team/*": right } }));
      await space.ok(list({ certs: { "other/*": wrong }, disable_tofu: false }));
      expect(await refusal(list({ certs: { "127.0.0.1:1/team/*": right, [GUN]: wrong } }))).toContain(
        "matches the pin",
      );
      space.write("ca.crt", readFileSync(makeCertificate("CA").cert));
      expect(await refusal(list({ ca: { "127.0.0.1:1/te": "ca.crt" }, disable_tofu: false }))).toContain("pinned CA");
      expect(await refusal(list({ certs: { "other/*": right } }))).toContain("pins nothing");
    });

    test("on first use keep out a collection that was made anew", async () => {
      const first = await server.init("127.0.0.1:1/replaced");
      const space = workspace();
      const list = ["list", "--store", first.store, "--tofu"];
      await space.ok(list);
      await first.notary("delete", first.gun, "--remote");
      await server.init(first.gun);
      expect(await refusal(list, {}, space)).toContain("does not follow from the trusted version");
    });
  });

  test.each([
    ["root", "0 of 1 signatures"],
    ["timestamp", "timestamp of 127.0.0.1:1/team/app has 0 of 1 signatures"],
    ["snapshot", "snapshot.json of 127.0.0.1:1/team/app does not match"],
    ["targets", "targets.json of 127.0.0.1:1/team/app does not match"],
    ["targets/releases", "targets/releases.json of 127.0.0.1:1/team/app does not match"],
  ])("a tampered %s is refused", async (role, reason) => {
    const { space, store, metadata } = copyOf(owner);
    space.write(
      `${metadata}/${role}.json`,
      space.read(`${metadata}/${role}.json`).replace(/"expires":"\d{4}/, '"expires":"2999'),
    );
    expect(await refusal(["list", ...pinned(currentId, store)])).toContain(reason);
  });

  test("an expired one is refused, and status says which role", async () => {
    const later = { under: ["faketime", "+15 days"] };
    expect(await refusal(["resolve", `${GUN}:v1`, ...pinned()], later)).toContain(`timestamp of ${GUN} expired on`);
    const { code, stdout } = await workspace().run(["status", ...pinned(), "--json"], later);
    expect(code).toBe(1);
    expect(JSON.parse(stdout).problems).toEqual([expect.stringContaining("timestamp")]);
    expect((await workspace().run(["status", ...pinned(), "--fail-within", "15d"])).code).toBe(1);
  });

  test("an earlier state is refused once a later one has been seen", async () => {
    const client = await server.init("127.0.0.1:1/rolled");
    await client.add("v1", "withdrawn later");
    const [id] = await client.rootIds();
    const earlier = copyOf(client);
    await client.notary("remove", "-p", client.gun, "v1");
    await client.list();
    let live = copyOf(client);
    const mirror = await serveFolder(".", {
      intercept(path, response) {
        const role = /tuf\/(\w+)/.exec(path)?.[1];
        return Boolean(response.end(live.space.read(`${live.metadata}/${role}.json`)));
      },
    });
    const [space, list] = [workspace(), ["list", ...pinned(id, `notary+${mirror.url}/${client.gun}`)]];
    expect((await space.json(list)).targets).toEqual([]);
    live = earlier;
    expect(await refusal(list, {}, space)).toContain("rolled back");
    expect((await workspace().json(list)).targets).toHaveLength(1);
    await mirror.close();
  });

  test("targets/releases comes first, and must be well signed; another role is passed over", async () => {
    const client = await server.init("127.0.0.1:1/ordered");
    const [ann, bob] = [await client.newKey("ann"), await client.newKey("bob")];
    for (const role of ["targets/ann", "targets/releases"]) await client.delegate(role, [ann.public, bob.public]);
    await client.add("v1", "old");
    await client.add("v1", "new", "targets/releases");
    await client.add("v2", "draft", "targets/ann");
    const list = ["list", ...pinned((await client.rootIds())[0], client.store)];
    expect(rows(await workspace().json(list))).toEqual(await client.list("-r", "targets/releases", "-r", "targets"));
    expect(await client.list("-r", "targets/releases")).toMatchObject([{ name: "v1" }]);

    const stranger = await client.newKey("stranger");
    const rekey = async (role) => {
      await client.delegate(role, [stranger.public]);
      await client.notary("delegation", "remove", "-p", client.gun, role, ann.id, bob.id);
    };
    await rekey("targets/ann");
    const { stdout, stderr } = await workspace().ok([...list, "--json"]);
    expect(rows(JSON.parse(stdout))).toMatchObject([{ name: "v1", role: "targets/releases" }]);
    expect(stderr).toContain("targets/ann is passed over");
    await rekey("targets/releases");
    expect(await refusal(list)).toContain("targets/releases of 127.0.0.1:1/ordered has 0 of 1 signatures");
  });
});
