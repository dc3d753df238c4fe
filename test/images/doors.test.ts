import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { actionOk, runAction } from "../support/action.ts";
import { workspace } from "../support/cli.ts";
import { serveFolder } from "../support/file-server.ts";
import { peers } from "../support/peers.ts";
import { canRunRegistry, LOGIN, useRegistry } from "../support/registry.ts";
import { resource } from "../support/resource.ts";

const KINDS = {
  single: { format: "docker" },
  multi: { format: "oci", platforms: ["amd64", "arm64"] },
} as const;

describe.skipIf(!canRunRegistry)("images in a registry that asks for a log-in", () => {
  const registry = useRegistry({ auth: "basic" });

  /** A new repository, and both kinds of image under `app`, each with its reference by tag and by digest. */
  async function setUp(app: string) {
    const space = workspace();
    await space.ok(["init"]);
    const images = [];
    for (const [tag, options] of Object.entries(KINDS)) {
      const digest = await registry.push(`${app}:${tag}`, "first", options);
      images.push({ tag, ref: `${registry.host}/${app}:${tag}`, pinned: `${registry.host}/${app}@${digest}`, digest });
    }
    const overwrite = async () => {
      for (const [tag, options] of Object.entries(KINDS)) await registry.push(`${app}:${tag}`, "second", options);
    };
    return { space, images, overwrite, refs: images.map(({ ref }) => ref), pinned: images.map(({ pinned }) => pinned) };
  }
  const lines = (text) => text.trim().split("\n").sort();

  test("the CLI signs them, and notices an overwritten tag", async () => {
    const { space, images, overwrite } = await setUp("team/cli");
    Object.assign(space.env, registry.env);
    expect((await space.run(["verify", "--image", images[0].ref])).stderr).toContain("is not signed");
    const sign = ["sign", ...images.flatMap(({ ref }) => ["--image", ref])];
    const { targets } = await space.json(sign);
    expect(Object.fromEntries(targets.map(({ custom }) => [custom.image.tag, custom.image.media_type]))).toEqual({
      single: "application/vnd.docker.distribution.manifest.v2+json",
      multi: "application/vnd.oci.image.index.v1+json",
    });
    for (const { ref, pinned } of images) expect((await space.json(["verify", "--image", ref])).reference).toBe(pinned);
    expect((await space.json(sign)).outcome).toBe("unchanged");

    await overwrite();
    for (const { ref, pinned, digest } of images) {
      const refused = await space.run(["verify", "--image", ref]);
      expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("has moved") });
      expect(refused.stderr).toContain(digest);
      expect((await space.ok(["resolve", ref])).stdout).toBe(`${pinned}\n`);
      await space.ok(["verify", "--image", `${ref}@${digest}`]);
    }

    const before = space.tree("repository/metadata");
    expect(await space.run(sign)).toMatchObject({ code: 1, stderr: expect.stringContaining("replace") });
    expect(space.tree("repository/metadata")).toEqual(before);
    await space.ok([...sign, "--replace"]);
    await space.ok(["verify", "--image", images[1].ref]);
    await space.ok(["revoke", "--image", images[1].ref]);
    expect((await space.run(["resolve", images[1].ref])).stderr).toContain("was revoked at");
  });

  test("the resource signs them, and its get gives the signed digests", async () => {
    const { space, refs, pinned, overwrite } = await setUp("team/resource");
    const releases = resource(space, { store: space.path("repository"), trust: { root: space.read("root.json") } });
    const keys = ["releases", "snapshot", "timestamp"].map((name) => `file:${space.path(`keys/${name}.pem`)}`);
    const { version } = await releases.put({
      images: refs,
      release: "v1",
      prefix: "app/{release}",
      registry: LOGIN,
      keys,
    });
    await overwrite();
    expect(await releases.check()).toEqual([version]);
    expect(lines((await releases.get(version)).read("reference"))).toEqual(pinned.toSorted());
    expect((await space.ok(["resolve", refs[0], "--prefix", "app/v1"])).stdout).toBe(`${pinned[0]}\n`);
    const refused = await space.run(["verify", "--image", refs[1], "--prefix", "app/v1"], { env: registry.env });
    expect(refused.stderr).toContain("has moved");
    expect((await space.run(["resolve", refs[0]])).stderr).toContain("prefix");
  });

  test("the Action signs, verifies and resolves them", async () => {
    const { space, refs, pinned, overwrite } = await setUp("team/action");
    const login = { registry: JSON.stringify(LOGIN) };
    const signed = await actionOk(space, { images: refs.join("\n"), ...login });
    expect(lines(signed.outputs.reference)).toEqual(pinned.toSorted());
    expect(signed.log).not.toContain(LOGIN.password);
    await actionOk(space, { command: "verify", image: refs[1], ...login });
    await overwrite();
    for (const [index, image] of refs.entries()) {
      const refused = await runAction(space, { command: "verify", image, ...login });
      expect(refused).toMatchObject({ code: 1, errors: [expect.stringContaining("has moved")] });
      expect((await actionOk(space, { command: "resolve", image })).outputs.reference).toBe(pinned[index]);
    }
  });

  test("each TUF client fetches the manifest as an ordinary target", async () => {
    const space = workspace(registry.env);
    await space.ok(["init"]);
    const digest = await registry.push("team/peers:v1.0", "content");
    const [{ name }] = (await space.json(["sign", "--image", `${registry.host}/team/peers:v1.0`])).targets;
    const server = await serveFolder(space.path("repository"));
    try {
      for (const peer of peers.filter(({ available }) => available)) {
        const read = await peer.read({ url: server.url, root: space.path("root.json"), names: [name] });
        expect(`sha256:${createHash("sha256").update(read[name]).digest("hex")}`, peer.name).toBe(digest);
      }
    } finally {
      await server.close();
    }
  });
});
