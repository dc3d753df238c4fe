import { randomBytes } from "node:crypto";
import { run } from "../../core/index.ts";
import { workspace } from "../../test/support/cli.ts";
import { bareRepository, GIT_TOKEN, serveGit } from "../../test/support/git.ts";
import { fetchedDuring } from "../../test/support/git-traffic.ts";
import { resource } from "../../test/support/resource.ts";
import { startProxy } from "../../test/support/store-proxy.ts";
import { repository } from "../fixtures.ts";
import { count, type Row, times } from "../verdicts.ts";

const FILE_BYTES = 40_000;
const kilobytes = (bytes: number) => `${(bytes / 1000).toFixed(1)} kB`;

/** What an idle `check` and one release fetch from a branch that has this many releases. */
async function traffic(releases: number) {
  const space = await repository([{ name: "releases", paths: ["**"] }]);
  const host = { cwd: space.dir, env: space.env };
  const nextRelease = (number: number) => {
    const files = [space.write("app.tgz", randomBytes(FILE_BYTES))];
    return { files, release: `v1.0.${number}`, prefix: "app/{release}", cache: "none" };
  };
  for (let number = 1; number <= releases; number++) await run("sign", nextRelease(number), host);

  const server = await serveGit(await bareRepository());
  const proxy = await startProxy(server.url);
  try {
    const branch = { store: `git+${proxy.url}/repo.git#gh-pages`, git: { token: GIT_TOKEN } };
    await run("gc", { grace: "0s" }, host);
    await run("clone", { dest: branch.store, dest_git: branch.git }, host);
    const watcher = resource(workspace(), { ...branch, trust: { root: space.read("root.json") } });
    const latest = (await watcher.check()).at(-1);
    return {
      check: await fetchedDuring(proxy, () => watcher.check(latest)),
      sign: await fetchedDuring(proxy, () => run("sign", { ...branch, ...nextRelease(releases + 1) }, host)),
    };
  } finally {
    await Promise.all([proxy.close(), server.close()]);
  }
}

export const gitStore: Row = async ({ small }) => {
  const [few, many] = small ? [3, 30] : [30, 300];
  const [usual, tenfold] = [await traffic(few), await traffic(many)];
  const store = `a git store of ${count(many)} releases of 40 kB`;
  const { check, sign } = tenfold;
  const ratio = sign.bytes / usual.sign.bytes;
  const packs = `in packs, ${kilobytes(sign.packBytes)} and ${kilobytes(usual.sign.packBytes)}`;
  return [
    {
      work: `\`check\` with nothing new, on ${store}`,
      timings: [],
      verdicts: [
        {
          target: "fetches no object",
          measured: `${check.objects} objects, ${kilobytes(check.bytes)}`,
          met: check.objects === 0,
        },
      ],
    },
    {
      work: `sign one file with no cache, on ${store}`,
      timings: [],
      verdicts: [
        {
          target: `fetches at most 3 × the bytes that it does at ${few} releases`,
          measured: `${times(ratio)} (${kilobytes(sign.bytes)} and ${kilobytes(usual.sign.bytes)}; ${packs})`,
          met: ratio <= 3,
        },
      ],
    },
  ];
};
