import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { messageOf, systemCode, TufsealError } from "../errors.ts";
import { matchesFile, type Signed } from "./download.ts";

/** Those of the targets that have the file's bytes. */
export async function identify<Target extends Signed>(
  file: string,
  targets: readonly Target[],
  signal?: AbortSignal,
): Promise<Target[]> {
  const { sha256, length } = await digestOfFile(file, signal);
  const matching: Target[] = [];
  for (const target of targets.filter(({ entry }) => entry.length === length)) {
    const { sha256: signed, ...others } = target.entry.hashes;
    if (signed !== undefined && signed !== sha256) continue;
    const isSettled = signed !== undefined && Object.keys(others).length === 0;
    if (isSettled || (await matchesFile(file, target.entry, signal))) matching.push(target);
  }
  return matching;
}

export async function digestOfFile(file: string, signal?: AbortSignal): Promise<{ sha256: string; length: number }> {
  const hash = createHash("sha256");
  const stream = createReadStream(file, { highWaterMark: 1 << 20, signal });
  try {
    for await (const chunk of stream) hash.update(chunk);
  } catch (error) {
    if (systemCode(error) === "ENOENT") throw new TufsealError("not-found", `the file ${file} does not exist`);
    throw new TufsealError("store", `cannot read ${file}: ${messageOf(error)}`);
  }
  return { sha256: hash.digest("hex"), length: stream.bytesRead };
}
