import assert from "node:assert/strict";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DIST, type Workspace, workspace } from "../../test/support/cli.ts";
import { serveFolder } from "../../test/support/file-server.ts";
import { discard, GIB, KIB, MIB, randomFiles, repository } from "../fixtures.ts";
import { type Contender, type Options, race } from "../measure.ts";
import { tufseal } from "../publishers.ts";
import { atMost, type Result, type Row, underMemory } from "../verdicts.ts";

const sign = (space: Workspace, folder: string, release: string) =>
  space.ok(["sign", folder, "--release", release, "--prefix", "app/{release}"]);

/** Serves a repository whose one release is this folder. `first` is the command line that installs it. */
async function serving(folder: string, measure: (served: Served) => Promise<Result>): Promise<Result> {
  const space = await repository([{ name: "releases", paths: ["**"] }]);
  await sign(space, folder, "v1");
  const server = await serveFolder(space.path("repository"));
  const first = ["sync", "app", `--store=${server.url}`, `--root=${space.path("root.json")}`];
  return measure({ space, first, ...server }).finally(() => server.close().then(() => discard(space)));
}

interface Served {
  space: Workspace;
  first: string[];
  url: string;
  requests: string[];
}

function idle(options: Options): Promise<Result> {
  return serving(randomFiles(16, options.small ? MIB : GIB / 16), async ({ space, first, url, requests }) => {
    const machine = workspace();
    await machine.ok(first);
    requests.length = 0;
    assert.equal((await machine.json(["sync", "app"])).outcome, "unchanged");
    const made = requests.length;
    const check = [process.execPath, join(DIST, "check.cjs")];
    const source = { store: url, trust: { root: space.read("root.json") } };
    const [version] = JSON.parse((await machine.spawn(check, { input: JSON.stringify({ source }) }).done).stdout);
    const contenders = [
      { name: "sync", prepare: () => ({ space: machine, command: tufseal("sync", "app") }) },
      {
        name: "check",
        prepare: () => ({ space: machine, command: check, input: JSON.stringify({ source, version }) }),
      },
    ] as const;
    const [ours, base] = await race(contenders, 41, options).finally(() => discard(machine));
    const verdicts = [{ target: "two requests", measured: String(made), met: made === 2 }, atMost(1.2, ours, base)];
    return {
      work: `\`sync\` with nothing new, ${options.small ? "16 MiB" : "1 GiB"} installed`,
      timings: [ours, base],
      verdicts,
    };
  });
}

function oneOfMany(options: Options): Promise<Result> {
  const folder = randomFiles(1000, 4 * KIB);
  return serving(folder, async ({ space, first, requests }) => {
    writeFileSync(join(folder, "file-7.bin"), "changed");
    await sign(space, folder, "v2");
    const update: Contender = {
      name: "sync",
      async prepare() {
        const machine = workspace();
        await machine.ok([...first, "--release=v1"]);
        requests.length = 0;
        const confirm = () => assert.equal(machine.read("app/current/file-7.bin"), "changed");
        return {
          space: machine,
          command: tufseal("sync", "app", "--latest"),
          confirm,
          cleanUp: () => discard(machine),
        };
      },
    };
    const timings = await race([update], 3, options);
    const files = requests.filter((path) => path.startsWith("targets/"));
    const met = files.length === 1 && files.every((path) => path.endsWith(".file-7.bin"));
    const verdicts = [{ target: "downloads that file alone", measured: `${files.length} downloaded`, met }];
    return { work: "`sync` of a release in which 1 of 1,000 files changed", timings: [...timings], verdicts };
  });
}

function firstSync(options: Options): Promise<Result> {
  const size = options.small ? 64 * MIB : 2 * GIB;
  return serving(randomFiles(1, size), async ({ space, first, url }) => {
    const stored = `${url}/targets/app/v1/${readdirSync(space.path("repository/targets/app/v1"))}`;
    const contender = (name: string, command: string[], file: string): Contender => ({
      name,
      prepare() {
        const machine = workspace();
        const confirm = () => assert.equal(statSync(machine.path(file)).size, size);
        return { space: machine, command, confirm, cleanUp: () => discard(machine) };
      },
    });
    const contenders = [
      contender("sync", tufseal(...first), "app/current/file-0.bin"),
      contender(
        "curl, tee and openssl",
        ["sh", "-c", 'curl -fsS "$0" | tee copy | openssl dgst -sha256', stored],
        "copy",
      ),
    ] as const;
    const [ours, base] = await race(contenders, 3, options);
    const work = `first \`sync\` of ${options.small ? "64 MiB" : "2 GiB"} over loopback`;
    return { work, timings: [ours, base], verdicts: [atMost(1.25, ours, base), underMemory(150, ours)] };
  });
}

export const sync: Row = async (options) => [await idle(options), await oneOfMany(options), await firstSync(options)];
