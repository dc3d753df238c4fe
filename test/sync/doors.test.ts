import { beforeAll, expect, test } from "vitest";
import { runAction } from "../support/action.ts";
import { resource } from "../support/resource.ts";
import { tar } from "./archives.ts";
import { channel, Machine } from "./channel.ts";

const script = (path: string) => ({ path: `tool-1.0/${path}`, text: "#!/bin/sh\necho verified", mode: 0o755 });
let publisher: Awaited<ReturnType<typeof channel>>;

beforeAll(async () => {
  publisher = await channel();
  await publisher.ship("v1", {
    [`tool-${process.platform}-${process.arch}.tar.gz`]: tar(["bin/tool", "setup", "lib/scripts/git"].map(script)),
    "tool_plan9_386.tar.gz": tar([script("release")]),
  });
});

async function step(machine: Machine, more: object) {
  const { store, trust, paths } = publisher.first;
  const inputs = { command: "sync", store, trust: `root: ${trust.root}`, paths, platform: "auto", add_to_path: true };
  const outcome = await runAction(machine, { ...inputs, ...more }, { env: { GITHUB_PATH: machine.write("path", "") } });
  return { ...outcome, folders: machine.read("path").split("\n").filter(Boolean) };
}

test("one step of the Action installs a tool, and puts it on the job's PATH", async () => {
  const machine = new Machine();
  const { code, outputs, folders } = await step(machine, { unpack: true });
  expect([code, outputs]).toMatchObject([0, { outcome: "changed", release: "v1" }]);
  expect(folders.toSorted()).toEqual([outputs.path, `${outputs.path}/bin`]);
  expect((await machine.spawn(["tool"], { env: { PATH: folders.join(":") } }).done).stdout).toBe("verified\n");
});

test("the step fails if the release has no program for the PATH", async () => {
  const { code, errors, folders } = await step(new Machine(), { dir: "app" });
  expect([code, errors, folders]).toEqual([1, [expect.stringContaining("holds no program")], []]);
});

test("the resource's get picks a platform and unpacks, and its own files leave the archive's alone", async () => {
  const { store, paths } = publisher.first;
  const watcher = resource(new Machine(), { store, paths, trust: { root: publisher.ws.read("root.json") } });
  const { read } = await watcher.get((await watcher.check())[0], { platform: "plan9/386", unpack: true });
  expect([read("release"), read(".tufseal/release"), read("SHA256SUMS")]).toEqual([script("").text, "v1", ""]);
});
