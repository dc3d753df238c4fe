import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { DIST, workspace } from "../support/cli.ts";

/** A copy of the built command, with one text changed, at the same length, in the files that are named. */
function installed(...changed: string[]) {
  const ws = workspace();
  for (const name of ["cli.cjs", "cli.bundle.cjs", "cli.v8cache"]) cpSync(`${DIST}/${name}`, ws.path(name));
  for (const name of changed) {
    const text = readFileSync(ws.path(name), "latin1");
    writeFileSync(ws.path(name), text.replace('"Show the version."', '"Tell the version."'), "latin1");
  }
  return { ws, help: async () => (await ws.spawn([process.execPath, "cli.cjs", "--help"]).done).stdout };
}

test("the command starts from its compiled code", async () => {
  // Both copies of the source agree, so only the compiled code still holds the old text.
  expect(await installed("cli.bundle.cjs", "cli.v8cache").help()).toContain("Show the version.");
});

test("code that was compiled from another bundle is not run", async () => {
  expect(await installed("cli.bundle.cjs").help()).toContain("Tell the version.");
});

test("the command runs with its compiled code cut short, or missing", async () => {
  const { ws, help } = installed();
  writeFileSync(ws.path("cli.v8cache"), readFileSync(ws.path("cli.v8cache")).subarray(0, -1000));
  expect(await help()).toContain("Show the version.");
  rmSync(ws.path("cli.v8cache"));
  expect(await help()).toContain("Show the version.");
});

test("the command carries only the parts of zod that it uses", () => {
  // Any use of `z` as a value, such as destructuring it, brings in every locale and slows each start.
  expect(readFileSync(`${DIST}/cli.bundle.cjs`, "utf8").includes("zod/v4/locales/ru.js")).toBe(false);
});
