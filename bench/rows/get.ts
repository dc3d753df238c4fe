import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT, type Workspace, workspace } from "../../test/support/cli.ts";
import { goTufProgram, python, serveFolder, tuftool } from "../../test/support/peers.ts";
import { discard, KIB, randomFiles, repositoryOf } from "../fixtures.ts";
import { type Contender, race } from "../measure.ts";
import { tufseal } from "../publishers.ts";
import { count, fasterThan, type Row } from "../verdicts.ts";

const CLIENTS = join(PROJECT, "test/support/peers");

export const coldGet: Row = async (options) => {
  const targets = options.small ? 1000 : 100_000;
  const [seed, name] = [await repositoryOf(targets), "file-0.bin"];
  const file = join(randomFiles(1, 4 * KIB), name);
  await seed.ok(["sign", file, "--role", "targets"]);
  const server = await serveFolder(seed.path("repository"));
  const [metadataUrl, targetsUrl] = [`${server.url}/metadata/`, `${server.url}/targets/`];
  const client = (tool: string, saved: string, line: (space: Workspace) => (string | undefined)[]): Contender => ({
    name: tool,
    prepare() {
      const space = workspace();
      space.write("trusted/root.json", seed.read("root.json"));
      const command = line(space) as string[];
      const confirm = () => assert.deepEqual(readFileSync(space.path(saved)), readFileSync(file));
      return command[0] ? { space, command, confirm, cleanUp: () => discard(space) } : undefined;
    },
  });
  const job = (space: Workspace) =>
    JSON.stringify({ metadataUrl, targetsUrl, cache: space.path("trusted"), out: space.dir, names: [name] });
  const root = "--root=trusted/root.json";
  const urls = [`--metadata-url=${metadataUrl}`, `--targets-url=${targetsUrl}`];
  const contenders = [
    client("tufseal", name, () => tufseal("get", name, `--store=${server.url}`, root)),
    client("python-tuf", "0", (space) => [python, join(CLIENTS, "python_tuf.py"), job(space)]),
    client("go-tuf", "0", (space) => [goTufProgram, job(space)]),
    client("tuf-js", "0", (space) => [process.execPath, join(CLIENTS, "tuf-js.mjs"), job(space)]),
    client("tuftool", `out/${name}`, () => [tuftool, "download", root, ...urls, `--target-name=${name}`, "out"]),
  ] as const;
  const [ours, ...peers] = await race(contenders, 3, options).finally(() => server.close());
  const verdicts = [fasterThan("5 × as fast as every peer", 5, ours, peers)];
  return [{ work: `cold \`get\` of one target out of ${count(targets)}`, timings: [ours, ...peers], verdicts }];
};
