import { readdirSync, rmSync, utimesSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { TufsealError } from "../../core/errors.ts";
import { foreign, hex } from "../support/foreign.ts";
import { Killed, key, killedAt, once, type Site, SWAP, site, team } from "../support/site.ts";

const withCopies = (copies = ["tough", "plain"]) =>
  site([team("app"), team("stable")], (config) => Object.assign(config, { copies }));
const sign = (ws: Site, name: string, content: string, more = {}, hooks = {}) =>
  ws.job("sign", { ...ws.file(name, content), release: content, ...more }, hooks);
const both = (name: string, content: string) => [`${hex(content)}.${name}`, name].sort();
/** The stored files that are not under the specification's names. */
const furtherNames = (ws: Site, store = "repository") =>
  Object.keys(ws.tree(`${store}/targets`)).filter((path) => !/\/[0-9a-f]{64}\./.test(path));
const problems = async (ws: Site) => (await ws.job("status", { deep: true })).problems;
const snapshotOf = (ws: Site) => String(ws.live("snapshot").signed.version);

function age(ws: Site, folder: string) {
  const then = new Date(Date.now() - 10 * 86_400_000);
  for (const path of Object.keys(ws.tree(folder))) utimesSync(ws.path(folder, path), then, then);
}

describe("a target's further names are stored", () => {
  test("when it is uploaded after it was signed", async () => {
    const ws = await withCopies();
    await sign(ws, "app/a", "one", { upload: false });
    await sign(ws, "app/a", "one");
    expect(furtherNames(ws)).toEqual(both("app/a", "one"));
  });

  test("again by a job that changes nothing, if they are missing or have other bytes", async () => {
    const ws = await withCopies();
    await sign(ws, "app/v1/a", "v1");
    const promote = () => ws.job("promote", { release: "v1", paths: ["app/**"], to: "stable/app" });
    await promote();
    for (const name of ["app/v1/a", "stable/app/a"]) {
      rmSync(ws.path(`repository/targets/${hex("v1")}.${name}`));
      ws.write(`repository/targets/${name}`, "v0");
    }
    expect(await problems(ws)).toHaveLength(4);
    expect([await sign(ws, "app/v1/a", "v1"), await promote()].map(({ outcome }) => outcome)).toEqual([
      "unchanged",
      "unchanged",
    ]);
    expect(await problems(ws)).toEqual([]);
  });

  test("for all that a recovered state lists, whichever kinds it had", async () => {
    const ws = await withCopies(["tough"]);
    await sign(ws, "app/a", "one");
    await ws.configure((config) => Object.assign(config, { copies: "none" }));
    await sign(ws, "app/b", "two");
    await ws.configure((config) => Object.assign(config, { copies: "tough" }));
    const snapshot = snapshotOf(ws);
    rmSync(ws.path("repository/metadata/timestamp.json"));
    await ws.job("recover", { snapshot, yes: true });
    expect(await problems(ws)).toEqual([]);
    expect(furtherNames(ws)).toContain(`${hex("two")}.app/b`);
  });

  test("when clients start to get it, if its role did not verify when the copies were turned on", async () => {
    const ws = await site([team("app"), team("stable")]);
    await sign(ws, "app/a", "one");
    await ws.configure((config) => Object.assign(config.delegations[0], { keys: [key("other")] }));
    await ws.job("apply", { strand: true, yes: true });
    await ws.configure((config) => Object.assign(config, { copies: "tough" }));
    await sign(ws, "stable/b", "two");
    await ws.job("witness", { role: "app", yes: true });
    expect(furtherNames(ws)).toContain(`${hex("one")}.app/a`);
  });

  test("with the winner's bytes, when two jobs race for one plain name", async () => {
    const ws = await withCopies(["plain"]);
    const rival = once(/^upload/, () => sign(ws, "app/a", "won"));
    await expect(sign(ws, "app/a", "lost", {}, rival)).rejects.toThrow(/other bytes/);
    expect(ws.read("repository/targets/app/a")).toBe("won");
  });

  test("by a job that lists a name again while the job that revoked it is still removing them", async () => {
    const ws = await withCopies(["plain"]);
    await sign(ws, "app/a", "one");
    await ws.job(
      "revoke",
      { release: "one" },
      once(/^remove/, () => sign(ws, "app/a", "two")),
    );
    expect(ws.read("repository/targets/app/a")).toBe("two");
  });

  test("under its SHA-512, where it has no other hash", async () => {
    const ws = foreign({ hash: "sha512" });
    const keys = ["--key", "file:offline.pem", "--key", "file:online.pem"];
    await ws.ok(["import", "tuf", "--store", "repository", "--root", "root.json", ...keys]);
    await ws.ok(["sign", ws.write("new.txt", "new"), "--role", "targets", "--copies", "tough"]);
    rmSync(ws.path(`repository/targets/${hex("old", "sha512")}.app/old.txt`));
    expect((await ws.run(["status", "--deep"])).stderr).toMatch(/the copy .*app\/old.txt" is missing/);
  });
});

describe("a target's further names go", () => {
  test.each<[string, (ws: Site, snapshot: string) => Promise<unknown>]>([
    ["revoke", (ws) => ws.job("revoke", { release: "two" })],
    [
      "apply --strand",
      async (ws) => {
        await ws.configure((config) => config.delegations.shift());
        await ws.job("apply", { strand: true, yes: true });
      },
    ],
    [
      "apply --empty",
      async (ws) => {
        await ws.configure((config) => Object.assign(config.delegations[0], { keys: [key("other")] }));
        await ws.job("apply", { empty: ["app"], yes: true });
      },
    ],
    ["apply --empty, with the same keys", (ws) => ws.job("apply", { empty: ["app"], yes: true })],
    [
      "witness --empty",
      async (ws) => {
        rmSync(ws.path(`repository/metadata/${ws.live("app").signed.version}.app.json`));
        await ws.job("witness", { role: "app", empty: true, yes: true });
      },
    ],
    ["recover", (ws, snapshot) => ws.job("recover", { snapshot, yes: true })],
  ])("with it, on %s", async (_, withdraw) => {
    const ws = await withCopies();
    await sign(ws, "stable/a", "one");
    const snapshot = snapshotOf(ws);
    await sign(ws, "app/b", "two");
    ws.write("repository/targets/app/index.html", "the owner's own");
    await withdraw(ws, snapshot);
    expect(furtherNames(ws)).toEqual([...both("stable/a", "one"), "app/index.html"].sort());
    expect(await problems(ws)).toEqual([]);
  });

  test("or the command fails and names them, and its retry removes them", async () => {
    const ws = await withCopies();
    await sign(ws, "app/a", "one");
    const before = (line: string) => line === "remove" && Promise.reject(new TufsealError("store", "access denied"));
    await expect(ws.job("revoke", { release: "one" }, { before })).rejects.toThrow(/"targets\/app\/a".*access denied/);
    expect(await ws.names()).toEqual([]);
    await ws.job("revoke", { release: "one" });
    expect(furtherNames(ws)).toEqual([]);
  });

  test("with gc, after a job that died before it removed them", async () => {
    const ws = await withCopies();
    await sign(ws, "app/a", "one");
    await sign(ws, "app/b", "two");
    await expect(ws.job("revoke", { release: "one" }, killedAt(/^remove/))).rejects.toThrow(Killed);
    await ws.job("gc", { artifacts: true, grace: "0s" });
    expect(furtherNames(ws)).toEqual(both("app/b", "two"));
  });

  test("only with gc, if it was pruned", async () => {
    const ws = await withCopies();
    for (const name of ["v1", "v2"]) await sign(ws, `app/${name}/a`, name, { prefix: "app/{release}", keep: 1 });
    expect(furtherNames(ws)).toHaveLength(4);
    await ws.job("gc", { artifacts: true, grace: "0s" });
    expect(furtherNames(ws)).toEqual(both("app/v2/a", "v2"));
  });

  test("and a file that another tool stored under no other name stays for gc", async () => {
    const ws = foreign({ names: "plain" });
    const keys = ["--key", "file:offline.pem", "--key", "file:online.pem"];
    await ws.ok(["import", "tuf", "--store", "repository", "--root", "root.json", ...keys]);
    await ws.ok(["revoke", "app/old.txt"]);
    expect(readdirSync(ws.path("repository/targets/app"))).toEqual([`${hex("old")}.old.txt`]);
  });
});

describe("a clone", () => {
  const clone = (ws: Site, hooks = {}) => ws.job("clone", { dest: "./copy" }, hooks);
  const collect = (ws: Site) => ws.json(["gc", "--store", "./copy", "--artifacts"]);
  const files = (ws: Site) => Object.keys(ws.tree("copy/targets")).map((path) => path.split(".").at(-1));

  test("gets new bytes of the same size under a plain name, and loses the names of what was revoked", async () => {
    const ws = await withCopies();
    await sign(ws, "app/a", "one");
    await sign(ws, "app/b", "one");
    await clone(ws);
    await ws.job("revoke", { release: "one" });
    await sign(ws, "app/a", "two");
    await clone(ws);
    expect(ws.read("copy/targets/app/a")).toBe("two");
    expect(furtherNames(ws, "copy")).not.toContain("app/b");
    expect(furtherNames(ws, "copy")).not.toContain(`${hex("one")}.app/b`);
  });

  test("is not signed into by gc, which spares what the clone served within the grace period", async () => {
    const ws = await site([team("app")]);
    for (const name of ["a", "b", "c"]) await sign(ws, `app/${name}`, name);
    await clone(ws);
    age(ws, "copy");
    await ws.job("revoke", { release: "a" });
    await ws.job("revoke", { release: "b" });
    await clone(ws);
    await collect(ws);
    expect(files(ws).sort()).toEqual(["a", "b", "c"]);
    age(ws, "copy");
    await collect(ws);
    expect(files(ws)).toEqual(["c"]);
    expect(ws.read("copy/metadata/timestamp.json")).toBe(ws.read("repository/metadata/timestamp.json"));
  });

  test("counts the grace period from the run that moved it, and not from one that died", async () => {
    const ws = await site([team("app")]);
    await sign(ws, "app/a", "a");
    await clone(ws);
    await ws.job("revoke", { release: "a" });
    const old = ws.read("copy/metadata/timestamp.json");
    await clone(ws);
    // What a run leaves that died just before its swap.
    ws.write("copy/metadata/timestamp.json", old);
    age(ws, "copy");
    await clone(ws);
    await collect(ws);
    expect(files(ws)).toEqual(["a"]);
  });

  test("that has been published to is a repository like any other to gc", async () => {
    const ws = await site([team("app")]);
    await sign(ws, "app/a", "a");
    await clone(ws);
    await ws.configure((config) => Object.assign(config, { store: "./copy" }));
    await ws.job("revoke", { release: "a" });
    const writes: string[] = [];
    await ws.job("gc", { artifacts: true, grace: "0s" }, { before: (line) => writes.push(line) });
    expect(writes.filter((line) => SWAP.test(line))).toHaveLength(2);
  });
});
