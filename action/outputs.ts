import { randomUUID } from "node:crypto";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { imageReference, type Result, type Target, writeNamedFile } from "../core/index.ts";
import type { Command } from "./inputs.ts";

export const OUTPUTS = {
  outcome: "After a write: `published`, `parked` or `unchanged`. After a dry run: `planned`.",
  release: "The release that was signed or fetched.",
  digest: "The digest of the release that was fetched.",
  pending: "The digest of the change that waits, for `expect`. Empty if none does.",
  targets: "The names of the targets concerned, as a JSON list.",
  files: "The paths of the downloaded or checked files, one a line.",
  reference: "The images concerned, as `name@sha256:…`, one a line.",
  changed: "After `plan`: `true` if the config differs from the repository, or else `false`.",
  result: "The whole result as JSON, as the CLI's `--json` gives it.",
  result_file: "The path of a file that holds `result`, which for hundreds of files is too large for `env`.",
};

export function targetsOf(result: Result<Command>): Target[] {
  if ("targets" in result) return result.targets;
  if ("files" in result && result.files) return result.files.map(({ target }) => target);
  return "target" in result ? [result.target] : [];
}

/** The runner empties its temporary folder when the job ends. */
function resultFile(result: Result<Command>): string {
  const file = join(process.env.RUNNER_TEMP || tmpdir(), `tufseal-result-${randomUUID()}.json`);
  writeNamedFile(file, `${JSON.stringify(result)}\n`);
  return file;
}

export function outputsOf(result: Result<Command>): Partial<Record<keyof typeof OUTPUTS, string>> {
  const targets = targetsOf(result);
  const references = targets.flatMap((target) => imageReference(target) ?? []);
  return {
    ...("outcome" in result && {
      outcome: "dryRun" in result ? "planned" : result.outcome,
      pending: result.pending.at(-1)?.digest ?? "",
    }),
    ...("release" in result && (typeof result.release === "string" ? { release: result.release } : result.release)),
    ...("files" in result && { files: result.files?.flatMap(({ path }) => path ?? []).join("\n") }),
    ...("blockers" in result && { changed: String(result.changes.length > 0) }),
    targets: JSON.stringify("revoked" in result ? result.revoked : targets.map(({ name }) => name)),
    reference: ("reference" in result && result.reference) || [...new Set(references)].join("\n"),
    result: JSON.stringify(result),
    result_file: resultFile(result),
  };
}
