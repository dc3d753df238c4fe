// The everyday commands, on whichever system this runs. CI also runs it on Windows and macOS.
import { mkdirSync } from "node:fs";
import { expect, test } from "vitest";
import { initialised, refused } from "../support/workspace.ts";

test("init, sign, rotate, gc, get and verify work here, with names that this file system may not tell apart", async () => {
  const ws = await initialised();
  ws.write("dist/sub/app.tgz", "release");
  await ws.ok([
    "sign",
    "dist",
    ws.write("upper/README", "upper"),
    ws.write("lower/readme", "lower"),
    "--release",
    "v1",
  ]);
  await ws.ok(["sign", "dist/sub/app.tgz", "--prefix", "aux"]);
  await ws.ok(["rotate", "root", "--yes"]);
  await ws.ok(["gc", "--grace", "0s"]);
  await ws.ok(["get", "sub/app.tgz", "--out", "one"]);
  await ws.ok(["verify", "one"]);

  mkdirSync(ws.path("probe"));
  const get = ["get", "--release", "v1", "--out", "all"];
  if (ws.exists("PROBE")) {
    expect((await refused(ws, get)).message).toContain('takes "readme" for "README"');
    expect(ws.tree("all")).toEqual({});
  } else {
    await ws.ok(get);
    expect([ws.read("all/readme"), ws.read("all/README")]).toEqual(["lower", "upper"]);
  }
  expect((await ws.run(["get", "aux/app.tgz"])).code).toBe(process.platform === "win32" ? 1 : 0);
});
