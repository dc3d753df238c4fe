import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { type GetResult, readTextFile, run, TufsealError } from "../core/index.ts";
import { digestOfFile, OWN_FOLDER } from "./release-files.ts";
import { log, type Request, type Step } from "./script.ts";

/** Verifies again what a `get` wrote. A worker's cache can stand in for a `get`, and never for a `put`. */
export async function verifyFetched(input: string, { source, host }: Request, inputs: string): Promise<Step> {
  if (source.watch !== "releases") {
    throw new TufsealError(
      "usage",
      "params.verify works only on the resource that fetched the release, with `watch: releases`",
    );
  }
  const folder = resolve(inputs, input);
  const own = (name: string) => join(folder, OWN_FOLDER, name);
  if (!existsSync(own("release"))) {
    throw new TufsealError("not-found", `params.verify must name a get of a release, which ${input} is not`);
  }
  const read = (name: string) => readTextFile(own(name), "params.verify");
  const version = { release: await read("release"), digest: await read("digest") };
  const { settings, paths, role } = source;
  const how = { skip_download: true, strip_prefix: true };
  const { files } = await run(
    "get",
    { ...settings, paths, role, ...version, ...how },
    { ...host, inherited: Object.keys(how) },
  );

  let checked = 0;
  for (const file of files) {
    // The get may have left the file out, and then may have put one of its own under that name.
    const path = join(folder, file.name);
    if (!existsSync(path) || (await isOwnCopy(path, own(file.name)))) continue;
    await requireSigned(path, file);
    checked++;
  }
  log(`${version.release} is still published, and the ${checked} fetched of its ${files.length} files are as signed.`);
  return { version, facts: { release: version.release, verified: String(checked) } };
}

async function isOwnCopy(path: string, own: string): Promise<boolean> {
  return existsSync(own) && (await digestOfFile(path)) === (await digestOfFile(own));
}

async function requireSigned(path: string, { name, target }: GetResult["files"][number]): Promise<void> {
  const algorithm = target.hashes.sha256 ? "sha256" : "sha512";
  if ((await digestOfFile(path, algorithm)) === target.hashes[algorithm]) return;
  throw new TufsealError("mismatch", `${JSON.stringify(name)} differs from what was signed: a step has changed it`);
}
