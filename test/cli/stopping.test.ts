// However a run ends, it ends promptly and leaves nothing behind.
import { existsSync, mkdirSync, readdirSync, truncateSync } from "node:fs";
import { readlink } from "node:fs/promises";
import { join } from "node:path";
import { ListMultipartUploadsCommand } from "@aws-sdk/client-s3";
import { describe, expect, test } from "vitest";
import { type EngineEvent, type Host, run } from "../../core/library.ts";
import { PROJECT, type Workspace, workspace } from "../support/cli.ts";
import { serveFolder } from "../support/file-server.ts";
import { GIT_TOKEN } from "../support/git.ts";
import { listen, when } from "../support/store-proxy.ts";
import { duringTest, GIT_HTTP, gitHttpPlace, S3, s3Place } from "../support/stores.ts";
import { publishingPolicy } from "../support/vault-admin.ts";
import { openssl, useStandIn } from "../support/vault-stand-in.ts";

const REASON = new Error("enough");
/** A run that ignored its signal would wait for this, and its test would time out. */
const FOR_EVER = { http: { timeout: "1h" } };
const hasProc = existsSync("/proc/self/fd");

async function started(request: object = {}, env = {}) {
  const ws = workspace(env);
  const temporary = join(ws.home, "tmp");
  mkdirSync(temporary);
  ws.env.TMPDIR = temporary;
  const stopping = new AbortController();
  const host = { cwd: ws.dir, env: ws.env, signal: stopping.signal };
  await run("init", request, host);
  return { ws, host, temporary, stop: () => stopping.abort(REASON) };
}

function sparse(ws: Workspace, name: string, mib: number): string {
  truncateSync(ws.write(name, ""), mib * 2 ** 20);
  return name;
}

/** The open files of this process below a folder, deleted or not. */
async function openBelow(folder: string) {
  const links = readdirSync("/proc/self/fd").map((name) => readlink(`/proc/self/fd/${name}`).catch(() => ""));
  return (await Promise.all(links)).filter((path) => path.includes(folder));
}

/** Serves the repository, but only the first half of an artifact. */
async function stallingServer(ws: Workspace) {
  await run("sign", { files: [sparse(ws, "app.tgz", 1)], release: "v1" }, { cwd: ws.dir });
  const intercept = (path: string, response) => {
    if (path.startsWith("targets/")) response.write(Buffer.alloc(1 << 19));
    return path.startsWith("targets/");
  };
  return duringTest(await serveFolder(ws.path("repository"), { intercept }));
}

