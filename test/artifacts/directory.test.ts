// What only the directory store has: its lock, staging folders and permissions. test/stores has the common contract.
import { execFileSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import * as fs from "node:fs";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { expect, onTestFinished, test } from "vitest";
import { DirectoryStore } from "../../core/stores/directory/store.ts";
import { workspace } from "../support/cli.ts";

const PATH = "metadata/timestamp.json";
const WRITER = workspace().path("writer.cjs");
const entryPoints = [fileURLToPath(new URL("directory-writer.ts", import.meta.url))];
buildSync({ entryPoints, outfile: WRITER, bundle: true, platform: "node" });

function repository() {
  const ws = workspace();
  ws.write(`repo/${PATH}`, "");
  const store = new DirectoryStore(ws.path("repo"));
  const append = async (line) => {
    const { bytes, tag } = await store.read(PATH, 1e6);
    return store.swap(PATH, Buffer.from(`${bytes}${line}\n`), tag);
  };
  const writer = (...args) => {
    const started = ws.spawn([process.execPath, WRITER, ws.path("repo"), ...args]);
    onTestFinished(() => void started.child.kill("SIGKILL"));
    return started;
  };
  const hidden = () => fs.readdirSync(ws.path("repo")).filter((name) => name.startsWith("."));
  return { ws, store, append, writer, hidden, content: () => ws.read(`repo/${PATH}`) };
}

const uploadOf = (content, more = {}) => ({ content, pathFor: (hash) => `targets/a/b/${hash}.x`, ...more });

test("no swap is lost between six processes", async () => {
  const { writer, content, hidden } = repository();
  const outcomes = await Promise.all(Array.from({ length: 6 }, () => writer("count", "15").done));
  expect(outcomes.map(({ code, stderr }) => [code, stderr])).toEqual(Array(6).fill([0, ""]));
  expect(new Set(content().trim().split("\n")).size).toBe(90);
  expect(hidden()).toEqual([]);
});

test("a writer killed with the lock held blocks nobody, and its files are cleared", async () => {
  const { store, append, writer, content, hidden } = repository();
  expect((await writer("SIGKILL").done).signal).toBe("SIGKILL");
  expect(hidden()).toHaveLength(2);
  expect((await store.list("")).map(({ path }) => path)).toEqual([PATH]);
  expect(await append("next")).toBe(true);
  await store.close();
  expect([content(), hidden()]).toEqual(["next\n", []]);
});

test("a writer paused after its comparison cannot overwrite the one that took its lock", async () => {
  const { append, writer, content } = repository();
  const paused = writer("SIGSTOP");
  await once(paused.child.stdout, "data");
  expect(await append("meanwhile")).toBe(true);
  paused.child.kill("SIGCONT");
  expect((await paused.done).stdout).toBe("holding\nfalse\n");
  expect(content()).toBe("meanwhile\n");
});

test("a paused writer that lost its lock still succeeds if its file is unchanged", async () => {
  const { store, writer, content } = repository();
  const paused = writer("SIGSTOP");
  await once(paused.child.stdout, "data");
  expect(await store.swap("pending/other", Buffer.from("x"), undefined)).toBe(true);
  paused.child.kill("SIGCONT");
  expect((await paused.done).stdout).toBe("holding\ntrue\n");
  expect(content()).toBe("interrupted\n");
});

test("another container's lock is broken, and its files are kept until they are old", async () => {
  const { ws, store, append, hidden } = repository();
  ws.write("repo/.tufseal-lock/elsewhere-999999-a-1", "theirs");
  ws.write("repo/.tufseal-tmp-elsewhere-999999-a/0", "young");
  ws.write("repo/.tufseal-tmp-elsewhere-999999-b/0", "still being written");
  fs.utimesSync(ws.write("repo/.tufseal-tmp-elsewhere-999999-c/0", "old"), 1, 1);
  for (const old of ["b", "c"]) fs.utimesSync(ws.path(`repo/.tufseal-tmp-elsewhere-999999-${old}`), 1, 1);
  expect(await append("ours")).toBe(true);
  await store.close();
  expect(hidden().sort()).toEqual([".tufseal-tmp-elsewhere-999999-a", ".tufseal-tmp-elsewhere-999999-b"]);
});

test("reading creates nothing", async () => {
  const ws = workspace();
  const store = new DirectoryStore(ws.path("absent"));
  await store.begin();
  const answers = [store.read(PATH, 9), store.stat(PATH), store.download(PATH, async () => 1), store.list("metadata/")];
  expect(await Promise.all(answers)).toEqual([undefined, undefined, undefined, []]);
  await store.close();
  expect(fs.readdirSync(ws.dir)).toEqual([]);
});

test("a pipe, an oversized file and a path that leads out are refused", async () => {
  const { ws, store } = repository();
  execFileSync("mkfifo", [ws.path("repo/metadata/pipe")]);
  ws.write("repo/metadata/big", "12345");
  await expect(store.read("metadata/pipe", 9)).rejects.toThrow("not a regular file");
  await expect(store.read("metadata/big", 4)).rejects.toMatchObject({ code: "limit" });
  await expect(store.create("metadata/../../x", Buffer.from(""))).rejects.toThrow("leads out of the repository");
});

test.each([
  [0o755, 0o644],
  [0o2775, 0o664],
  [0o700, 0o600],
])("files follow the store folder's mode, whatever the umask (%#)", async (folderMode, fileMode) => {
  const { ws, store, append } = repository();
  fs.chmodSync(ws.path("repo"), folderMode);
  const umask = process.umask(0o077);
  onTestFinished(() => void process.umask(umask));
  await store.upload([{ content: { bytes: Buffer.from("x") }, pathFor: () => "targets/a/x" }], () => {});
  await store.create("metadata/1.root.json", Buffer.from("x"));
  await append("x");
  const modes = ["targets/a", "targets/a/x", "metadata/1.root.json", PATH].map(
    (path) => fs.statSync(ws.path("repo", path)).mode & 0o7777,
  );
  expect(modes).toEqual([folderMode, fileMode, fileMode, fileMode]);
});

test("large files, and more small ones than are flushed one by one, are stored byte for byte", async () => {
  const { ws, store } = repository();
  const sizes = [8 * 2 ** 20, 11 * 2 ** 20 + 17, ...Array(200).fill(100)];
  const uploads = sizes.map((size, index) => uploadOf({ file: ws.write(`in/${index}`, randomBytes(size)), size }));
  const digests = await store.upload(uploads, () => {});
  const inputs = ws.tree("in");
  expect(digests).toEqual(sizes.map((length, index) => ({ sha256: inputs[index], length })));
  expect(ws.tree("repo/targets/a/b")).toEqual(Object.fromEntries(digests.map(({ sha256 }) => [`${sha256}.x`, sha256])));
});

test("files for a new folder are stored if another writer makes that folder meanwhile, or two have one name", async () => {
  const { ws, store } = repository();
  const uploads = ["one", "two", "two"].map((text) => uploadOf({ bytes: Buffer.from(text) }));
  const digests = await store.upload(uploads, () => void ws.write("repo/targets/a/b/other", ""));
  const stored = digests.slice(0, 2).map(({ sha256 }) => `${sha256}.x`);
  expect(Object.keys(ws.tree("repo/targets/a/b")).sort()).toEqual([...stored, "other"].sort());
});

test("one unexpected hash stores nothing", async () => {
  const { ws, store } = repository();
  const sha256 = createHash("sha256").update("good").digest("hex");
  const uploads = ["good", "evil"].map((text) => uploadOf({ bytes: Buffer.from(text) }, { sha256 }));
  await expect(store.upload(uploads, () => {})).rejects.toMatchObject({ code: "mismatch" });
  expect(Object.keys(ws.tree("repo"))).toEqual([PATH]);
});

test("a write that runs out of room says so, and leaves nothing", async () => {
  const { ws, hidden } = repository();
  const limited = ["sh", "-c", 'ulimit -f 6000; exec "$@"', "sh", process.execPath, WRITER, ws.path("repo")];
  const { stdout } = await ws.spawn([...limited, "upload", ws.write("big", randomBytes(12 * 2 ** 20))]).done;
  expect(stdout).toMatch(/^cannot write to .*repo: the file is larger than/);
  expect([Object.keys(ws.tree("repo")), hidden()]).toEqual([[PATH], []]);
});
