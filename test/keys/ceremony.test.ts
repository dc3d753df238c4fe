// docs/guides/root-ceremony.md, with three holders who each have a token, a folder and no store.
import { copyFileSync, cpSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { workspace } from "../support/cli.ts";
import { peers, serveFolder } from "../support/peers.ts";
import { Reader, softhsm, withoutTool } from "../support/softhsm.ts";

async function holder(name: string, keyType: string) {
  const pin = `pin-of-${name}`;
  const ws = workspace({ ...new Reader().add(name, pin).env, TUFSEAL_PKCS11_PIN: pin });
  const ref = `pkcs11:token=${name};object=root`;
  const { key } = await ws.json(["key", "generate", ref, "--key-type", keyType]);
  return { ws, ref, id: key.id };
}

test.skipIf(!softhsm)(
  "2 of 3 tokens start a repository offline, one is replaced, and all four clients follow",
  async () => {
    const [a, b, c, d] = await Promise.all(
      Object.entries({ a: "ecdsa-p256", b: "rsa-2048", c: "ecdsa-p256", d: "ecdsa-p256" }).map(([name, type]) =>
        holder(`root-${name}`, type),
      ),
    );
    const online = workspace(withoutTool());
    const configure = (...holders) => {
      for (const { ws } of holders) cpSync(ws.path("keys"), online.path("keys"), { recursive: true });
      const roles = Object.fromEntries(
        ["targets", "snapshot", "timestamp"].map((role) => [role, { keys: `file:keys/${role}.pem` }]),
      );
      const root = { keys: holders.map(({ ref }) => ref), threshold: 2 };
      online.write("tufseal.yml", stringify({ store: "repository", roles: { root, ...roles } }));
    };
    const approve = async ({ ws, ref }, file: string) => {
      copyFileSync(online.path(file), ws.path(file));
      const pin = online.exists("root.json") ? ["--root", ws.write("root.json", online.read("root.json"))] : [];
      const outcome = await ws.run(["approve", "--file", file, ...pin, "--key", ref, "--yes"]);
      copyFileSync(ws.path(file), online.path(file));
      return outcome;
    };
    const server = await serveFolder(online.path("repository"));
    onTestFinished(server.close);
    const clientsRead = async (name: string) => {
      await online.ok(["sign", online.write(name, name), "--role", "targets"]);
      for (const peer of peers.filter(({ available }) => available)) {
        const request = { url: server.url, root: online.path("root.json"), names: [name], cache: online.home };
        expect(await peer.read(request), peer.name).toEqual({ [name]: name });
      }
    };
    const rootKeys = (version: number) =>
      JSON.parse(online.read(`repository/metadata/${version}.root.json`)).signed.roles.root.keyids.sort();

    configure(a, b, c);
    expect(await online.json(["init"])).toMatchObject({ outcome: "parked" });
    expect(await approve(a, "first-version.json")).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("touch it"),
    });
    expect(await online.json(["init"])).toMatchObject({ outcome: "parked" });
    expect(await approve(c, "first-version.json")).toMatchObject({ code: 0 });
    expect(await online.json(["init"])).toMatchObject({ outcome: "published" });
    expect(rootKeys(1)).toEqual([a.id, b.id, c.id].sort());
    expect((await online.json(["plan"])).changes).toEqual([]);
    await clientsRead("one");

    configure(a, b, d);
    expect(await online.json(["apply", "--yes"])).toMatchObject({ outcome: "parked" });
    await online.ok(["approve", "root", "--export", "change.json"]);
    // These two meet the new root's threshold, and only one of them counts for the old root's.
    for (const one of [d, b]) expect(await approve(one, "change.json")).toMatchObject({ code: 0 });
    expect(await online.json(["accept", "change.json", "--yes"])).toMatchObject({ outcome: "parked" });
    expect(await approve(a, "change.json")).toMatchObject({ code: 0 });
    expect(await online.json(["accept", "change.json", "--yes"])).toMatchObject({ outcome: "published" });
    expect(rootKeys(2)).toEqual([a.id, b.id, d.id].sort());
    await clientsRead("two");

    online.write("tufseal.yml", online.read("tufseal.yml").replace("threshold: 2", "threshold: 1"));
    await online.ok(["apply", "--yes"]);
    await online.ok(["approve", "root", "--export", "later.json"]);
    expect(await approve(c, "later.json")).toMatchObject({ code: 1, stderr: expect.stringMatching(/no key/) });
  },
);
