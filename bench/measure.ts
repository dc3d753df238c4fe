import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import type { Env, Workspace } from "../test/support/cli.ts";
import { python } from "../test/support/python-tuf.ts";

const STOPWATCH = fileURLToPath(new URL("stopwatch.py", import.meta.url));

export interface Options {
  /** Reduced sizes, to try the benchmark itself. */
  small: boolean;
  /** Overrides each row's own number of rounds. */
  rounds?: number;
  timeoutSeconds: number;
}

/** One timed command. Whatever made it ready is not timed. */
export interface Run {
  space: Workspace;
  command: string[];
  env?: Env;
  input?: string;
  /** It writes a store, so the time until that is on the disk is measured too. */
  flush?: boolean;
  /** Throws unless the command did its work. Called after the first round. */
  confirm?(): unknown;
  cleanUp?(): unknown;
}

export interface Contender {
  name: string;
  /** Undefined where the tool is not installed. */
  prepare(): Run | undefined | Promise<Run | undefined>;
}

interface Sample {
  seconds: number;
  flushed?: number;
  cpu: number;
  peak: number;
}

export type Timing = { name: string } & (
  | ({ outcome: "finished"; fastest: number; slowest: number; rounds: number } & Sample)
  | { outcome: "timed out"; seconds: number }
  | { outcome: "failed" | "not installed" }
);

export const note = (text: string) => process.stderr.write(`${text}\n`);

/** Runs each contender once a round, starting with another one each time. One that fails or times out drops out. */
export async function race<const All extends readonly Contender[]>(contenders: All, rounds: number, options: Options) {
  const entries = contenders.map((contender) => ({
    contender,
    samples: [] as Sample[],
    ended: undefined as Timing | undefined,
  }));
  for (let round = 0; round < (options.rounds ?? rounds); round++) {
    const first = round % entries.length;
    for (const entry of [...entries.slice(first), ...entries.slice(0, first)]) {
      if (entry.ended) continue;
      const result = await once(entry.contender, round === 0, options.timeoutSeconds);
      if ("outcome" in result) entry.ended = result;
      else entry.samples.push(result);
    }
  }
  const timings = entries.map(({ contender, samples, ended }) => ended ?? summary(contender.name, samples));
  return timings as { -readonly [At in keyof All]: Timing };
}

async function once({ name, prepare }: Contender, first: boolean, timeout: number): Promise<Sample | Timing> {
  let run: Run | undefined;
  try {
    run = await prepare();
    if (!run) return { name, outcome: "not installed" };
    // So that no command pays for writing out what an earlier one left in the page cache.
    execFileSync("sync");
    const timed = [python as string, "-I", "-S", STOPWATCH, String(timeout), String(run.flush), ...run.command];
    const { stdout, stderr } = await run.space.spawn(timed, { env: run.env, input: run.input }).done;
    const { ok, ...sample } = JSON.parse(stdout || "{}");
    if (sample.seconds >= timeout) return { name, outcome: "timed out", seconds: timeout };
    if (!ok) throw new Error(stderr.slice(-2000));
    if (first) await run.confirm?.();
    return sample;
  } catch (error) {
    note(`${name} failed: ${error}`);
    return { name, outcome: "failed" };
  } finally {
    await run?.cleanUp?.();
  }
}

function summary(name: string, samples: Sample[]): Timing {
  const times = samples.map(({ seconds }) => seconds);
  const flushed = samples.flatMap((sample) => sample.flushed ?? []);
  return {
    name,
    outcome: "finished",
    rounds: samples.length,
    seconds: median(times),
    flushed: flushed.length > 0 ? median(flushed) : undefined,
    fastest: Math.min(...times),
    slowest: Math.max(...times),
    cpu: median(samples.map(({ cpu }) => cpu)),
    peak: Math.max(...samples.map(({ peak }) => peak)),
  };
}

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const [low = Number.NaN, high = low] = sorted.slice(
    Math.floor((sorted.length - 1) / 2),
    Math.floor(sorted.length / 2) + 1,
  );
  return (low + high) / 2;
}
