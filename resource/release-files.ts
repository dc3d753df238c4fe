import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { type GetResult, imageReference, TufsealError, writeWhole } from "../core/index.ts";

/** Where the resource's own files always are, whatever the artifacts are called. */
export const OWN_FOLDER = ".tufseal";

/** What describes a release's files, by file name. */
export async function releaseFiles(files: GetResult["files"]): Promise<Record<string, string>> {
  const sums: string[] = [];
  for (const { target, name, path } of files.filter(({ unpacked }) => !unpacked)) {
    // Another tool may have signed with SHA-512 alone.
    const sha256 = target.hashes.sha256 ?? (path && (await digestOfFile(path)));
    if (sha256) sums.push(checksumLine(sha256, name));
  }
  const references = files.flatMap(({ target }) => imageReference(target) ?? []);
  const targets = files.map(({ target, name }) => ({ ...target, file: name }));
  return {
    SHA256SUMS: sums.join(""),
    "targets.json": `${JSON.stringify(targets, null, 2)}\n`,
    ...(references.length > 0 && { reference: references.join("\n") }),
  };
}

/** Writes each file into the resource's own folder, and at the top too unless an artifact has its name. */
export async function writeBeside(folder: string, files: Record<string, string>, artifacts: string[] = []) {
  const taken = new Set(artifacts.map((name) => name.split("/")[0]));
  if (taken.has(OWN_FOLDER)) {
    const message = `the release has files in ${OWN_FOLDER}, which the resource writes itself: leave them out with params.globs`;
    throw new TufsealError("refused", message);
  }
  await mkdir(join(folder, OWN_FOLDER), { recursive: true });
  for (const [name, content] of Object.entries(files)) {
    writeWhole(join(folder, OWN_FOLDER, name), content);
    if (!taken.has(name)) writeWhole(join(folder, name), content);
  }
}

/** As `sha256sum` writes it, so that a name cannot add a line of its own. */
function checksumLine(sha256: string, name: string): string {
  const escaped = name.replaceAll("\\", "\\\\").replaceAll("\n", "\\n").replaceAll("\r", "\\r");
  return `${escaped === name ? "" : "\\"}${sha256}  ${escaped}\n`;
}

export async function digestOfFile(path: string, algorithm = "sha256"): Promise<string> {
  const hash = createHash(algorithm);
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return hash.digest("hex");
}
