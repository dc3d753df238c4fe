import { mkdtempSync, rmSync } from "node:fs";
import { loadavg, tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { python } from "../test/support/python-tuf.ts";
import { note } from "./measure.ts";
import { report } from "./report.ts";
import type { Result, Row } from "./verdicts.ts";

// A row is loaded when it runs, since loading it installs its peers.
const ROWS: Record<string, () => Promise<Row>> = {
  "big-file": async () => (await import("./rows/sign.ts")).bigFile,
  "several-files": async () => (await import("./rows/sign.ts")).severalFiles,
  "small-files": async () => (await import("./rows/sign.ts")).smallFiles,
  "large-role": async () => (await import("./rows/sign.ts")).largeRole,
  years: async () => (await import("./rows/years.ts")).years,
  keep: async () => (await import("./rows/keep.ts")).keep,
  bins: async () => (await import("./rows/bins.ts")).bins,
  latency: async () => (await import("./rows/latency.ts")).latency,
  check: async () => (await import("./rows/check.ts")).check,
  get: async () => (await import("./rows/get.ts")).coldGet,
  sync: async () => (await import("./rows/sync.ts")).sync,
  git: async () => (await import("./rows/git.ts")).gitStore,
  registry: async () => (await import("./rows/registry.ts")).idleRefresh,
  log: async () => (await import("./rows/log.ts")).log,
  generate: async () => (await import("./rows/generate.ts")).generate,
  scaling: async () => (await import("./rows/scaling.ts")).scaling,
};

function stop(problem: string): never {
  note(
    `${problem}\n\nnpm run bench -- [--small] [--rounds N] [--timeout SECONDS] [ROW…]\nRows: ${Object.keys(ROWS).join(" ")}`,
  );
  process.exit(2);
}

function readArguments() {
  try {
    const options = { small: { type: "boolean" }, rounds: { type: "string" }, timeout: { type: "string" } } as const;
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    return stop((error as Error).message);
  }
}

function positive(text: string | undefined): number | undefined {
  if (text !== undefined && !/^[1-9]\d*$/.test(text)) stop(`${text} is not a positive whole number`);
  return text === undefined ? undefined : Number(text);
}

const { values, positionals } = readArguments();
const options = {
  small: values.small ?? false,
  rounds: positive(values.rounds),
  timeoutSeconds: positive(values.timeout) ?? 20,
};
for (const name of positionals) if (!Object.hasOwn(ROWS, name)) stop(`There is no row named ${name}`);
if (!python) stop("The benchmark needs Python 3, which times the commands");

const [load = 0] = loadavg();
const scratch = mkdtempSync(join(tmpdir(), "tufseal-bench-"));
process.env.TUFSEAL_TEST_SCRATCH = scratch;
process.on("exit", () => rmSync(scratch, { recursive: true, force: true })).on("SIGINT", () => process.exit(130));

const results: Result[] = [];
for (const name of positionals.length > 0 ? positionals : Object.keys(ROWS)) {
  const started = Date.now();
  note(`${name}…`);
  try {
    const row = await (ROWS[name] as () => Promise<Row>)();
    results.push(...(await row(options)));
  } catch (error) {
    note((error as Error).stack ?? String(error));
    results.push({
      work: name,
      timings: [],
      verdicts: [{ target: "every target", measured: "its set-up failed", met: undefined }],
    });
    process.exitCode = 1;
  }
  note(`${name} took ${Math.round((Date.now() - started) / 1000)} s`);
}
if (results.some(({ timings }) => timings.some(({ outcome }) => outcome === "failed"))) process.exitCode = 1;
console.log(report(results, options, load));
