import { once } from "node:events";
import { existsSync } from "node:fs";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { CLI } from "../support/cli.ts";
import { serveFolder } from "../support/file-server.ts";
import { initialised } from "../support/workspace.ts";

test("a reader that stops early is no failure", async () => {
  const ws = await initialised();
  const { child, done } = ws.start(["status"]);
  child.stdout?.destroy();
  expect(await done).toMatchObject({ code: 0, stderr: "" });
});

test.skipIf(!existsSync("/dev/full"))("a result that cannot be written is a failure", async () => {
  const ws = await initialised();
  const outcome = await ws.spawn(["sh", "-c", '"$0" status >/dev/full', CLI]).done;
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error: cannot write the result.*\n$/) });
});

test("Ctrl-C during a download ends by that signal, and leaves no partial file", async () => {
  const ws = await initialised();
  await ws.ok(["sign", ws.write("app.tgz", Buffer.alloc(1 << 20))]);
  const metadata = await serveFolder(ws.path("repository"));
  const stalling = createServer((_, response) => response.write(Buffer.alloc(1 << 19))).listen(0, "127.0.0.1");
  await once(stalling, "listening");
  onTestFinished(() => metadata.close());
  onTestFinished(() => void stalling.close());
  const urls = ["--store", metadata.url, "--targets-url", `http://127.0.0.1:${stalling.address().port}`];

  const { child, done } = ws.start(["get", "app.tgz", "--out", "downloads", ...urls]);
  await expect.poll(() => Object.keys(ws.tree("downloads")), { timeout: 60_000 }).toHaveLength(1);
  child.kill("SIGINT");

  expect(await done).toMatchObject({ signal: "SIGINT", stderr: expect.stringMatching(/^Interrupted.*\n$/) });
  expect(ws.tree("downloads")).toEqual({});
});

test("a secret in the environment reaches its setting", async () => {
  const ws = await initialised();
  const sent = new Set();
  const server = await serveFolder(ws.path("repository"), {
    intercept: (_path, _response, request) => void sent.add(request.headers.authorization),
  });
  onTestFinished(() => server.close());
  await ws.ok(["list", "--store", server.url], { env: { TUFSEAL_HTTP_TOKEN: "a-private-token" } });
  expect([...sent]).toEqual(["Bearer a-private-token"]);
});
