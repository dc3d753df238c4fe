import { execFileSync } from "node:child_process";
import { lstatSync, readdirSync, utimesSync } from "node:fs";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { PROJECT } from "../support/cli.ts";
import { channel, Machine, version } from "./channel.ts";

let publisher: Awaited<ReturnType<typeof channel>>;
const at = (number: number) => ({ ...publisher.first, paths: "app/**", release: `v${number}` });

beforeAll(async () => {
  publisher = await channel();
  for (const number of [1, 2, 3]) await publisher.sign(`v${number}`, version(number));
});

function disturbed(machine: Machine, number: number, fault: object, ...flags: string[]) {
  const { store, trust } = publisher.first;
  const args = ["sync", "app", "--store", store, "--root", trust.root, "--path", "app/**", "--release", `v${number}`];
  const SYNC_FAULT = JSON.stringify({ folder: machine.path("app"), ...fault });
  return machine.run([...args, ...flags], {
    env: { SYNC_FAULT, NODE_OPTIONS: `--require ${PROJECT}/test/sync/fault.cjs` },
  });
}

async function holding(...numbers: number[]) {
  const machine = new Machine();
  for (const number of numbers) await machine.sync(at(number));
  return machine;
}

test.each([
  ["kill", "links", [1, 2]],
  ["kill", "links", []],
  ["kill", "no links", [2]],
  ["full", "links", [2]],
])(
  "after a %s at any step, with %s and releases %j, current is whole and the next run ends the work",
  async (fault, system, held) => {
    const start = new Machine();
    for (const number of held) await disturbed(start, number, { system });
    const [old, seen] = [start.files(), new Set()];
    for (let step = 0; ; step++) {
      const machine = new Machine();
      if (old) execFileSync("cp", ["-a", start.path("app"), machine.dir]);
      const { code, stderr } = await disturbed(machine, 3, { fault, step, system }, "--exec", "echo >> ran");
      if (!stderr.includes("struck")) break;
      // A step that has another way, such as the copy of an unchanged file, takes that.
      if (fault === "full" && code === 0) expect(machine.files()).toEqual(version(3));
      else if (fault === "full")
        expect([code, stderr]).toEqual([1, expect.stringMatching(/^struck\nerror: cannot .*ENOSPC/)]);
      // A folder cannot take another's place in one step. It comes back even while the repository is away.
      if (system === "no links" && !machine.files())
        await machine.sync({ store: "nowhere" }).catch(() => seen.add("gap"));
      expect([old, version(3)]).toContainEqual(machine.files());
      seen.add(machine.files()?.["bin/tool"]);

      await machine.sync({ ...at(3), exec: "echo >> ran" });
      expect([machine.files(), machine.exists("ran")]).toEqual([version(3), true]);
      expect(machine.kept().filter((release) => release !== "v3")).toEqual(old ? ["v2"] : []);
      expect(
        Object.keys(machine.tree("app/.tufseal")).filter((name) => !/^(metadata|releases)\/\w/.test(name)),
      ).toEqual(["sync.json"]);
    }
    expect(seen).toEqual(new Set([old?.["bin/tool"], "tool 3", ...(system === "no links" ? ["gap"] : [])]));
  },
  240_000,
);

test("of several runs at once one switches, and the others wait for it", async () => {
  const machine = await holding(1);
  const runs = await Promise.all([1, 2, 3, 4].map(() => machine.sync({ ...at(2), exec: "echo ran >> log" })));
  expect(runs.map(({ outcome }) => outcome).sort()).toEqual(["changed", "unchanged", "unchanged", "unchanged"]);
  expect([machine.files(), machine.read("log")]).toEqual([version(2), "ran\n"]);
});

