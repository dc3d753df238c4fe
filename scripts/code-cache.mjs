// Starting from V8's compiled code saves time, but only for code that is run: reading the rest costs more than it saves.
// So the built programs publish and fetch one small release here, and each saves what it has compiled by then.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rename, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const SAVING = fileURLToPath(new URL("save-compiled-code.cjs", import.meta.url));

/** Writes NAME.v8cache beside each executable, unless they all have theirs. */
export async function saveCodeCaches(outdir, executables) {
  const names = [...executables, "cli.sync"];
  const bundleOf = (name) => join(outdir, `${name.split(".")[0]}.bundle.cjs`);
  const caches = names.map((name) => join(outdir, `${name}.v8cache`));
  const current = await Promise.all(names.map((name, at) => isCurrent(caches[at], bundleOf(name))));
  if (current.every(Boolean)) return;
  const folder = await mkdtemp(join(tmpdir(), "tufseal-build-"));
  const server = createServer(async ({ url }, reply) => {
    const bytes = await readFile(join(folder, "repository", url)).catch(() => undefined);
    reply.writeHead(bytes ? 200 : 404, { "content-length": bytes?.length ?? 0 }).end(bytes);
  });
  try {
    await once(server.listen(0, "127.0.0.1"), "listening");
    await tryRelease(outdir, folder, `http://127.0.0.1:${server.address().port}`);
    for (const [at, name] of names.entries()) {
      const code = await readFile(join(folder, `${name}.code`));
      const temporary = `${caches[at]}.${process.pid}.tmp`;
      await writeFile(temporary, Buffer.concat([await headOf(bundleOf(name)), code]));
      await rename(temporary, caches[at]);
    }
  } catch (error) {
    console.warn(`The programs will start more slowly, since their compiled code was not saved: ${error.message}`);
  } finally {
    server.close();
    await rm(folder, { recursive: true, force: true });
  }
}

async function tryRelease(outdir, folder, url) {
  const run = async (name, args, request) => {
    const command = ["--require", SAVING, join(outdir, `${name}.cjs`), ...args];
    const running = promisify(execFile)(process.execPath, command, { cwd: folder, env: { HOME: folder } });
    running.child.stdin.end(request && JSON.stringify(request));
    return (await running).stdout;
  };
  await writeFile(join(folder, "file"), "content");
  await run("cli", ["init", "--store", "./repository"]);
  await run("cli", ["sign", "file", "--prefix", "v1", "--release", "v1"]);
  await run("cli", ["status"]);
  await run("cli", ["sync", "synced", "--store", url, "--root", "root.json"]);
  await run("cli", ["sync", "synced"]);
  const source = { store: url, trust: { root: await readFile(join(folder, "root.json"), "utf8") } };
  const [version] = JSON.parse(await run("check", [], { source }));
  await run("check", [], { source, version });
  await run("in", ["fetched"], { source, version });
  const keys = ["releases", "snapshot", "timestamp"].map((role) => `file:keys/${role}.pem`);
  const params = { files: ["file"], prefix: "v2", release: "v2" };
  await run("out", ["."], { source: { ...source, store: "./repository", keys }, params });
}

/** How launcher.cjs expects the file to start. */
async function headOf(bundle) {
  const source = await readFile(bundle);
  return Buffer.concat([Buffer.from(`${process.version} ${process.arch} ${source.length}\n`), source]);
}

async function isCurrent(cache, bundle) {
  const head = await headOf(bundle);
  return readFile(cache).then(
    (bytes) => head.equals(bytes.subarray(0, head.length)),
    () => false,
  );
}
