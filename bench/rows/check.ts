import assert from "node:assert/strict";
import { join } from "node:path";
import { DIST, PROJECT, workspace } from "../../test/support/cli.ts";
import { serveFolder } from "../../test/support/file-server.ts";
import { KIB, randomFiles, repository } from "../fixtures.ts";
import { race } from "../measure.ts";
import { atMost, type Row } from "../verdicts.ts";

export const check: Row = async (options) => {
  const space = await repository([{ name: "releases", paths: ["**"] }]);
  for (const release of ["v1", "v2", "v3"])
    await space.ok(["sign", randomFiles(4, 4 * KIB), "--release", release, "--prefix", `app/${release}`]);
  const server = await serveFolder(space.path("repository"));
  try {
    const source = { store: server.url, trust: { root: space.read("root.json") } };
    const [container, script] = [workspace(), join(DIST, "check.cjs")];
    const versionsFor = async (input: string) =>
      JSON.parse((await container.spawn([process.execPath, script], { input }).done).stdout);
    const version = (await versionsFor(JSON.stringify({ source }))).at(-1);
    const input = JSON.stringify({ source, version });
    server.requests.length = 0;
    assert.deepEqual(await versionsFor(input), [{ ...version, release: "v3" }]);
    const requests = server.requests.length;
    const node = (name: string, ...args: string[]) => ({
      name,
      prepare: () => ({ space: container, command: [process.execPath, ...args], input }),
    });
    const contenders = [
      node("check", script),
      node("node -e 0", "-e", "0"),
      node("least check", join(PROJECT, "bench/least-check.cjs")),
    ] as const;
    const [ours, base, least] = await race(contenders, 41, options);
    const verdicts = [
      { target: "two requests", measured: String(requests), met: requests === 2 },
      atMost(1.75, ours, least),
    ];
    return [{ work: "`check` with nothing new", timings: [ours, base, least], verdicts }];
  } finally {
    await server.close();
  }
};
