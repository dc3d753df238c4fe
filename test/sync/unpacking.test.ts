import { randomBytes } from "node:crypto";
import { readdirSync, readlinkSync, rmSync, statSync, symlinkSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { LIMITS } from "../../core/limits.ts";
import { PROJECT } from "../support/cli.ts";
import { type Entry, tar, xz, zip } from "./archives.ts";
import { channel, Machine } from "./channel.ts";

const HERE = `${process.platform}-${process.arch}`;
const LARGE = randomBytes(400_000).toString("hex");
const program = (top: string): Entry[] => [
  { path: `${top}lib/tool.js`, text: "tool", mode: 0o6777 },
  { path: `${top}lib/vidé` },
  { path: `${top}lib/large`, text: LARGE },
  { path: `${top}bin/tool`, link: "../lib/tool.js" },
];
const PROGRAM = { "bin/tool": "tool", "lib/tool.js": "tool", "lib/vidé": "", "lib/large": LARGE };

const HOSTILE: [string, Entry[], RegExp][] = [
  ["a path that leads up", [{ path: "a/../../outside/x" }], /"\.\." segment/],
  ["an absolute path", [{ path: "/x" }], /absolute path/],
  ["a path with backslashes", [{ path: "..\\outside\\x" }], /backslash|"\.\." segment/],
  ["a control character", [{ path: "a\u001b[2J" }], /control character/],
  ["a link that leads up", [{ path: "a/up", link: "../../outside" }], /outside the archive/],
  ["an absolute link", [{ path: "up", link: "/outside" }], /outside the archive/],
  [
    "a link that leads up through another",
    [
      { path: "a", link: "." },
      { path: "b", link: "a/.." },
    ],
    /outside the archive/,
  ],
  ["a link out of the folder that is left out", [{ path: "app-1.0/up", link: "../x" }], /outside the archive/],
  ["a file below a link", [{ path: "a", link: "b" }, { path: "a/x" }], /not a folder/],
  ["a link over a folder", [{ path: "a/x" }, { path: "a", link: "b" }], /twice/],
  [
    "one name twice",
    [
      { path: "a", text: "1" },
      { path: "./a", text: "2" },
    ],
    /twice/,
  ],
  ["a named pipe", [{ path: "a", type: "FIFO" }], /not a plain file/],
  ["gigabytes in a few bytes", [{ path: "a", size: 2 ** 31 }], /the limit for an archive of its size/],
  ["less than it declares", [{ path: "a", text: "1", size: 5000 }], /truncated|not enough bytes/i],
];

const ARCHIVES: [string, string, Buffer, RegExp][] = [
  ...HOSTILE.flatMap(([what, entries, reason]) => [
    [what, "tar.gz", tar(entries), reason],
    [what, "zip", zip(entries), reason],
  ]),
  [
    "a hard link to another file",
    "tar.gz",
    tar([{ path: "a", type: "Link", link: "secret" }]),
    /no file of the archive/,
  ],
  ["a sparse file", "tar.gz", tar([{ path: "a", type: "SparseFile" }]), /not a plain file/],
  ["an endless name", "zip", zip([{ path: `a${"/".repeat(60_000)}b` }]), /over the limit of 900/],
  ["more than it declares", "zip", zip([{ path: "a", text: "x".repeat(5000), size: 1 }]), /too many bytes/],
  ["half its bytes", "tar.gz", tar(program("")).subarray(0, 200_000), /unexpected end/],
  ["text", "tar.gz", gzipSync("text ".repeat(500)), /cannot unpack/],
  ["nothing", "tar.gz", Buffer.alloc(0), /cannot unpack/],
  ["text", "zip", Buffer.from("text"), /cannot unpack/],
  ["another compression", "tar.zst", Buffer.from("text"), /tufseal reads \.tar/],
  ["half its bytes", "tar.xz", xz(tar(program(""))).subarray(0, 200_000), /xz data is damaged/],
  ["a path that leads up", "tar.xz", xz(tar([{ path: "../x" }, ...program("")])), /"\.\." segment/],
];

let publisher: Awaited<ReturnType<typeof channel>>;
const from = (release: string, more = {}) => ({ ...publisher.first, paths: "app/**", release, unpack: true, ...more });

beforeAll(async () => {
  publisher = await channel();
  await publisher.sign("good", {
    [`app-${HERE}.tar.gz`]: tar([{ path: "./", type: "Directory" }, ...program("./app-1.2.0/")]),
    "app_windows_arm64.zip": zip(program("app_windows_arm64/")),
    "app_freebsd_arm64.tgz": tar([
      { path: "bin/a", text: "a" },
      { path: "bin/b", type: "Link", link: "bin/a" },
    ]),
    LICENSE: "licence",
  });
  await publisher.sign("plain", { a: "old" });
  await publisher.sign(
    "hostile",
    Object.fromEntries(ARCHIVES.map(([, ending, bytes], at) => [`${at}.${ending}`, bytes])),
  );
});

test.each(["auto", "windows/arm64"])(
  "for %s, sync and get unpack that build without its wrapping folder",
  async (platform) => {
    const machine = new Machine();
    const { programs } = await machine.sync(from("good", { platform }));
    const { files } = await machine.call("get", from("good", { platform, out: "out", strip_prefix: true }));
    for (const folder of ["app/current", "out"]) {
      expect(machine.files(folder)).toEqual({ ...PROGRAM, LICENSE: "licence" });
      expect(readlinkSync(machine.path(folder, "bin/tool"))).toBe("../lib/tool.js");
      expect(statSync(machine.path(folder, "bin/tool")).mode & 0o7100).toBe(0o100);
    }
    expect(programs.sort()).toEqual(["bin/tool", "lib/tool.js"].map((name) => machine.path("app/current", name)));
    expect(files.flatMap(({ unpacked = [] }) => unpacked)).toHaveLength(4);

    rmSync(machine.path("app/current/bin/tool"));
    symlinkSync("../lib/large", machine.path("app/current/bin/tool"));
    expect(await machine.sync()).toMatchObject({ outcome: "changed", altered: ["bin/tool"], downloaded: [] });
    expect(machine.files()["bin/tool"]).toBe("tool");
  },
);

test("sync and get unpack xz, take a file that two archives share once, and leave the source code packed", async () => {
  const licence = { path: "LICENSE", text: "licence" };
  await publisher.sign("real", {
    [`app-${HERE}.tar.xz`]: xz(tar([...program(""), licence])),
    [`helper-${HERE}.zip`]: zip([licence, { path: "bin/tool", link: "../lib/tool.js" }]),
    "source.tar.gz": tar([{ path: "LICENSE", text: "another" }]),
    LICENSE: "licence",
  });
  const machine = new Machine();
  await machine.sync(from("real", { platform: "auto" }));
  await machine.call("get", from("real", { platform: "auto", out: "out", strip_prefix: true }));
  for (const folder of ["app/current", "out"])
    expect(machine.files(folder)).toEqual({ ...PROGRAM, LICENSE: "licence", "source.tar.gz": expect.any(String) });
  expect((await machine.sync({ check: true })).check.status).toBe("current");
});

test("a top folder that names no version stays, and get keeps every folder unless asked", async () => {
  const machine = new Machine();
  await machine.sync(from("good", { platform: "freebsd/arm64" }));
  expect(machine.files()).toEqual({ "bin/a": "a", "bin/b": "a", LICENSE: "licence" });
  await machine.call("get", from("good", { platform: "auto", out: "out" }));
  expect(machine.files("out")["app/good/app-1.2.0/bin/tool"]).toBe("tool");
});

test("two archives that hold other bytes under one name are refused, as is a link in the way of get", async () => {
  const machine = new Machine();
  await publisher.sign("clash", { "a.tgz": tar([{ path: "x", text: "1" }]), "b.zip": zip([{ path: "x", text: "2" }]) });
  await expect(machine.sync(from("clash"))).rejects.toThrow(/two files would be unpacked.*--platform/);
  machine.write("outside/x", "");
  machine.write("out/x", "");
  symlinkSync("../outside", machine.path("out/lib"));
  const get = machine.call("get", from("good", { platform: "auto", out: "out", strip_prefix: true }));
  await expect(get).rejects.toThrow("is a link or a file, not a folder");
  expect([readdirSync(machine.path("outside")), readdirSync(machine.path("out"))]).toEqual([["x"], ["lib", "x"]]);
});

test("where no link can be made, an archive's link to a file becomes a copy", async () => {
  const { store, trust } = publisher.first;
  const machine = new Machine({
    SYNC_FAULT: '{"system":"no links"}',
    NODE_OPTIONS: `--require ${PROJECT}/test/sync/fault.cjs`,
  });
  await machine.ok([
    "sync",
    "app",
    "--store",
    store,
    "--root",
    trust.root,
    "--release=good",
    "--platform=auto",
    "--unpack",
  ]);
  expect(Object.keys(machine.tree("app/current"))).toContain("bin/tool");
  expect((await machine.sync({ check: true })).check.status).toBe("current");
});

test.each(ARCHIVES.map((one, at) => [...one, at]))(
  "an archive with %s (%s) changes nothing",
  async (_what, ending, _bytes, reason, at) => {
    const machine = new Machine();
    await machine.sync(from("plain"));
    machine.write("out/a", "old");
    const hostile = from("hostile", { globs: `${at}.${ending}` });
    await expect(machine.sync(hostile)).rejects.toThrow(reason);
    await expect(machine.call("get", { ...hostile, out: "out", strip_prefix: true })).rejects.toThrow(reason);
    expect([machine.files(), machine.kept(), readdirSync(machine.dir)]).toEqual([
      { a: "old" },
      ["plain"],
      ["app", "out"],
    ]);
    expect([machine.files("out"), readdirSync(machine.path("out"))]).toEqual([{ a: "old" }, ["a"]]);
  },
);

test("an archive with too many entries is refused", async () => {
  const { unpackedEntries } = LIMITS;
  onTestFinished(() => void Object.assign(LIMITS, { unpackedEntries }));
  Object.assign(LIMITS, { unpackedEntries: 5 });
  await expect(new Machine().sync(from("good", { platform: "auto" }))).rejects.toMatchObject({ code: "limit" });
});
