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
  const { hex, length } = await hashFile(file, "sha256", signal);
  return { sha256: hex, length };
}

/** For the rare comparison with a target that another tool listed under this hash alone. */
export async function sha512OfFile(file: string, signal?: AbortSignal): Promise<string> {
  return (await hashFile(file, "sha512", signal)).hex;
}

async function hashFile(file: string, algorithm: string, signal: AbortSignal | undefined) {
  const hash = createHash(algorithm);
  const stream = createReadStream(file, { highWaterMark: 1 << 20, signal });
  try {
    for await (const chunk of stream) hash.update(chunk);
  } catch (error) {
    if (systemCode(error) === "ENOENT") throw new TufsealError("not-found", `the file ${file} does not exist`);
    throw new TufsealError("store", `cannot read ${file}: ${messageOf(error)}`);
  }
  return { hex: hash.digest("hex"), length: stream.bytesRead };
}
