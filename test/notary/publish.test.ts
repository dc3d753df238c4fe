import { createHash } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { serveFolder } from "../support/file-server.ts";
import { canRunNotary, NOTARY_PASSPHRASE, NotaryClient, useNotary } from "../support/notary.ts";
import { canRunRegistry, LOGIN, useRegistry } from "../support/registry.ts";
import { resource } from "../support/resource.ts";
import { useVault, vaultProgram } from "../support/vault.ts";

describe.skipIf(!canRunNotary || !canRunRegistry || !vaultProgram)(
  "publishing to notary-server with a Vault key",
  () => {
    const [server, registry, vault] = [useNotary({ auth: true }), useRegistry({ auth: "basic" }), useVault()];

    /** What `docker trust signer add` does, with the certificate of a new Vault key. */
    async function setUp(name: string, type = "ecdsa-p256", owner?: NotaryClient) {
      const gun = `${registry.host}/${name}`;
      owner ??= await server.init(gun);
      const space = workspace({ ...vault.env, ...registry.env });
      await vault.createKey(name, type);
      const cert = space.write("ci.crt", (await space.ok(["key", "public", `vault:${name}`, "--cert"])).stdout);
      for (const role of ["targets/releases", "targets/ci"]) await owner.delegate(role, [cert]);
      const trust = { keys: await owner.rootIds() };
      space.write("tufseal.yml", JSON.stringify({ store: owner.store, trust, keys: [`vault:${name}`] }));
      return { gun, owner, space, trust, consumer: new NotaryClient(server.url, gun) };
    }

    test.each(["ecdsa-p256", "rsa-2048"])("a tag signed with %s is shown by notary lookup", async (type) => {
      const { gun, space, consumer } = await setUp(type, type);
      const digest = await registry.push(
        `${type}:v1`,
        "first",
        type === "rsa-2048" ? { platforms: ["amd64", "arm64"] } : {},
      );
      const { outcome, roles } = await space.json(["sign", "--image", `${gun}:v1`, "--custom", "note=é"]);
      expect({ outcome, roles }).toEqual({
        outcome: "published",
        roles: ["targets/releases", "targets/ci"].map((role) => ({ role, version: 1 })),
      });
      expect(await consumer.notary("lookup", gun, "v1")).toContain(`v1 ${digest}`);
      expect(await consumer.list("-r", "targets/ci")).toMatchObject([{ name: "v1", role: "targets/ci" }]);
      await space.ok(["verify", "--image", `${gun}:v1`]);
    });

    test("a tag moves only with --replace, and revoke withdraws it from both roles", async () => {
      const { gun, space, consumer } = await setUp("moving");
      const sign = ["sign", "--image", `${gun}:latest`];
      const first = await registry.push("moving:latest", "first");
      await space.ok(sign);
      expect((await space.json(sign)).outcome).toBe("unchanged");
      const second = await registry.push("moving:latest", "second");
      expect((await space.run(["verify", "--image", `${gun}:latest`])).stderr).toContain("has moved");
      expect(await space.run(sign)).toMatchObject({ code: 1, stderr: expect.stringContaining(first) });
      await space.ok([...sign, "--replace"]);
      expect(await consumer.notary("lookup", gun, "latest")).toContain(second);
      expect((await space.json(["revoke", "latest"])).roles).toHaveLength(2);
      expect(await consumer.list()).toEqual([]);
    });

    test.each([
      [[], ["v1", "v2"]],
      [["--empty"], ["v2"]],
    ])("a role whose signer was removed is witnessed: %j", async (flags, tags) => {
      const name = `witness${flags.length}`;
      const { gun, owner, space, consumer } = await setUp(name);
      const sign = (tag) => ["sign", space.write(tag, tag), "--role", "releases"];
      await space.ok(sign("v1"));
      const [old] = /[0-9a-f]{64}/.exec(await owner.notary("delegation", "list", gun));
      await vault.createKey(`${name}-new`, "ecdsa-p256");
      const key = ["--key", `vault:${name}-new`];
      const cert = space.write("new.crt", (await space.ok(["key", "public", key[1], "--cert"])).stdout);
      await owner.delegate("targets/releases", [cert]);
      await owner.notary("delegation", "remove", "-p", "-y", gun, "targets/releases", old);

      expect((await space.run([...sign("v2"), ...key])).stderr).toContain('"tufseal witness targets/releases"');
      const unconfirmed = await space.run(["witness", "releases", ...key]);
      expect(unconfirmed.code).not.toBe(0);
      expect(unconfirmed.stderr).toContain("--yes");
      await space.ok(["witness", "releases", "--yes", ...flags, ...key]);
      expect((await space.json(["witness", "releases", "--yes", ...key])).outcome).toBe("unchanged");
      await space.ok([...sign("v2"), ...key]);
      expect((await consumer.list("-r", "targets/releases")).map(({ name }) => name)).toEqual(tags);
    });

    test("what the notary CLI put in a role survives, however Go spells it", async () => {
      const { gun, owner, space, consumer } = await setUp("spelling");
      const { public: human } = await owner.newKey("human");
      await owner.delegate("targets/releases", [human]);
      await owner.delegate("targets/releases/nested", [human], "n&");
      await owner.add("n&1", "nested", "targets/releases/nested");
      const custom = owner.space.write("custom.json", '{"a":"é","z":[1,null]}');
      await owner.notary("add", "-p", gun, "a<é>", custom, "--custom", custom, "-r", "targets/releases");
      await space.ok([
        "sign",
        ...["10", "9", "__proto__", "😀&", "\ufb01"].map((name) => space.write(`in/${name}`, name)),
      ]);
      const names = (await consumer.list()).map(({ name }) => name);
      expect(names).toEqual(["10", "9", "__proto__", "a<é>", "n&1", "\ufb01", "😀&"]);
      expect((await space.json(["list", "--path", "a*"])).targets[0].custom).toEqual({ z: [1, null], a: "é" });
      await space.ok(["sign", space.write("noted", ""), "--custom", 'b=é"\\', "--custom", "10=a", "--custom", "9=b"]);
      expect((await space.run(["sign", "noted", "--custom", "url=?a&b"])).stderr).toContain(
        "lock Notary's own client out",
      );
      await owner.add("later", "the notary CLI can still sign the role", "targets/releases");
    });

    test("the resource's put publishes, and its get gives the reference", async () => {
      const { gun, owner, space, trust, consumer } = await setUp("concourse");
      const digest = await registry.push("concourse:v1", "content");
      const collection = resource(space, { store: owner.store, trust, registry: LOGIN });
      const { version, fetched } = await collection.put({ images: [`${gun}:v1`], keys: ["vault:concourse"] });
      expect(fetched.read("reference")).toBe(`${gun}@${digest}`);
      expect(await collection.check()).toEqual([version]);
      expect(await consumer.notary("lookup", gun, "v1")).toContain(digest);
    });

    test("jobs that publish at once all get through", async () => {
      const { space, consumer } = await setUp("racing");
      const names = ["f1", "f2", "f3", "f4", "f5", "f6"];
      await Promise.all(names.map((name) => space.ok(["sign", space.write(name, name)])));
      const sha256 = (name) => createHash("sha256").update(name).digest("hex");
      expect(await consumer.list()).toMatchObject(names.map((name) => ({ name, sha256: sha256(name) })));
    });

    test("a change is replayed over the notary CLI's, and a lost reply counts as done", async () => {
      const { gun, owner, space, consumer } = await setUp("replayed");
      await owner.delegate("targets/releases", [(await owner.newKey("human")).public]);
      const posts = [];
      const forward = async (path, response, request) => {
        const { method, headers } = request;
        const body = method === "POST" ? await buffer(request) : undefined;
        const signedPost = body && headers.authorization;
        if (signedPost && posts.length === 0) await owner.add("theirs", "theirs", "targets/releases");
        const reply = await fetch(`${server.url}/${path}`, { method, headers, body });
        if (signedPost && posts.push(reply.status) === 2) return void response.destroy();
        response.writeHead(reply.status, Object.fromEntries(reply.headers)).end(Buffer.from(await reply.arrayBuffer()));
      };
      const proxy = await serveFolder(".", { intercept: (...args) => Boolean(forward(...args)) });
      const { outcome } = await space.json([
        "sign",
        space.write("ours", "ours"),
        "--store",
        `notary+${proxy.url}/${gun}`,
      ]);
      await proxy.close();
      expect({ outcome, posts }).toEqual({ outcome: "published", posts: [400, 200, 400] });
      expect((await consumer.list()).map(({ name }) => name)).toEqual(["ours", "theirs"]);
    });

    test("a role that was removed and added again goes on from its last version", async () => {
      const { gun, owner, space, consumer } = await setUp("readded");
      await space.ok(["sign", space.write("old", "old")]);
      await owner.notary("delegation", "remove", "-p", "-y", gun, "targets/ci");
      await owner.delegate("targets/ci", [space.path("ci.crt")]);
      await space.ok(["sign", space.write("new", "new")]);
      expect(await consumer.list("-r", "targets/ci")).toContainEqual(expect.objectContaining({ name: "new" }));
    });

    test("a Notary key file moves into Vault, and consumers change nothing", async () => {
      const { gun, owner, space, consumer } = await setUp("moved");
      const { id, public: publicKey } = await owner.newKey("alice");
      await owner.delegate("targets/releases", [publicKey]);
      await owner.add("before", "before", "targets/releases");
      await consumer.list();
      const env = { TUFSEAL_PASSPHRASE: NOTARY_PASSPHRASE };
      await space.ok(["key", "import", `${owner.trustDir}/private/${id}.key`, "vault:alice"], { env });
      expect((await space.json(["sign", space.write("after", "after"), "--key", "vault:alice"])).roles).toEqual([
        { role: "targets/releases", version: 2 },
      ]);
      expect(await consumer.notary("lookup", gun, "after")).toContain("after sha256:");
      expect(await consumer.list()).toHaveLength(2);
    });

    test("what cannot be done is refused, with the fix", async () => {
      const { gun, owner, space, consumer } = await setUp("refusing");
      const refusal = async (args, env?) => {
        const { code, stderr } = await space.run(args, { env });
        expect(code).not.toBe(0);
        return stderr;
      };
      const file = space.write("v1", "content");
      await vault.createKey("stranger");
      expect(await refusal(["sign", file, "--key", "vault:stranger"])).toContain("notary delegation add");
      expect(await refusal(["sign", file], { TUFSEAL_REGISTRY_PASSWORD: "wrong" })).toContain("is wrong");
      await registry.push("other:v1", "content");
      expect(await refusal(["sign", "--image", `${registry.host}/other:v1`])).toContain("says nothing about");
      expect(await refusal(["gc"])).toContain("Notary");
      expect(await consumer.list()).toEqual([]);

      await owner.add("v1", "content");
      await space.ok(["sign", file]);
      expect(await refusal(["revoke", "v1"])).toContain("would still");
      expect(await consumer.list("-r", "targets/releases")).toMatchObject([{ role: "targets/releases" }]);

      const keeper = new NotaryClient(server.url, `${gun}-kept`);
      await keeper.notary("init", "-p", keeper.gun);
      const kept = await setUp("refusing-kept", undefined, keeper);
      expect((await kept.space.run(["sign", file])).stderr).toContain("snapshot -r");
    });
  },
);
