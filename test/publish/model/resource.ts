// The Concourse resource follows the rule for the latest release, so a hotfix or a pre-release starts no deployment.
import assert from "node:assert";
import { readFileSync } from "node:fs";
import { put } from "../../../resource/put.ts";
import { readSource } from "../../../resource/source.ts";
import { listVersions } from "../../../resource/versions.ts";
import { keysOf, ONLINE } from "./layout.ts";
import type { Job, Play } from "./play.ts";
import { PATHS } from "./projects.ts";
import { replacing } from "./speed.ts";
import { AS_CONSUMER } from "./world.ts";

/** Runs a version's job again as a `put`. The readers' own latest is judged after every job. */
export async function checkResource({ world, judge }: Play, { request, roles }: Job): Promise<void> {
  const { result } = await world.run("releases", { ...AS_CONSUMER, paths: PATHS.app, latest: true });
  const latest = result?.releases[0]?.release;
  if (!latest) return;
  const trust = { root: readFileSync(world.path("root.json"), "utf8") };
  const source = readSource({ store: world.store, trust, paths: PATHS.app, cache: "none" });
  const params = { ...request, keys: keysOf([...roles, ...ONLINE], false) };
  const step = { source, version: undefined, params, host: world.host };
  const restoreLog = replacing(process.stderr, { write: () => true });
  world.disk.written = [];
  try {
    const versions = { check: (await listVersions(step)).at(-1), put: (await put(step, world.folder)).version };
    for (const [door, version] of Object.entries(versions))
      assert(version?.release === latest, `the resource misses the latest: ${door} gives ${version?.release}`);
  } finally {
    restoreLog();
  }
  await judge.check({}, world.disk.written);
}
