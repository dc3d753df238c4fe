import { createHash } from "node:crypto";
import { cpSync } from "node:fs";
import { expect, test } from "vitest";
import { newKey } from "../support/simulator.ts";
import { simulate } from "../support/simulator-client.ts";
import { key, site, team } from "../support/site.ts";

const sha256 = (text: string) => createHash("sha256").update(text).digest("hex");

test("the project's root.json moves when root's keys change, and only then", async () => {
  const ws = await site([team("app")]);
  const stored = (version: number) => ws.read(`repository/metadata/${version}.root.json`);
  expect((await ws.job("rotate", { role: "timestamp", yes: true })).pin).toBeUndefined();
  expect([ws.read("root.json"), (await ws.job("status", {})).rootSha256]).toEqual([stored(1), sha256(stored(1))]);

  const { stdout } = await ws.ok(["rotate", "root", "--yes"]);
  expect(stdout).toContain(`Moved root.json from root v1 to v3.\nRoot SHA-256: ${sha256(stored(3))}`);
  expect([ws.read("root.json"), (await ws.job("status", {})).rootSha256]).toEqual([stored(3), sha256(stored(3))]);

  await ws.configure((config) => {
    config.roles.root = { keys: [key("root"), key("second")], threshold: 2 };
  });
  const parked = await ws.job("apply", { yes: true, keys: ["root"] });
  expect([parked.outcome, ws.read("root.json")]).toEqual(["parked", stored(3)]);
  expect((await ws.job("approve", { role: "root", yes: true })).pin).toMatchObject({ from: 3, version: 4 });
  expect(ws.read("root.json")).toBe(stored(4));

  ws.write("root.json", stored(3));
  expect(await ws.job("apply", { yes: true })).toMatchObject({ outcome: "unchanged", pin: { version: 4 } });
});

test("a rotation prints the new pin, and leaves alone a pinned file that is not the project's own", async () => {
  const ws = await site([team("app")]);
  cpSync(ws.path("root.json"), ws.path("theirs.json"));
  for (const root of ["theirs.json", "repository/metadata/1.root.json"]) {
    const before = ws.read(root);
    const { pin } = await ws.json(["rotate", "root", "--yes", "--root", root]);
    expect([pin.file, ws.read(root)]).toEqual([undefined, before]);
    expect(pin.rootSha256).toBe(sha256(ws.read(`repository/metadata/${pin.version}.root.json`)));
  }
});

test("pin moves a consumer's file through verified roots, and the new pin still refuses a rollback", async () => {
  const { repo, ws, flags, call, list } = await simulate();
  repo.rotate("root");
  repo.rotate("root");
  const older = repo.file("timestamp");
  repo.publish();
  expect((await ws.ok(["pin", ...flags])).stdout).toContain("Moved root.json from root v1 to v3.");
  expect(ws.read("root.json")).toBe(repo.file("root").toString());
  repo.put(repo.path("timestamp"), older);
  await expect(list()).rejects.toMatchObject({ code: "rollback" });
  repo.publish();
  expect(await call("pin", {})).toMatchObject({ from: 3, version: 3, file: undefined });
});

test("pin leaves the file alone if a newer root is not signed by the one before", async () => {
  const { repo, ws, call } = await simulate();
  const pinned = ws.read("root.json");
  const intruder = newKey();
  repo.setKeys("root", [intruder]);
  repo.publish("root");
  await expect(call("pin", {})).rejects.toMatchObject({ code: "signature" });
  expect(ws.read("root.json")).toBe(pinned);
});
