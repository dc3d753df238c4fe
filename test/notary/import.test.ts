import { beforeAll, describe, expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { serveFolder } from "../support/file-server.ts";
import { canRunNotary, NOTARY_PASSPHRASE, type NotaryClient, useNotary } from "../support/notary.ts";
import { pythonTuf } from "../support/python-tuf.ts";
import { canRunRegistry, useRegistry } from "../support/registry.ts";

describe.skipIf(!canRunNotary || !canRunRegistry || !pythonTuf.available)("import notary", () => {
  const [server, registry] = [useNotary(), useRegistry()];
  let owner: NotaryClient;
  let alice: Awaited<ReturnType<NotaryClient["newKey"]>>;
  let command: string[];
  const manifests: Record<string, string> = {};
  const named = (tag) => `${owner.gun.replaceAll("/", "~").replace(":", "_")}@${tag}`;

  async function repository() {
    const space = workspace();
    await space.ok(["init"]);
    return space;
  }

  beforeAll(async () => {
    owner = await server.init(`${registry.host}/team/app`);
    alice = await owner.newKey("alice");
    await owner.delegate("targets/releases", [alice.public]);
    await owner.delegate("targets/alice", [alice.public], "v2");
    const roles = { v0: [], "v2.0": ["targets/releases", "targets/alice"], "v2.1": ["targets/alice"] };
    for (const [tag, into] of Object.entries(roles)) {
      await registry.push(`team/app:${tag}`, tag);
      const headers = { accept: "application/vnd.oci.image.manifest.v1+json" };
      manifests[tag] = await (await fetch(`http://${registry.host}/v2/team/app/manifests/${tag}`, { headers })).text();
      await owner.add(tag, manifests[tag], ...into);
    }
    await owner.add("gone", "a manifest that the registry no longer has", "targets/releases");
    await registry.push("team/app:v0", "moved since it was signed");
    await owner.notary("key", "rotate", owner.gun, "root");
    command = ["import", "notary", owner.store, "--from-key", (await owner.rootIds())[0]];
  });

  test("a collection with two delegations and a rotated root lists alike, and python-tuf verifies its import", async () => {
    const rows = ({ targets }) => targets.map(({ name, hashes, length }) => [name, hashes.sha256, length]);
    const expected = await owner.list();
    const listed = await workspace().json(["list", "--store", owner.store, "--root-key", command.at(-1)]);
    expect(rows(listed)).toEqual(expected.map(({ name, sha256, length }) => [name, sha256, length]));

    const space = await repository();
    const before = space.read("tufseal.yml");
    const { outcome, notes } = await space.json([...command, "--yes"]);
    expect(outcome).toBe("published");
    expect(rows(await space.json(["list"]))).toEqual(
      expected.map(({ name, sha256, length }) => [named(name), sha256, length]),
    );
    for (const topic of [
      /gone.*has no image/,
      /v2\.1.*Docker/,
      /targets\/alice.*also signs/,
      /root, snapshot and timestamp/,
    ]) {
      expect(notes).toContainEqual(expect.stringMatching(topic));
    }
    const lines = before.split("\n");
    expect(
      space
        .read("tufseal.yml")
        .split("\n")
        .filter((line) => lines.includes(line)),
    ).toEqual(lines);
    expect((await space.json(["plan"])).changes).toEqual([]);
    expect((await space.json([...command, "--yes"])).outcome).toBe("unchanged");
    await space.ok(["verify", "--image", `${owner.gun}:v2.0`]);
    expect((await space.run(["verify", "--image", `${owner.gun}:v0`])).stderr).toContain("has moved");

    await space.ok(["revoke", "--image", `${owner.gun}:gone`]);
    expect((await space.ok([...command, "--yes"])).stderr).toContain("was revoked here");

    const web = await serveFolder(space.path("repository"));
    const read = await pythonTuf.read({
      url: web.url,
      root: space.path("root.json"),
      names: Object.keys(manifests).map(named),
    });
    await web.close();
    expect(read).toEqual(Object.fromEntries(Object.entries(manifests).map(([tag, text]) => [named(tag), text])));
  });

  test("a signer's own key signs its roles, within their paths, and no key is added", async () => {
    const space = await repository();
    await space.ok(["key", "import", alice.key, "file:keys/alice.pem"], {
      env: { TUFSEAL_PASSPHRASE: NOTARY_PASSPHRASE },
    });
    space.env.TUFSEAL_PASSPHRASE = NOTARY_PASSPHRASE;
    const keys = ["alice", "targets", "snapshot", "timestamp"].flatMap((name) => ["--key", `file:keys/${name}.pem`]);
    const { delegations } = await space.json([...command, ...keys, "--role", "alice", "--prefix", "images", "--yes"]);
    expect(delegations).toEqual([
      { name: "app-alice", keys: ["file:keys/alice.pem"], paths: [`images/${named("v2")}*`] },
    ]);
    await space.ok(["resolve", `${owner.gun}:v2.1`, "--prefix", "images"]);
    const outside = await space.run([
      "sign",
      "--image",
      `${owner.gun}:v0`,
      "--prefix",
      "images",
      "--role",
      "app-alice",
    ]);
    expect(outside).toMatchObject({ code: 1, stderr: expect.stringContaining("paths") });
  });

  test("a collection of files keeps their names", async () => {
    const files = await server.init("files");
    const sha256 = await files.add("linux/tool.tgz", "tool");
    const space = await repository();
    await space.ok(["import", "notary", files.store, "--from-tofu", "--as-files", "--yes"]);
    expect((await space.json(["list"])).targets).toMatchObject([
      { name: "files/linux/tool.tgz", hashes: { sha256 }, stored: false },
    ]);
    await space.ok(["verify", space.write("tool.tgz", "tool"), "--as", "files/linux/tool.tgz"]);
  });

  test("a dry run, a wrong pin and a missing --yes change nothing", async () => {
    const space = await repository();
    const before = space.tree();
    expect((await space.ok([...command, "--dry-run"])).stdout).toContain("app-releases");
    expect((await space.run(command.with(-1, "0".repeat(64)).concat("--yes"))).stderr).toContain("matches the pin");
    expect((await space.run(command.slice(0, -2))).stderr).toContain("--from-key");
    expect((await space.run(command)).stderr).toContain("--yes");
    expect(space.tree()).toEqual(before);
  });
});
