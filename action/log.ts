import { isAbsolute, relative } from "node:path";
import { error, getInput, info, setSecret, warning } from "@actions/core";
import { type EngineEvent, hasCode, messageOf, printable, withFieldNames } from "../core/index.ts";

const lines = (text: string) => text.split("\n").map(printable);

/** The engine's message, with the step's inputs in place of flags. */
export function forWorkflow(message: string): string {
  return withFieldNames(message, getInput("command") || "sign");
}

/** The runner obeys a line that starts with `::`, and `##[` anywhere in a line. */
export function log(text: string): void {
  for (const line of lines(text)) info(line.replace(/^(\s*)::/, "$1\\::").replaceAll("##[", "##\\["));
}

export function warn(text: string): void {
  warning(lines(text).join("\n"), { title: "tufseal" });
}

export function emit(event: EngineEvent): void {
  if (event.type === "secret") setSecret(event.value);
  if (event.type === "info") log(event.message);
  if (event.type === "warning") warn(forWorkflow(event.message));
}

/** Fails the step. A fault in the config is shown on its line. */
export function fail(cause: unknown): void {
  process.exitCode = 1;
  const message = lines(forWorkflow(messageOf(cause))).join("\n");
  const [, path, line, column] = (hasCode(cause, "config") && /^(.+?):(\d+):(\d+): /.exec(message)) || [];
  const file = path && isAbsolute(path) ? relative(process.cwd(), path) : path;
  error(message, { title: "tufseal", ...(file && { file, startLine: Number(line), startColumn: Number(column) }) });
}
