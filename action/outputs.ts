import { randomUUID } from "node:crypto";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { imageReference, type Result, type Summary, writeNamedFile } from "../core/index.ts";
import type { Command } from "./inputs.ts";

export const OUTPUTS = {
  outcome:
    "After a write: `published`, `parked` or `unchanged`. After a dry run: `planned`. After `sync`: `changed` or `unchanged`.",
  path: "After `sync`: the folder that holds the release.",
  release: "The release that was signed or fetched.",
  digest: "The digest of the release that was fetched.",
  pending: "The digest of the pending change, for `expect`. Empty if there is none.",
  targets: "The names of the targets concerned, as a JSON list.",
  files: "The paths of the downloaded or checked files, one a line.",
  reference: "The images concerned, as `name@sha256:…`, one a line.",
  changed: "After `plan`: `true` if the config differs from the repository, or else `false`.",
  result: "The whole result as JSON, as the CLI's `--json` gives it.",
  result_file: "The path of a file that holds `result`, which for hundreds of files is too large for `env`.",
};

/** The runner empties its temporary folder when the job ends. */
function resultFile(result: Result<Command>): string {
  const file = join(process.env.RUNNER_TEMP || tmpdir(), `tufseal-result-${randomUUID()}.json`);
  writeNamedFile(file, `${JSON.stringify(result)}\n`);
  return file;
}

export function outputsOf(result: Result<Command>, summary: Summary): Partial<Record<keyof typeof OUTPUTS, string>> {
  const { write, release, targets = [], revoked, files, reference, changes, blockers } = summary;
  const references = targets.flatMap((target) => imageReference(target) ?? []);
  return {
    ...(write && { outcome: write.dryRun ? "planned" : write.outcome, pending: write.pending.at(-1)?.digest ?? "" }),
    ...summary.synced,
    ...release,
    ...(files && { files: files.join("\n") }),
    ...(blockers && { changed: String(Boolean(changes?.length)) }),
    targets: JSON.stringify(revoked ?? targets.map(({ name }) => name)),
    reference: reference || [...new Set(references)].join("\n"),
    result: JSON.stringify(result),
    result_file: resultFile(result),
  };
}
