import { expect, test, vi } from "vitest";
import { workspace } from "../support/cli.ts";
import { expectSigns, opened } from "./opened.ts";

// A call that never returns leaves the disk as a kill would: nothing after it runs, not even a `finally`.
const disk = vi.hoisted(() => ({ stepsLeft: Number.POSITIVE_INFINITY, halt: () => {}, hasLinks: true }));

vi.mock("node:fs/promises", async (original) => {
  const fs = await original<typeof import("node:fs/promises")>();
  const mortal =
    (call) =>
    (...args) =>
      disk.stepsLeft-- === 0 ? new Promise(() => disk.halt()) : call(...args);
  const link = (from, to) =>
    disk.hasLinks ? fs.link(from, to) : Promise.reject(Object.assign(new Error(), { code: "EPERM" }));
  return { ...fs, open: mortal(fs.open), link: mortal(link), rename: mortal(fs.rename), rm: mortal(fs.rm) };
});

/** False if the work ended before it came to that step. */
async function killedAt(step: number, work: () => Promise<unknown>) {
  const halted = new Promise((resolve) => (disk.halt = () => resolve(true)));
  disk.stepsLeft = step;
  const killed = await Promise.race([halted, work().then(() => false)]);
  disk.stepsLeft = Number.POSITIVE_INFINITY;
  return killed;
}

test("a rotation killed at any step keeps the old key usable, and the next one succeeds", async () => {
  let step = 0;
  for (let killed: unknown = true; killed; step++) {
    const { dir: cwd } = workspace();
    const keys = () => opened(undefined, { cwd });
    await keys().create("file:a.pem", "ed25519");
    const { key: old } = await keys().newest("file:a.pem");
    killed = await killedAt(step, () => keys().rotate("file:a.pem"));

    const left = await keys().all("file:a.pem");
    expect(left.at(-1)).toMatchObject({ version: 1, key: old });
    expect((await keys().newest("file:a.pub")).key).toEqual(left[0].key);
    await keys().rotate("file:a.pem");
    const versions = await keys().all("file:a.pem");
    expect(versions.slice(1).map(({ key }) => key)).toEqual(left.map(({ key }) => key));
    expect((await keys().all("file:a.pub")).map(({ key }) => key)).toEqual(versions.map(({ key }) => key));
    for (const version of versions) await expectSigns(version);
  }
  expect(step).toBeGreaterThan(15);
});

test("a creation killed at any step is finished by the next", async () => {
  let step = 0;
  for (let killed: unknown = true; killed; step++) {
    const { dir: cwd } = workspace();
    const keys = () => opened(undefined, { cwd });
    killed = await killedAt(step, () => keys().create("file:a.pem", "ed25519"));
    await keys().create("file:a.pem", "ed25519");
    await keys().signs("file:a.pem");
    expect((await keys().newest("file:a.pub")).key).toEqual((await keys().newest("file:a.pem")).key);
  }
  expect(step).toBeGreaterThan(8);
});

test("keys can be kept on a file system that has no links", async ({ onTestFinished }) => {
  disk.hasLinks = false;
  onTestFinished(() => {
    disk.hasLinks = true;
  });
  const keys = opened(undefined, { cwd: workspace().dir });
  await keys.create("file:a.pem", "ed25519");
  await keys.rotate("file:a.pem");
  expect(await keys.all("file:a.pem")).toHaveLength(2);
});