test("the lock of a run in another container holds until it has been silent for a while", async () => {
  const machine = await holding(1);
  const lock = machine.write("app/.tufseal/locks/elsewhere-1-0", "");
  const events = [];
  const waiting = machine.sync(at(2), { emit: (event) => events.push(event) });
  await vi.waitUntil(() => events.length > 0, 20_000);
  expect([events[0].message, machine.files()]).toEqual([
    expect.stringContaining("Waiting for another sync"),
    version(1),
  ]);
  utimesSync(lock, new Date(0), new Date(Date.now() - 30_000));
  expect((await waiting).outcome).toBe("changed");
});

test.each(["no links", "junctions"])(
  "with %s and a running program, it switches, and switches back",
  async (system) => {
    const [machine, fault] = [new Machine(), { system, locked: "releases/v1-" }];
    for (const number of [1, 2]) await disturbed(machine, number, fault);
    expect((await disturbed(machine, 3, fault, "--exec", "false")).stderr).toContain('is release "v2" again');
    expect(machine.files()).toEqual(version(2));
    expect(await disturbed(machine, 3, fault)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("cannot remove"),
    });
    expect([machine.files(), lstatSync(machine.path("app/current")).isDirectory()]).toEqual([
      version(3),
      system === "no links",
    ]);
    expect((await machine.sync()).outcome).toBe("unchanged");
    expect(machine.kept()).not.toContain("v1");
  },
);

describe("the command", () => {
  test("runs after a switch alone, sees the new release, and leaves standard output to the result", async () => {
    const machine = await holding(1);
    const exec = 'echo "$TUFSEAL_PREVIOUS_RELEASE $TUFSEAL_RELEASE $(cat "$TUFSEAL_CURRENT/bin/tool")"';
    const { stdout, stderr } = await machine.ok(["sync", "app", "--release", "v2", "--exec", exec, "--json"]);
    expect([JSON.parse(stdout).outcome, stderr]).toEqual(["changed", "v1 v2 tool 2\n"]);
    expect((await machine.sync({ exec: "false" })).outcome).toBe("unchanged");
  });

  test("takes the switch back if it fails, and the next try downloads nothing", async () => {
    const machine = await holding(1, 2);
    await expect(machine.sync({ ...at(3), exec: "exit 7" })).rejects.toThrow(/exited with 7.*is release "v2" again/);
    expect([machine.files(), machine.kept()]).toEqual([version(2), ["v1", "v2", "v3"]]);
    expect(await machine.sync({ exec: "true" })).toMatchObject({ outcome: "changed", previous: "v2", downloaded: [] });
  });

  test("takes a first install away if it fails, but never goes back to altered files", async () => {
    const machine = new Machine();
    await expect(machine.sync({ ...at(1), exec: "false" })).rejects.toThrow("was taken away again");
    expect(readdirSync(machine.path("app"))).not.toContain("current");
    await machine.sync();
    machine.write("app/current/bin/tool", "evil");
    await expect(machine.sync({ exec: "false" })).rejects.toThrow("stays as it was mended");
    expect(machine.files()).toEqual(version(1));
  });

  test("is run again after a kill, and can then still take the switch back", async () => {
    const machine = await holding(1);
    expect((await disturbed(machine, 2, {}, "--exec", "kill -9 $PPID")).signal).toBe("SIGKILL");
    expect([(await machine.sync()).outcome, machine.files()]).toEqual(["unchanged", version(2)]);
    expect(machine.warnings).toEqual([expect.stringContaining("has not succeeded yet")]);
    await expect(machine.sync({ exec: "false" })).rejects.toThrow('is release "v1" again');

    await disturbed(machine, 2, {}, "--exec", "kill -9 $PPID");
    await expect(machine.sync({ ...at(3), exec: "false" })).rejects.toThrow('is release "v1" again');
    expect(machine.files()).toEqual(version(1));
  });

  test("is ended when sync is asked to stop, which takes the switch back", async () => {
    const machine = await holding(1);
    expect((await disturbed(machine, 2, {}, "--exec", "kill $PPID; exec sleep 600")).signal).toBe("SIGTERM");
    expect(machine.files()).toEqual(version(1));
  });
});
