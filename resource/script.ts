import { readSync } from "node:fs";
import { resolve } from "node:path";
import {
  type EngineEvent,
  type Host,
  interruptible,
  messageOf,
  printable,
  TufsealError,
  withFieldNames,
} from "../core/index.ts";
import { readSource, type Source } from "./source.ts";

export type Version = Record<string, string>;

/** What `in` and `out` answer. Facts that are undefined or empty are left out of the web UI. */
export interface Step {
  version: Version;
  facts: Record<string, string | undefined>;
}

export interface Request {
  source: Source;
  version: unknown;
  params: unknown;
  host: Partial<Host>;
}

/** Concourse's protocol: a request on stdin, the answer alone on stdout, and everything else on stderr. */
export function serve(script: (request: Request) => Promise<unknown>): void {
  const answer = (request: Request, signal: AbortSignal) =>
    script({ ...request, host: { ...request.host, signal } }).then((answer) => {
      process.stdout.write(`${JSON.stringify(answer)}\n`);
    }, fail);
  readRequest()
    .then((request) => interruptible(process, (signal) => answer(request, signal)))
    .catch(fail);
}

function fail(error: unknown): void {
  log(`error: ${withFieldNames(messageOf(error))}`);
  process.exitCode = 1;
}

/** For `in` and `out`, which are given a folder. */
export function serveStep(script: (request: Request, folder: string) => Promise<Step>): void {
  serve(async (request) => {
    const folder = process.argv[2];
    if (!folder) throw new TufsealError("usage", "give the step's folder as the first argument");
    const { version, facts } = await script(request, resolve(folder));
    const metadata = Object.entries(facts).flatMap(([name, value]) => (value ? [{ name, value }] : []));
    return { version, metadata };
  });
}

export function log(text: string): void {
  process.stderr.write(`${text.split("\n").map(printable).join("\n")}\n`);
}

function emit(event: EngineEvent): void {
  if (event.type === "info") log(event.message);
  if (event.type === "warning") log(`warning: ${withFieldNames(event.message)}`);
}

async function readRequest(): Promise<Request> {
  const { source, version, params } = parseObject((await readStdin()).toString());
  const host = { env: process.env, emit };
  return { source: readSource(source), version: version ?? undefined, params: params ?? {}, host };
}

/** Starting a stream takes a twentieth of a check, so that is left for a pipe that does not block. */
async function readStdin(): Promise<Buffer> {
  const chunks: Buffer[] = [];
  try {
    for (;;) {
      const chunk = Buffer.allocUnsafe(65_536);
      const count = readSync(0, chunk);
      if (count === 0) break;
      chunks.push(chunk.subarray(0, count));
    }
  } catch {
    for await (const chunk of process.stdin) chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return { ...JSON.parse(text) };
  } catch {
    // The parser's own message quotes the request, which holds secrets.
    throw new TufsealError("usage", 'stdin must be a JSON request, as in {"source": {…}}');
  }
}
