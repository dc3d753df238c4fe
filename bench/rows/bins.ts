import { readdirSync } from "node:fs";
import type { Workspace } from "../../test/support/cli.ts";
import { copyOf, KIB, manyNames, randomFiles, repository } from "../fixtures.ts";
import { race } from "../measure.ts";
import { publisher, tufseal } from "../publishers.ts";
import { atMost, count, type Row, underMemory, type Verdict } from "../verdicts.ts";
import { watching } from "./watch.ts";

const BINS = 1024;
const ROLE = "packages";
/** Targets in each release that fills the repository: a million at once would outgrow the heap of Node. */
const RELEASE = 250_000;

async function filled(targets: number, bins?: number): Promise<Workspace> {
  const space = await repository([{ name: ROLE, paths: ["**"], bins }]);
  const names = manyNames(Math.min(targets, RELEASE));
  for (let done = 0; done < targets; done += RELEASE)
    await space.ok(["sign", names, `--prefix=r${done}`, "--no-upload", "--follow-links"]);
  return space;
}

export const bins: Row = async (options) => {
  const targets = options.small ? 10_000 : 1_000_000;
  const folder = randomFiles(1, 4 * KIB);
  const [large, small] = [await filled(targets, BINS), await filled(1000, BINS)];
  const adding = (name: string, seed: Workspace) => publisher(name, seed, folder, () => tufseal("sign", folder));
  const [ours, base, unbinned] = await race(
    [
      adding("tufseal", large),
      adding("the same on 1,000 targets", small),
      adding("the same on 1,000 targets in one role", await filled(1000)),
    ],
    7,
    options,
  );
  const verdicts = [atMost(2, ours, base), await onlyItsPath(large, folder), underMemory(200, ours)];
  return [
    {
      work: `add one file to ${count(targets)} targets in ${count(BINS)} bins`,
      timings: [ours, base, unbinned],
      verdicts,
    },
    ...(await watching(large, small, targets, options)),
  ];
};

/** Sees which roles get a new version, then signs again in a copy from which every other bin is missing. */
async function onlyItsPath(seed: Workspace, folder: string): Promise<Verdict> {
  const files = (space: Workspace) => readdirSync(space.path("repository/metadata"));
  const roleOf = (file: string) => file.replace(/^\d+\.|\.json$/g, "");
  const isBin = (file: string) => /^\d+\./.test(file) && !["root", "targets", "snapshot", ROLE].includes(roleOf(file));
  const [whole, before] = [copyOf(seed), new Set(files(seed))];
  await whole.ok(["sign", folder]);
  const written = files(whole).filter((file) => !before.has(file));
  const touched = written.filter(isBin).map(roleOf);
  const { code } = await copyOf(seed, (file) => !isBin(file) || touched.includes(roleOf(file))).run(["sign", folder]);
  return {
    target: "reads and writes only the roles on its path",
    measured: `writes ${touched.length} bin; ${code === 0 ? "needs no other" : "fails without the others"}`,
    met: code === 0 && touched.length === 1 && written.length === 3,
  };
}
