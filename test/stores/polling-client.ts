import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Updater } from "tuf-js";
import { workspace } from "../support/cli.ts";

/**
 * tuf-js, updating again and again with its cache. Each time it must verify the repository, find all that is in
 * `published`, and download whatever else of `started` it finds.
 */
export function startPolling(url: string, root: string, started: Set<string>, published: Set<string>) {
  const cache = workspace();
  cache.write("root.json", root);
  const downloaded = new Set<string>();
  const report = { polls: 0, problems: [] as string[] };
  async function poll() {
    const promised = new Set(published);
    const urls = { metadataBaseUrl: `${url}/metadata`, targetBaseUrl: `${url}/targets` };
    const client = new Updater({ ...urls, metadataDir: cache.dir, config: { fetchRetry: 0, fetchTimeout: 60_000 } });
    await client.refresh();
    for (const name of [...started]) {
      const target = await client.getTargetInfo(name);
      if (!target && (promised.has(name) || downloaded.has(name))) throw new Error(`${name} is missing`);
      if (!target || downloaded.has(name)) continue;
      const content = readFileSync(await client.downloadTarget(target, `${cache.home}/download`), "utf8");
      if (content !== name) throw new Error(`${name} holds ${content}`);
      downloaded.add(name);
    }
  }
  let stopping = false;
  const polling = (async () => {
    for (; !stopping; report.polls++) {
      await poll().catch((error) => report.problems.push(String(error)));
      await sleep(100);
    }
  })();
  return async () => {
    stopping = true;
    await polling;
    return report;
  };
}
