import { readdirSync, statSync } from "node:fs";
import { run } from "../../core/index.ts";
import type { Workspace } from "../../test/support/cli.ts";
import { repository } from "../fixtures.ts";
import { count, duration, megabytes, type Row, times } from "../verdicts.ts";

const DAY = 86_400_000;
const EARLY = 200;
/** One publish is too short to time alone, so each figure is the median of this many. */
const WINDOW = 61;

/** One day's release, and the generated upkeep's refresh and gc, on a simulated clock. Gives the release's seconds. */
async function publishDay(space: Workspace, start: number, day: number): Promise<number> {
  const host = { cwd: space.dir, env: { HOME: space.home }, now: () => new Date(start + day * DAY) };
  for (let file = 0; file < 10; file++) space.write(`dist/file-${file}.tgz`, `${day} ${file}`);
  const began = performance.now();
  await run("sign", { files: ["dist/*"], release: `v${day}`, prefix: "app/{release}", keep: 100 }, host);
  const seconds = (performance.now() - began) / 1000;
  await run("refresh", {}, host);
  await run("gc", {}, host);
  return seconds;
}

const median = (seconds: number[]) => seconds.sort((a, b) => a - b)[seconds.length >> 1] ?? 0;

/** The young and the old repository publish in turns, so that both meet the same machine and the same heap. */
export const years: Row = async ({ small }) => {
  const days = small ? 300 : 3650;
  const start = Date.now();
  const aged = async (age: number) => {
    const one = await repository([{ name: "releases", paths: ["**"] }]);
    for (let day = 1; day <= age - WINDOW; day++) await publishDay(one, start, day);
    return one;
  };
  const [young, space] = [await aged(EARLY), await aged(days)];
  const [early, late]: [number[], number[]] = [[], []];
  for (let left = WINDOW - 1; left >= 0; left--) {
    early.push(await publishDay(young, start, EARLY - left));
    late.push(await publishDay(space, start, days - left));
  }
  const folder = space.path("repository/metadata");
  const bytes = readdirSync(folder).reduce((sum, name) => sum + statSync(`${folder}/${name}`).size, 0);
  const ratio = median(late) / median(early);
  return [
    {
      work: `${count(days)} daily releases of 10 files with \`keep: 100\``,
      timings: [],
      verdicts: [
        { target: "under 20 MB of metadata", measured: megabytes(bytes), met: bytes < 20e6 },
        {
          target: "the last publish at most 1.5 × the 200th",
          measured: `${times(ratio)} (${duration(median(late))})`,
          met: ratio <= 1.5,
        },
      ],
    },
  ];
};