describe("a run in the library", () => {
  test("does nothing under a signal that is aborted already", async () => {
    const ws = workspace();
    await expect(run("init", {}, { cwd: ws.dir, signal: AbortSignal.abort(REASON) })).rejects.toBe(REASON);
    expect(readdirSync(ws.dir)).toEqual([]);
  });

  test("stops in a download, and keeps none of it", async () => {
    const { ws, host, stop } = await started();
    const { url } = await stallingServer(ws);
    const getting = run("get", { ...FOR_EVER, store: url, release: "v1", out: "out" }, host);
    await expect.poll(() => ws.exists("out") && Object.keys(ws.tree("out")), { timeout: 60_000 }).toHaveLength(1);
    stop();
    await expect(getting).rejects.toBe(REASON);
    expect(ws.tree("out")).toEqual({});
  });

  test.skipIf(!hasProc)("stops reading a file that it verifies", async () => {
    const { ws, host, stop } = await started();
    await run("sign", { files: [ws.write("a", "a")] }, host);
    const verifying = run("verify", { file: sparse(ws, "large", 64 * 1024) }, host);
    await expect.poll(() => openBelow(ws.path("large")), { timeout: 60_000 }).toHaveLength(1);
    stop();
    await expect(verifying).rejects.toBe(REASON);
    await expect.poll(() => openBelow(ws.path("large")), { timeout: 10_000 }).toEqual([]);
  });

  test("stops while it waits for a release", async () => {
    const { host, stop } = await started();
    await expect(run("get", { release: "v9", wait: "1h" }, { ...host, emit: stop })).rejects.toBe(REASON);
  });

  test("does not wait for a callback, and writes nothing afterwards", async () => {
    const { ws, host, stop } = await started();
    const before = ws.tree("repository");
    const beforeWrite = () => new Promise<void>(() => stop());
    await expect(run("sign", { files: [ws.write("a", "a")] }, { ...host, beforeWrite })).rejects.toBe(REASON);
    expect(ws.tree("repository")).toEqual(before);
  });

  const onProgress = (fail: () => unknown) => (event: EngineEvent) => (event.type === "progress" ? fail() : undefined);
  const throwing = () => {
    throw REASON;
  };
  test.skipIf(!hasProc).each([
    ["throws", throwing],
    ["rejects", async () => throwing()],
  ])("rejects if `emit` %s while threads hash, and keeps no descriptor", async (_name, fail) => {
    const { ws, host } = await started();
    const before = ws.tree("repository");
    const files = ["a", "b"].map((name) => sparse(ws, name, 64));
    await expect(run("sign", { files }, { ...host, emit: onProgress(fail) })).rejects.toBe(REASON);
    expect([ws.tree("repository"), await openBelow(ws.dir)]).toEqual([before, []]);
  });

  test.skipIf(!hasProc)("keeps no descriptor if `output` does not read", async () => {
    const { ws, host } = await started();
    await run("sign", { files: [ws.write("a", "a")] }, host);
    const before = await openBelow("/tufseal-");
    const get = (output: Host["output"]) => run("get", { targets: ["a"], out: "-" }, { ...host, output });
    await expect(get(throwing)).rejects.toBe(REASON);
    await get(async () => {});
    expect((await openBelow("/tufseal-")).length).toBeLessThanOrEqual(before.length);
  });

  test.skipIf(!GIT_HTTP.available)("ends git and its helper, and removes their folder", async () => {
    const { store } = await gitHttpPlace();
    const { host, temporary, stop } = await started({ store, git: { token: GIT_TOKEN } });
    let hungUp = false;
    const silent = await listen((request) => {
      request.socket.on("close", () => (hungUp = true));
      stop();
    });
    const request = { ...FOR_EVER, store: `git+${duringTest(silent).url}/repo.git#gh-pages` };
    await expect(run("list", request, host)).rejects.toBe(REASON);
    expect(readdirSync(temporary)).toEqual([]);
    await expect.poll(() => hungUp, { timeout: 10_000 }).toBe(true);
  });

  test.skipIf(!S3.available).each([
    ["a part is sent", /partNumber=/],
    ["the upload is created", /\?uploads/],
  ])("aborts its multipart upload if it stops while %s", async (_name, step) => {
    const { store, env, proxy, server, bucket, open } = await s3Place();
    const { ws, host, stop } = await started({ store }, env);
    const rule = when(
      ({ url }) => step.test(url),
      (_exchange, forward) => {
        stop();
        return forward();
      },
    );
    proxy.rule = rule;
    await expect(run("sign", { files: [sparse(ws, "large", 65)], parallel: 1 }, host)).rejects.toBe(REASON);
    const { Uploads = [] } = await server.client.send(new ListMultipartUploadsCommand({ Bucket: bucket }));
    expect([rule.hits, Uploads, await (await open()).list("targets/")]).toEqual([1, [], []]);
    expect(readdirSync(join(server.folder, bucket, "tuf")).includes("pending")).toBe(false);
  });
});

