import { chmodSync, lstatSync, readdirSync, statSync, symlinkSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { CLI } from "../support/cli.ts";
import { type Site, site, team } from "../support/site.ts";

let ws: Site;

beforeAll(async () => {
  ws = await site([team("app")]);
  await ws.job("sign", { files: [ws.write("app.bin", "x".repeat(20_000))], prefix: "app" });
});

/** Runs the command where no file can grow past `blocks` of 512 bytes, with its standard output added to `out`. */
function withRoom(blocks: number, args: string[]) {
  const command = [process.execPath, CLI, ...args, "--cache", "none"];
  return ws.spawn(["sh", "-c", `ulimit -f ${blocks}; exec "$@" >> out`, "sh", ...command]).done;
}

test.each(["get app/app.bin --out -", "list --json", "status --html", "list --help"])(
  "%s fails when only part of its output fits",
  async (command) => {
    ws.write("out", "-".repeat(100 * 512 - 100));
    const { code, stderr } = await withRoom(100, command.split(" "));
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/^error: cannot write the result to standard output.*\n$/),
    ]);
  },
);

test("a page that does not fit leaves the old one, and one that does keeps the old one's link and mode", async () => {
  ws.write("out", "");
  const old = "<!doctype html><title>Repository status</title>";
  chmodSync(ws.write("site/real.html", old), 0o640);
  symlinkSync("real.html", ws.path("site/index.html"));
  const status = ["status", "--html", "site/index.html"];
  expect(await withRoom(2, status)).toMatchObject({ code: 1, stderr: expect.stringContaining("site/index.html") });
  expect([readdirSync(ws.path("site")), ws.read("site/real.html")]).toEqual([["index.html", "real.html"], old]);

  await ws.ok(status);
  expect(ws.read("site/real.html")).toMatch(/<\/html>\n$/);
  expect(lstatSync(ws.path("site/index.html")).isSymbolicLink()).toBe(true);
  expect(statSync(ws.path("site/real.html")).mode & 0o777).toBe(0o640);
});
