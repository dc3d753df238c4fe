import { CommanderError } from "commander";
import { alreadyPublished, type Host, interruptible, type Publication, TufsealError } from "../core/index.ts";
import { EXIT, ReportedProblems } from "./exit.ts";
import { Output } from "./output.ts";
import { createProgram } from "./program.ts";
import { questions } from "./questions.ts";
import { finishShortWrites } from "./short-writes.ts";

finishShortWrites(process.stdout);
const args = process.argv.slice(2);
const output = new Output(process, process.env);
output.json = args.slice(0, args.includes("--") ? args.indexOf("--") : undefined).includes("--json");

const published: Publication[] = [];

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage;
  if (error instanceof ReportedProblems) for (const problem of error.problems) output.note(`error: ${problem}`);
  else output.failure(error);
  if (process.env.TUFSEAL_DEBUG && error instanceof Error) output.note(error.stack ?? "");
  return error instanceof TufsealError && error.code === "usage" ? EXIT.usage : EXIT.failed;
}

function reportInterruption(): number {
  output.clearProgress();
  if (process.stderr.isTTY) process.stderr.write("\n");
  output.note(published.length > 0 ? "Interrupted." : "Interrupted. It is safe to run the command again.");
  if (process.stdin.isTTY) process.stdin.setRawMode(false);
  return EXIT.failed;
}

async function main(signal: AbortSignal): Promise<void> {
  const host: Host = {
    cwd: process.cwd(),
    env: process.env,
    now: () => new Date(),
    signal,
    emit: (event) => output.event(event),
    published: (publication) => published.push(publication),
    output: (chunks) => output.bytes(chunks),
    ...questions(output),
  };
  await createProgram(args, host, output).parseAsync(args, { from: "user" });
}

// A reader that has seen enough, such as `head`, is no failure. A full disk is.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code === "EPIPE") return;
  output.note(`error: cannot write the result to standard output: ${error.message}`);
  if (published.length > 0) output.note(alreadyPublished(published));
  process.exit(EXIT.failed);
});
process.stderr.on("error", () => {});
process.on("uncaughtException", (error) => process.exit(report(error)));

// Should the event loop ever run dry before the command has ended, that must not look like success.
process.exitCode = EXIT.failed;
void interruptible(process, async (signal) => {
  process.exitCode = await main(signal).then(
    () => EXIT.done,
    (error) => (signal.aborted ? reportInterruption() : report(error)),
  );
});
