import { rmSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { resource } from "../support/resource.ts";
import { holding, shipping, signing, watcherSource } from "../support/shipping.ts";
import { Simulator } from "../support/simulator.ts";
import { systemTool } from "../support/tools.ts";
import { initialised, TEAMS } from "../support/workspace.ts";

const chromium = systemTool("chromium");

test("status shows the delegation tree with versions, expiry and signers", async () => {
  const ws = await initialised(TEAMS);
  await ws.ok(["sign", ws.write("f", "f"), "--prefix", "app"]);
  const { stdout } = await ws.ok(["status", "--deep"]);
  expect(stdout).toMatch(/^timestamp +2 +\d{4}-\d\d-\d\d, in 2 days$/m);
  expect(stdout).toMatch(/^timestamp +1 of 1 \(needs 1\) +file:keys\/timestamp\.pem$/m);
  const consumer = await ws.ok(["status", "--no-config", "--store", "repository", "--root", "root.json"]);
  expect(consumer.stdout).toMatch(/^timestamp +1 of 1 \(needs 1\) +[0-9a-f]{12}$/m);
  expect(stdout).toMatch(/^targets +1 .*\n {2}app +2 .* 1 target\n {2}docs +1 /m);
  expect(stdout).toContain("Verified 1 stored artifact.");
});

test("status fits 80 columns, with long names, a rotated root and a waiting change", async () => {
  const long = "file:keys/of-the-team-that-writes-the-documentation.pem";
  const ws = await initialised(
    TEAMS.replace("name: docs", "name: documentation-team").replace("file:keys/docs.pem", long),
  );
  await ws.ok(["rotate", "root", "--yes"]);
  await ws.ok(["sign", ws.write("f", "f"), "--prefix", "app", "--key", "file:keys/app.pem"]);
  const { stdout } = await ws.ok(["status"]);
  expect(stdout).toContain(long);
  expect(stdout).toMatch(/previous root.*Pending:.*signed +file:keys\/app\.pem/s);
  expect(
    stdout
      .split("\n")
      .slice(1)
      .filter((line) => line.length > 80),
  ).toEqual([]);
});

test("the page shows paths as the config has them, and a parked release by name", async () => {
  const ws = await initialised(TEAMS);
  await ws.ok(["sign", ws.write("f", "f"), "--prefix", "app", "--release", "v7", "--key", "file:keys/app.pem"]);
  const { stdout } = await ws.ok(["status", "--html"]);
  expect(stdout).toContain(">app/** (to depth 10)</small>");
  expect(stdout).toContain("<h3>app · v7 ");
});

test("--fail-within shows the result in every form, and then fails", async () => {
  const ws = await initialised();
  const failing = { code: 1, stderr: expect.stringMatching(/^error: .*timestamp.*\n$/) };
  const run = (...flags: string[]) => ws.run(["status", "--fail-within", "7d", ...flags]);

  expect(await run()).toMatchObject({ ...failing, stdout: expect.stringContaining("SIGNED BY") });
  expect(JSON.parse((await run("--json")).stdout).problems).toHaveLength(1);
  expect(await run("--html", "status.html")).toMatchObject(failing);
  expect(ws.read("status.html")).toContain("1 problem");
  await ws.ok(["status", "--fail-within", "1h"]);
});

describe("text from another tool's repository stays text", () => {
  const HOSTILE = "\x1b]0;title\x07\x9b2J\r\nforged line\u202e<img src=x onerror=alert(1)>";

  function hostile() {
    const ws = workspace();
    const repository = new Simulator(ws.path("repository"));
    const role = '<b id="injected">\x9b';
    repository.delegate("targets", role, { paths: ["*", `"${HOSTILE}`] });
    repository.body(role).targets[HOSTILE] = { length: 1, hashes: { sha256: "0".repeat(64) } };
    repository.publish();
    return { ws, flags: ["--store", "repository", "--root", "repository/metadata/1.root.json"] };
  }

  test("on a terminal, where JSON still gives the exact value", async () => {
    const { ws, flags } = hostile();
    for (const command of [["list"], ["list", "--json"], ["status", "--deep"], ["get", HOSTILE]]) {
      const { stdout, stderr } = await ws.run([...command, ...flags]);
      expect(stdout + stderr).toMatch(/\\u009b/);
      expect(stdout + stderr).not.toMatch(/[^\P{Cc}\n]|\u202e|^forged/mu);
    }
    expect((await ws.json(["list", ...flags])).targets[0].name).toBe(HOSTILE);
  });

  test.skipIf(!chromium)("in a browser", async () => {
    const { ws, flags } = hostile();
    const page = ws.write("status.html", (await ws.ok(["status", "--html", ...flags])).stdout);
    const offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"];
    const browser = [
      chromium,
      "--headless",
      "--no-sandbox",
      "--disable-gpu",
      ...offline,
      "--dump-dom",
      `file://${page}`,
    ];
    const { stdout } = await ws.spawn(browser).done;

    expect(stdout).toContain('&lt;b id="injected"&gt;');
    const elements = stdout.replace(/="[^"]*"/g, "").match(/<[a-z]+[^>]*>/g);
    expect(elements.filter((tag) => /^<(b|img|script|link)\b|\s(src|href|on\w+)/.test(tag))).toEqual([]);
  });
});

test("the page lists releases and channels, and its command fetches the newest", async () => {
  const ws = await shipping();
  const awkward = `v2 it's <b>$HOME`;
  await ws.ok(signing(ws, "v1"));
  await ws.ok(["promote", "--release", "v1", "--path", "app/**", "--to", "stable/app"]);
  await ws.ok(["sign", ws.write("tool.tgz", "two"), "--prefix", "app/v2", "--release", awkward]);
  await ws.ok(["rotate", "root", "--yes"]);
  expect(await ws.json(["status", "--html", "page.html"])).toMatchObject({
    releases: [{ release: awkward }, { release: "v1", role: "app", targets: 1 }],
    channels: [{ channel: "stable/app/", release: "v1", role: "stable" }],
  });
  const page = ws.read("page.html");
  expect(page).not.toContain("<b>");
  const command = /<code>tufseal (get .*?)<\/code>/
    .exec(page)[1]
    .replace(/<\/?span>/g, "")
    .replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
  const consumer = workspace();
  const words = (await consumer.spawn(["sh", "-c", `printf '%s\\n' ${command}`]).done).stdout.trim().split("\n");
  await consumer.ok(words);
  expect(consumer.read("download/app/v2/tool.tgz")).toBe("two");
});

test("pending warns of a role that does not exist, unless a waiting change makes it", async () => {
  const ws = await initialised(TEAMS);
  const warnings = async (role: string) => (await ws.ok(["pending", "--role", role])).stderr;
  expect(await warnings("web")).toMatch(/^warning: there is no role "web".*\n$/);
  for (const role of ["root", "targets", "app"]) expect(await warnings(role)).toBe("");
  const watcher = resource(ws, watcherSource(ws, { watch: "pending", role: "web" }));
  expect(await watcher.check()).toEqual([]);

  await ws.ok(["key", "generate", "file:keys/web.pem"]);
  ws.write("tufseal.yml", `${TEAMS}  - { name: web, keys: [file:keys/web.pem], paths: ["web/**"] }\n`);
  rmSync(ws.path("keys/snapshot.pem"));
  expect((await ws.json(["apply", "--yes"])).outcome).toBe("parked");
  expect(await warnings("web")).toBe("");
});

test("the page does not say that all is well above a stale change", async () => {
  const ws = await shipping();
  await ws.ok([...signing(ws, "v1", ["a"], "dual"), ...holding("first")]);
  expect((await ws.ok(["status", "--html"])).stdout).toContain("No problems");
  await ws.ok(["rotate", "dual", "--yes"]);
  const { stdout } = await ws.ok(["status", "--html"]);
  expect(stdout).toContain('class="state stale"');
  expect(stdout).toContain("1 pending change can no longer be published");
  expect(stdout).not.toContain("No problems");
});
