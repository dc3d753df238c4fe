import { availableParallelism, cpus, release, totalmem, type } from "node:os";
import type { Options, Timing } from "./measure.ts";
import { duration, megabytes, type Result, times, type Verdict } from "./verdicts.ts";

export function report(results: Result[], { small, timeoutSeconds }: Options, load: number): string {
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const system = `${type()} ${release().split("-")[0]}, Node ${process.versions.node}`;
  const word = ({ met }: Verdict) =>
    small ? "not judged" : met === undefined ? "not measured" : met ? "met" : "**missed**";
  const targets = results.flatMap(({ work, verdicts }) =>
    verdicts.map((verdict, index) => [index ? "" : work, verdict.target, verdict.measured, word(verdict)]),
  );
  const timings = results.flatMap(({ work, timings: all }) =>
    all.map((timing, index) => [index ? "" : work, timing.name, ...figures(timing, all[0])]),
  );
  return [
    `${machine}, ${system}. Load average at the start: ${load.toFixed(1)}. Time-out: ${timeoutSeconds} s.`,
    small ? "The sizes are reduced, so no target is judged." : tally(results),
    table(["work", "target", "measured", "result"], targets),
    table(["work", "command", "median", "ratio", "range", "runs", "until on disk", "CPU", "peak memory"], timings),
  ].join("\n\n");
}

function tally(results: Result[]): string {
  const all = results.flatMap(({ work, verdicts }) => verdicts.map((verdict) => ({ work, ...verdict })));
  const open = all.filter(({ met }) => !met);
  const lines = open.map(({ work, target, measured, met }) => {
    return `- **${met === false ? "Missed" : "Not measured"}:** ${work}, ${target}: ${measured}.`;
  });
  return [`Targets met: ${all.length - open.length} of ${all.length}.`, lines.join("\n")].filter(Boolean).join("\n\n");
}

/** The ratio is to the first command of the same work. */
function figures(timing: Timing, first: Timing | undefined): string[] {
  if (timing.outcome === "timed out") return [`over ${timing.seconds} s`];
  if (timing.outcome !== "finished") return [timing.outcome];
  return [
    duration(timing.seconds),
    first?.outcome === "finished" ? times(timing.seconds / first.seconds) : "",
    `${duration(timing.fastest)} to ${duration(timing.slowest)}`,
    String(timing.rounds),
    timing.flushed === undefined ? "" : duration(timing.flushed),
    duration(timing.cpu),
    megabytes(timing.peak),
  ];
}

function table(head: string[], rows: string[][]): string {
  const line = (cells: string[]) => `| ${head.map((_, index) => cells[index] ?? "").join(" | ")} |`;
  return [line(head), `|${"---|".repeat(head.length)}`, ...rows.map(line)].join("\n");
}
