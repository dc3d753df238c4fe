import { describe, expect, onTestFinished, test } from "vitest";
import { pythonTuf, serveFolder } from "../support/python-tuf.ts";
import { daysFromNow, Killed, ONLINE, once, SWAP, site, team } from "../support/site.ts";

const ROLES = ["root", "targets", ...ONLINE, "app"];

async function polled() {
  const s = await site([team("app")]);
  await s.job("sign", s.file("app/0"));
  const server = await serveFolder(s.path("repository"));
  onTestFinished(() => server.close());
  const root = s.write("first-root.json", s.read("root.json"));
  const read = (names, cache?) => pythonTuf.read({ url: server.url, root, names, cache });
  return { s, read };
}

test.skipIf(!pythonTuf.available)("a client that polls between any two writes of a rotation never fails", async () => {
  const { s, read } = await polled();
  const writes = [];
  const after = async (line) => {
    writes.push(line);
    const seen = await Promise.all([read(["app/0"]), read(["app/0"], s.path("cache"))]);
    expect(seen).toEqual([{ "app/0": "app/0" }, { "app/0": "app/0" }]);
  };
  for (const role of ROLES) await s.job("rotate", { role, yes: true }, { after });
  expect(writes.filter((line) => /create metadata\/\d\.root/.test(line))).toHaveLength(4);
});

test.each(ROLES)(
  "a rotation of %s that is killed at any write loses nothing, and the next job finishes it",
  async (role) => {
    const s = await site([team("app")]);
    const signers = () => s.live(role).signatures.map(({ keyid }) => keyid);
    const names = [];
    for (let fatal = 0, survived = false; !survived; fatal++) {
      const old = signers();
      let writes = 0;
      const before = () => (writes++ === fatal ? Promise.reject(new Killed()) : undefined);
      survived = await s.job("rotate", { role, yes: true }, { before }).then(
        () => true,
        (error) => (error instanceof Killed ? false : Promise.reject(error)),
      );
      expect(await s.names()).toEqual(names);
      names.push(`app/${fatal}`);
      const named = s.live("timestamp").signed["x-tufseal"].root.version;
      await s.job("sign", s.file(`app/${fatal}`));
      expect(s.exists(`repository/metadata/${named}.root.json`)).toBe(true);
      expect(await s.names()).toEqual(names);
      // Killed before its swap, nothing has happened and the job is run again; after it, the publish above finished it.
      if (signers().every((id) => old.includes(id))) await s.job("rotate", { role, yes: true });
      expect(signers().some((id) => !old.includes(id))).toBe(true);
      expect(await s.job("status", { deep: true })).toMatchObject({ problems: [], artifacts: names.length });
    }
    expect(names.length).toBeGreaterThan(3);
  },
);

test("a release that gets in before a rotation's swap, or before its root is written, is kept", async () => {
  const s = await site([team("app")]);
  await s.job(
    "rotate",
    { role: "app", yes: true },
    once(SWAP, () => s.job("sign", s.file("app/1"))),
  );
  await s.job(
    "rotate",
    { role: "timestamp", yes: true },
    once(/^create metadata\/2\.root/, () => s.job("sign", s.file("app/2"))),
  );
  expect(await s.names()).toEqual(["app/1", "app/2"]);
  expect(s.live("root").signed.version).toBe(2);
});

describe.each(ROLES)("a job that has read its keys when %s is rotated", (role) => {
  async function overtaken(name, input, now?) {
    const s = await site([team("app")]);
    await s.job("sign", s.file("app/0"));
    const signers = () => s.live(role).signatures.map(({ keyid }) => keyid);
    const old = signers();
    const rotation = once(SWAP, () => s.job("rotate", { role, yes: true }, { now }));
    const { outcome } = await s.job(name, await input(s), { ...rotation, now });
    expect(outcome).toBe("published");
    const { roles } = s.live("root").signed;
    const { keyids } = roles[role] ?? s.live("targets").signed.delegations.roles.find(({ name }) => name === role);
    expect(keyids.filter((id) => old.includes(id))).toEqual([]);
    return s;
  }

  test.each([
    ["the config's keys", undefined],
    ["the keys that it lists", ["app", ...ONLINE]],
  ])("signs with the new version of %s", async (_, keys) => {
    const s = await overtaken("sign", (s) => ({ ...s.file("app/1"), keys }));
    expect(await s.names()).toEqual(["app/0", "app/1"]);
  });

  test("revokes with the new version", async () => {
    const s = await overtaken("revoke", () => ({ targets: ["app/0"] }));
    expect(await s.names()).toEqual([]);
  });

  test("renews with the new version", async () => {
    const now = daysFromNow(4000);
    const s = await overtaken("refresh", () => ({}), now);
    for (const one of ROLES) expect(Date.parse(s.live(one).signed.expires)).toBeGreaterThan(now.getTime());
  });

  test("applies its config without bringing the old version back", async () => {
    await overtaken("apply", async (s) => {
      await s.configure((config) => config.delegations.push(team("web")));
      return { yes: true };
    });
  });
});

test.skipIf(!pythonTuf.available)("rotations that race publishing processes lose no release", async () => {
  const { s, read } = await polled();
  const names = [0, 1, 2].flatMap((job) => [0, 1, 2].map((release) => `app/${job}-${release}`));
  const publishers = [0, 1, 2].map(async (job) => {
    for (const name of names.slice(job * 3, job * 3 + 3)) expect((await s.sign(name)).outcome).toBe("published");
  });
  const rotations = (async () => {
    for (const role of ROLES) await s.ok(["rotate", role, "--yes"]);
  })();
  await Promise.all([...publishers, rotations]);
  expect(Object.values(await read(names))).toEqual(names);
});
