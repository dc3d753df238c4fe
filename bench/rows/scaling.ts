// Each kind of input at a size that is large in real use, and at ten times that.
import { createRequire } from "node:module";
import { join } from "node:path";
import { DIST, type Workspace } from "../../test/support/cli.ts";
import { config, copyOf, discard, KIB, MIB, randomFiles, repository, repositoryOf } from "../fixtures.ts";
import { type Contender, race } from "../measure.ts";
import { tufseal } from "../publishers.ts";
import { count, linear, type Result, type Row } from "../verdicts.ts";
import { generator } from "./generate.ts";

type Prepare = Contender["prepare"];

function running(seed: Workspace, ...args: string[]): Prepare {
  return () => {
    const space = copyOf(seed);
    return { space, command: tufseal(...args), cleanUp: () => discard(space) };
  };
}

/** For set-up that takes many commands, without a process for each. */
function engine(space: Workspace, operation: string, request: object) {
  const { run } = createRequire(import.meta.url)(join(DIST, "index.cjs"));
  return run(operation, request, { cwd: space.dir, env: space.env, emit() {} });
}

const delegations = (size: number) =>
  Array.from({ length: size }, (_, at) => ({ name: `team-${at}`, paths: [`team-${at}/**`] }));
const signing = (seed: Workspace, ...args: string[]) => running(seed, "sign", "--role=targets", ...args);

/** A team with 300 targets, and then this many releases of one file, which wait in `pending/` if `parked`. */
async function withReleases(size: number, parked: boolean): Promise<Workspace> {
  const seed = await repository([{ name: "app", paths: ["app/**"], ...(!parked && { bins: 256 }) }]);
  await engine(seed, "sign", { files: [randomFiles(300, 64)], prefix: "app/first" });
  const [files, keys] = [[randomFiles(1, 64)], parked ? ["file:keys/releases.pem"] : undefined];
  for (let at = 1; at <= size; at++)
    await engine(seed, "sign", { files, keys, release: `v${at}`, prefix: "app/{release}" });
  return seed;
}

const CASES: [string, number, (size: number) => Promise<Prepare>][] = [
  ["`sign`, MiB in one file", 50, async (size) => signing(await repository(), randomFiles(1, size * MIB))],
  [
    "`sign --checksums`, files",
    2000,
    async (size) => {
      const [seed, folder] = [await repository(), randomFiles(size, 64)];
      const lines = Object.entries(seed.tree(folder)).map(([name, sha256]) => `${sha256}  ${name}\n`);
      return signing(seed, folder, "--checksums", seed.write("SHA256SUMS", lines.join("")));
    },
  ],
  ["`sign`, targets in the role", 10_000, async (size) => signing(await repositoryOf(size), randomFiles(1, KIB))],
  ["`list`, targets", 10_000, async (size) => running(await repositoryOf(size), "list")],
  [
    "`apply`, new delegations",
    100,
    async (size) => {
      const seed = await repository([{ name: "first", paths: ["first/"] }]);
      seed.write("tufseal.yml", config(delegations(size)));
      return running(seed, "apply", "--yes");
    },
  ],
  ["`status`, delegations", 100, async (size) => running(await repository(delegations(size)), "status")],
  [
    "`status`, bins",
    320,
    async (size) => running(await repository(delegations(size / 32).map((one) => ({ ...one, bins: 32 }))), "status"),
  ],
  [
    "`list`, YAML aliases in the config",
    500,
    async (size) => {
      const seed = await repository();
      const text = config(delegations(size).map((one) => ({ ...one, keys: "alias" })));
      seed.write(
        "tufseal.yml",
        text.replace('"alias"', '&shared ["file:keys/team.pem"]').replaceAll('"alias"', "*shared"),
      );
      return running(seed, "list");
    },
  ],
  [
    "first `list`, root rotations",
    10,
    async (size) => {
      const seed = await repository();
      const first = seed.write("first-root.json", seed.read("root.json"));
      for (let done = 0; done < size; done++) await engine(seed, "rotate", { role: "root", yes: true });
      return running(seed, "list", "--root", first);
    },
  ],
  ["`pending`, waiting changes", 10, async (size) => running(await withReleases(size, true), "pending")],
  ["`status`, waiting changes", 10, async (size) => running(await withReleases(size, true), "status")],
  [
    "`gc --artifacts`, publishes within the grace period",
    30,
    async (size) => running(await withReleases(size, false), "gc", "--artifacts"),
  ],
  ["`generate`, projects", 200, async (size) => (await generator(size)).prepare],
];

export const scaling: Row = async (options) => {
  const results: Result[] = [];
  for (const [work, fullSize, build] of CASES) {
    const usual = options.small ? fullSize / 10 : fullSize;
    const at = async (size: number) => ({ name: count(size), prepare: await build(size) });
    const timings = await race([await at(usual), await at(10 * usual)], 3, options);
    results.push({
      work: `${work}: ${count(usual)} to ${count(10 * usual)}`,
      timings,
      verdicts: [linear(...timings)],
    });
  }
  return results;
};
