import { expect, test } from "vitest";
import { hashOf } from "../support/simulator.ts";
import { simulate } from "../support/simulator-client.ts";

async function client() {
  const world = await simulate();
  world.repo.delegate("targets", "Root", { paths: ["*/*"] });
  world.repo.addTarget("Root", "d/a", "a");
  world.repo.addTarget("targets", "b", "b");
  world.repo.publish();
  const { url } = world.server;
  const command = (...args) =>
    world.ws.run(["client", "--metadata-dir", "trusted", "--metadata-url", `${url}/metadata`, ...args]);
  const download = (...names) =>
    command(
      ...names.flatMap((name) => ["--target-name", name]),
      "--target-base-url",
      `${url}/targets`,
      "--target-dir",
      "out",
      "download",
    );
  return { ...world, command, download };
}

test("init makes no request, and refresh keeps each top-level role byte for byte", async () => {
  const { command, requests, repo, ws } = await client();
  expect(await command("refresh")).toMatchObject({ code: 1, stderr: expect.stringMatching(/client init/) });
  expect(await command("init", "root.json")).toMatchObject({ code: 0 });
  expect(requests()).toEqual([]);
  expect(await command("refresh")).toMatchObject({ code: 0 });
  expect(requests()).toEqual([
    "metadata/2.root.json",
    ...["timestamp", "snapshot", "targets"].map((role) => repo.path(role)),
  ]);
  const roles = ["root", "snapshot", "targets", "timestamp"];
  expect(ws.tree("trusted")).toEqual(
    Object.fromEntries(roles.map((role) => [`${role}.json`, hashOf(repo.file(role))])),
  );
});

test("download goes in order, and stops at the first target that fails", async () => {
  const { command, download, ws } = await client();
  await command("init", "root.json");
  expect(await download("d/a", "absent", "b")).toMatchObject({ code: 1, stderr: expect.stringMatching(/absent/) });
  expect(ws.tree("out")).toEqual({ "d/a": hashOf("a") });
  expect(await command("download")).toMatchObject({ code: 2, stderr: expect.stringMatching(/--target-name/) });
});

test("a role named Root cannot replace the trusted root where file names ignore case", async () => {
  const { command, download, ws } = await client();
  await command("init", "root.json");
  await download("d/a");
  expect(new Set(Object.keys(ws.tree("trusted")).map((name) => name.toLowerCase())).size).toBe(5);
});
