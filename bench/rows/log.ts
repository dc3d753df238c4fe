import assert from "node:assert/strict";
import { run } from "../../core/index.ts";
import { workspace } from "../../test/support/cli.ts";
import { serveFolder } from "../../test/support/file-server.ts";
import { padLog } from "../../test/support/rewritten-log.ts";
import { config } from "../fixtures.ts";
import { type Contender, race } from "../measure.ts";
import { tufseal } from "../publishers.ts";
import { atMost, count, type Row, type Verdict } from "../verdicts.ts";

const DAY = 86_400_000;
const FEW = 100;
const MOST_REQUESTS = 30;
const ROUNDS = 9;

/** A log of this size whose entries are each as large as a release of ten files, and all over a day old. */
async function loggedRepository(size: number) {
  const space = workspace();
  space.write(
    "tufseal.yml",
    config([{ name: "app", paths: ["app/**"] }], { history: { key: "file:keys/history.pem" } }),
  );
  const files = Array.from({ length: 10 }, (_, at) => space.write(`dist/file-${at}.tgz`, `${at}`));
  const at = (now?: Date) => ({ cwd: space.dir, env: { HOME: space.home }, now: () => now ?? new Date() });
  let releases = 0;
  const release = (now?: Date) => run("sign", { files, release: `v${++releases}`, prefix: "app/{release}" }, at(now));
  const refresh = (now?: Date) => run("refresh", {}, at(now));
  await run("init", {}, at());
  await release();
  await refresh();
  await padLog(space, size, { keepLists: true });
  await refresh();
  return { space, release, refresh };
}

export const log: Row = async (options) => {
  const many = options.small ? 2000 : 100_000;
  const [small, large] = [await loggedRepository(FEW), await loggedRepository(many)];
  const append = ({ space, release }: typeof small, size: number): Contender => ({
    name: `${count(size)} entries`,
    async prepare() {
      await release();
      const confirm = async () => assert.equal((await space.json(["log", "--last", "1"])).entries[0].index, size);
      return { space, command: tufseal("refresh"), confirm };
    },
  });
  const timings = await race([append(small, FEW), append(large, many)], ROUNDS, options);

  // Yesterday's checkpoint is saved, and today has ten releases, of which the last two are not logged yet.
  const { space, release, refresh } = large;
  space.write("yesterday", space.read("repository/history/checkpoint"));
  const today = new Date(Date.now() + 1.5 * DAY);
  for (let done = 1; done <= 10; done++) {
    await release(today);
    if (done === 8) await refresh(today);
  }
  const server = await serveFolder(space.path("repository"));
  const requests = async (target: string, input: object, entries: number): Promise<Verdict> => {
    server.requests.length = 0;
    const request = {
      store: server.url,
      trust: { root: "root.json" },
      config: false,
      cache: "none",
      ...input,
    } as const;
    const result = await run("log", request, { cwd: space.dir, now: () => today });
    assert.equal(result.entries.length, entries);
    const { length } = server.requests;
    return {
      target: `${target}: at most ${MOST_REQUESTS} requests`,
      measured: `${length}`,
      met: length <= MOST_REQUESTS,
    };
  };
  try {
    const verdicts = [
      await requests("`log --since 1d`", { since: "1d" }, 10),
      await requests("`log --verify` from yesterday's checkpoint", { checkpoint: "yesterday" }, 0),
    ];
    return [
      { work: "`refresh` that appends one entry", timings, verdicts: [atMost(1.5, timings[1], timings[0])] },
      { work: `a log of ${count(many)} entries, over HTTP with no cache`, timings: [], verdicts },
    ];
  } finally {
    await server.close();
  }
};
