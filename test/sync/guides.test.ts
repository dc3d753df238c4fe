// The guides' examples that are not shell commands. test/docs/examples.test.ts runs those that are.
import { chmodSync, existsSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { blocksOf, pages } from "../docs/pages.ts";
import { shell } from "../docs/reader.ts";
import { python, serveFolder } from "../support/python-tuf.ts";
import { tar } from "./archives.ts";
import { channel, Machine } from "./channel.ts";

const SYSTEMD_ANALYZE = "/usr/bin/systemd-analyze";
const blocks = pages.filter(({ name }) => /keep-up-to-date|update-a-program/.test(name)).flatMap(blocksOf);
const example = (which: string) =>
  blocks.find(({ mark, language }) => mark === `file=${which}` || language === which).code;

async function served() {
  const [publisher, machine] = [await channel(), new Machine()];
  const server = await serveFolder(publisher.ws.path("repository"));
  onTestFinished(server.close);
  machine.write("root.json", publisher.ws.read("root.json"));
  const local = (text: string) =>
    text
      .replace("https://updates.example.com", server.url)
      .replace("/opt/app", machine.path("app"))
      .replace("/etc/app/", `${machine.dir}/`)
      .replace("/usr/local/bin", `${machine.home}/bin`);
  return { ...publisher, machine, local, run: shell(machine).run };
}

test("the init container installs what the pod starts, and the timer's service updates it", async () => {
  const { ship, machine, local, run } = await served();
  const build = (text: string) => ({
    [`app_${process.platform}_${process.arch}.tgz`]: tar([
      { path: "bin/app", text: `#!/bin/sh\necho ${text}`, mode: 0o755 },
    ]),
  });
  const { initContainers, containers } = parse(example("pod.yaml")).spec;
  const start = async ([{ command, args = [] }]) => machine.spawn([...command, ...args].map(local)).done;
  await ship("v1", build("one"));
  for (const _restart of [1, 2]) expect(await start(initContainers)).toMatchObject({ code: 0, stderr: "" });
  expect((await start(containers)).stdout).toBe("one\n");

  await ship("v2", build("two"));
  for (const name of ["systemctl", "sleep"])
    chmodSync(machine.write(`${machine.home}/bin/${name}`, 'echo "$@" >> log'), 0o755);
  expect((await run(local(/^ExecStart=(.*)/m.exec(example("app-sync.service"))[1]))).code).toBe(0);
  expect([(await start(containers)).stdout, machine.read("log")]).toEqual(["two\n", "restart app\n5\nis-active app\n"]);
});

test.skipIf(!existsSync(SYSTEMD_ANALYZE))("systemd accepts the units", async () => {
  const machine = new Machine();
  shell(machine);
  const units = ["app-sync.service", "app-sync.timer"].map((name) =>
    machine.write(name, example(name).replace("/usr/local/bin", `${machine.home}/bin`)),
  );
  const { code, stderr } = await machine.spawn([SYSTEMD_ANALYZE, "verify", ...units]).done;
  expect([code, stderr]).toEqual([0, expect.not.stringContaining("app-sync")]);
});

test.skipIf(!python)("the python-tuf example follows a channel through a roll-back and a revocation", async () => {
  const { ws, ship, promote, machine, local } = await served();
  const update = async () => {
    const { stdout, stderr } = await machine.spawn([python, "-c", local(example("python"))]).done;
    return [(stdout + stderr).trim(), machine.read("tool")];
  };
  await ship("v1", { tool: "one" });
  expect(await update()).toEqual(["Updated to v1", "one"]);
  await ship("v2", { tool: "two" });
  expect([await update(), await update()]).toEqual([
    ["Updated to v2", "two"],
    ["", "two"],
  ]);
  await promote("v1", { roll_back: true });
  expect(await update()).toEqual(["Updated to v1", "one"]);
  await ws.job("revoke", { release: "v1" });
  expect(await update()).toEqual([expect.stringContaining("may have been revoked"), "one"]);
});
