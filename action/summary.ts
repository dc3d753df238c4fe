import { summary } from "@actions/core";
import { formatBytes, messageOf, printable, type Target } from "../core/index.ts";
import { warn } from "./log.ts";

/** In characters: a summary holds 1 MiB, and a character takes up to three bytes. */
const SUMMARY_LIMIT = 100_000;
const TABLE_ROWS = 100;

/** Text from a repository goes only inside a fence that it cannot close. */
export function section(title: string, text: string, limit = SUMMARY_LIMIT): string {
  const shown = text.slice(0, limit).split("\n").map(printable).join("\n").slice(0, limit);
  const note = text.length > limit ? "\n**This is cut short. The step's log has the rest.**\n" : "";
  // Backticks that are indented by four close nothing.
  const body = shown.replace(/^ {0,3}(?=```)/gm, "    ");
  return `### tufseal ${title}\n\n\`\`\`text\n${body}\n\`\`\`\n${note}`;
}

/** HTML without a blank line, inside which Markdown means nothing. */
export function targetTable(targets: Target[]): string {
  if (targets.length === 0) return "";
  const cell = (text: string) =>
    `<td><code>${printable(text).replace(/[&<>"]/g, (c) => `&#${c.charCodeAt(0)};`)}</code></td>`;
  const rows = targets.slice(0, TABLE_ROWS).map(({ name, length, role, hashes }) => {
    return `<tr>${[name.slice(0, 500), formatBytes(length), role, hashes.sha256 ?? ""].map(cell).join("")}</tr>`;
  });
  const more = targets.length > TABLE_ROWS ? `\nAnd ${targets.length - TABLE_ROWS} more.\n` : "";
  const head = "<tr><th>Target</th><th>Size</th><th>Role</th><th>SHA-256</th></tr>";
  return `\n<table>\n${head}\n${rows.join("\n")}\n</table>\n${more}`;
}

export async function writeSummary(markdown: string): Promise<void> {
  if (!process.env.GITHUB_STEP_SUMMARY) return;
  // What was published stays published, so the step does not fail over its summary.
  await summary
    .addRaw(markdown)
    .write()
    .catch((error) => warn(`cannot write the job's summary: ${messageOf(error)}`));
}