describe.skipIf(!openssl)("the Vault token that a run logged in for", () => {
  const vault = useStandIn();
  const count = (path: RegExp) => vault.calls.filter((call) => path.test(call.path)).length;
  async function withVault() {
    const keys = ["root", "targets", "snapshot", "timestamp"];
    const ws = workspace({ VAULT_ADDR: vault.address });
    ws.write(
      "tufseal.yml",
      `store: repository\nroles:\n${keys.map((key) => `  ${key}: { keys: vault:${key} }`).join("\n")}`,
    );
    // The last test's repository has the same keys.
    await vault.api("DELETE", "secret/data/tufseal/transit/timestamp");
    await run("init", {}, { cwd: ws.dir, env: vault.env });
    const auth = await vault.appRole("job", publishingPolicy(keys));
    vault.reset();
    return { ws, auth, request: { files: [ws.write("a", "a")], vault: { auth, timeout: "1h" } } };
  }

  test.each([/login/, /transit\/keys/, /transit\/sign/])("is revoked if the run stops at %s", async (step) => {
    const { ws, request } = await withVault();
    const stopping = new AbortController();
    vault.fail(step, ({ path }) => {
      stopping.abort(REASON);
      return path.endsWith("login") ? undefined : "hang";
    });
    const host = { cwd: ws.dir, env: ws.env, signal: stopping.signal };
    await expect(run("sign", { ...request, role: "targets" }, host)).rejects.toBe(REASON);
    expect([count(/login/), count(/revoke-self/)]).toEqual([1, 1]);
  });

  test("is never asked for once the run has failed", async () => {
    const { ws, request } = await withVault();
    let answer = (_token: string) => {};
    const identityToken = () => new Promise<string>((resolve) => (answer = resolve));
    const vaultSettings = { auth: { method: "jwt" as const, role: "ci" } };
    const host = { cwd: ws.dir, env: ws.env, identityToken };
    // The store is read while the log-in waits for its token.
    ws.write("repository/metadata/timestamp.json", "damaged");
    await expect(run("sign", { ...request, vault: vaultSettings }, host)).rejects.toMatchObject({ code: "malformed" });
    answer("a.b.c");
    await vault.send("GET", "sys/health");
    expect(count(/login/)).toBe(0);
  });

  test.each(["the command", "the resource", "the Action"])("is revoked when %s gets SIGTERM", async (door) => {
    const { ws, auth } = await withVault();
    const input = JSON.stringify({
      source: {
        vault: { address: vault.address, auth },
        store: ws.path("repository"),
        trust: { root: ws.read("root.json") },
      },
      params: { files: ["a"], role: "targets", config: "tufseal.yml" },
    });
    const inputs = { INPUT_FILES: "a", INPUT_ROLE: "targets", INPUT_VAULT: JSON.stringify({ auth }) };
    if (door === "the command")
      ws.write(
        "tufseal.yml",
        `${ws.read("tufseal.yml")}\nvault: { auth: { method: approle, role_id: ${auth.role_id} } }`,
      );
    const { child, done } =
      door === "the command"
        ? ws.start(["sign", "a", "--role", "targets"], { env: { TUFSEAL_VAULT_SECRET_ID: auth.secret_id } })
        : door === "the resource"
          ? ws.spawn([join(PROJECT, "resource/out"), ws.dir], { input })
          : ws.spawn([process.execPath, join(PROJECT, "action/index.mjs")], { env: inputs });
    vault.fail(/transit\/sign/, () => {
      child.kill("SIGTERM");
      return "hang";
    });
    const { signal, stdout, stderr } = await done;
    expect(signal, stdout + stderr).toBe("SIGTERM");
    expect([count(/login/), count(/revoke-self/)]).toEqual([1, 1]);
    expect(readdirSync(ws.path("repository")).sort()).toEqual(["metadata", "targets"]);
  });
});

test("the resource's `in` keeps no unverified bytes after SIGTERM", async () => {
  const { ws } = await started();
  const source = { store: (await stallingServer(ws)).url, trust: { root: ws.read("root.json") } };
  mkdirSync(ws.path("out"));
  const input = JSON.stringify({ source, version: { release: "v1" } });
  const { child, done } = ws.spawn([join(PROJECT, "resource/in"), ws.path("out")], { input });
  await expect.poll(() => Object.keys(ws.tree("out")), { timeout: 60_000 }).toHaveLength(1);
  child.kill("SIGTERM");
  expect(await done).toMatchObject({ signal: "SIGTERM", stdout: "" });
  expect(ws.tree("out")).toEqual({});
});
