import { randomUUID } from "node:crypto";
import { tmpdir } from "node:os";
import { basename, dirname, join, sep } from "node:path";
import { addPath } from "@actions/core";
import { type Host, run, type SyncResult, TufsealError } from "../core/index.ts";
import type { Step } from "./read-inputs.ts";

export async function sync({ settings, input }: Step & { command: "sync" }, host: Partial<Host>): Promise<SyncResult> {
  const { add_to_path, ...fields } = input;
  if (fields.check && !fields.dir)
    throw new TufsealError("usage", "with.check needs the folder to check: give with.dir");
  const { dir = join(process.env.RUNNER_TEMP || tmpdir(), `tufseal-${randomUUID()}`) } = fields;
  const result = await run("sync", { ...settings, ...fields, dir }, host);
  if (add_to_path && result.problems.length === 0) for (const folder of programFolders(result)) addPath(folder);
  return result;
}

/** Those nearest the top, and a `bin` just below them. Scripts deep in a library must not shadow the job's own tools. */
function programFolders({ programs, path }: SyncResult): string[] {
  const folders = [...new Set(programs.map((program) => dirname(program)))];
  if (folders.length === 0) {
    const fix =
      "unpack its archives with `unpack: true`, or ask its publisher to make the files executable before signing";
    throw new TufsealError("refused", `${path} holds no program to put on the PATH: ${fix}`);
  }
  const depthOf = (folder: string) => folder.split(sep).length;
  const least = Math.min(...folders.map(depthOf));
  return folders.filter((folder) => depthOf(folder) <= least + Number(basename(folder) === "bin"));
}
