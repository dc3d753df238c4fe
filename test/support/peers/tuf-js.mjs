// A tuf-js client: reads one request as JSON from its first argument, and prints what it found.
import { join } from "node:path";
import { Updater } from "tuf-js";

async function download(client, name, path) {
  const target = await client.getTargetInfo(name);
  if (!target) return { missing: true };
  await client.downloadTarget(target, path);
  return {};
}

async function run({ cache, metadataUrl, targetsUrl, out, names }) {
  const client = new Updater({
    metadataDir: cache,
    metadataBaseUrl: metadataUrl,
    targetDir: out,
    targetBaseUrl: targetsUrl,
    config: { fetchRetry: 0 },
  });
  await client.refresh();
  const targets = [];
  for (const [index, name] of names.entries()) {
    targets.push(await download(client, name, join(out, String(index))).catch(failure));
  }
  return { targets };
}

const failure = (error) => ({ error: `${error.constructor.name}: ${error.message}` });

console.log(JSON.stringify(await run(JSON.parse(process.argv[2])).catch(failure)));
