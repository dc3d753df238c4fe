import type { ChildProcessWithoutNullStreams } from "node:child_process";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { endProgram, startProgram } from "../../child-process.ts";
import { messageOf, systemCode, TufsealError } from "../../errors.ts";
import type { Environment } from "../../host.ts";
import { TRACE_TRAFFIC, watchForSilence } from "./silence.ts";

type Input = string | Iterable<Uint8Array | string> | AsyncIterable<Uint8Array | string>;

export interface Exit {
  ok: boolean;
  /** What git said, on one line and without secrets. */
  complaint: string;
}

export type Answer = Exit & { output: string };

/** For the commands that reach a server. */
export interface RemoteOptions {
  /** Where a credential helper or an SSH command finds the files that it names by relative paths. */
  cwd?: string;
  /** How long an HTTP server may stay silent. Other transports have time-outs of their own. */
  silenceMs?: number;
}

export interface Running {
  child: ChildProcessWithoutNullStreams;
  exit: Promise<Exit>;
}

const COMPLAINT_CHARACTERS = 2000;

/** Runs git commands in one repository. */
export class Git {
  constructor(
    private readonly folder: string,
    private readonly env: Environment,
    private readonly secrets: readonly string[],
    readonly signal: AbortSignal | undefined,
    private readonly remote: RemoteOptions = {},
  ) {}

  with(variables: Environment): Git {
    return new Git(this.folder, { ...this.env, ...variables }, this.secrets, this.signal, this.remote);
  }

  async init(): Promise<void> {
    await this.run(["init", "--quiet", "--bare", "--template=", "--object-format=sha1"]);
  }

  start(args: readonly string[]): Running {
    const reachesServer = ["fetch", "push", "ls-remote"].some((command) => args.includes(command));
    const { cwd = this.folder, silenceMs } = reachesServer ? this.remote : {};
    const child = startProgram("git", args, {
      cwd,
      env: silenceMs ? { ...this.env, ...TRACE_TRAFFIC } : this.env,
      stdio: silenceMs ? ["pipe", "pipe", "pipe", "pipe"] : "pipe",
      signal: this.signal,
    });
    let said = "";
    if (silenceMs) {
      const stop = watchForSilence(child.stdio[3] as Readable, silenceMs, () => {
        said += `\nno answer within ${silenceMs / 1000}s`;
        endProgram(child);
      });
      child.on("exit", stop).on("error", stop);
    }
    child.stderr.setEncoding("utf8").on("data", (text: string) => {
      if (said.length < 16 * COMPLAINT_CHARACTERS) said += text;
    });
    const exit = new Promise<Exit>((resolve) => {
      child.on("error", (error) => {
        const missing = systemCode(error) === "ENOENT";
        resolve({ ok: false, complaint: missing ? "git is not on the PATH: install 2.31 or later" : messageOf(error) });
      });
      child.on("close", (code, signal) => {
        resolve({ ok: code === 0, complaint: this.tidy(said) || `git ended with ${signal ?? code}` });
      });
    });
    return { child, exit };
  }

  /** A failure of git is a result. A `TufsealError` from `input` ends the command and is thrown. */
  async attempt(args: readonly string[], input: Input = []): Promise<Answer> {
    const { child, exit } = this.start(args);
    const chunks: Buffer[] = [];
    child.stdout.on("data", (chunk: Buffer) => chunks.push(chunk));
    const failure = await pipeline(typeof input === "string" ? [input] : input, child.stdin).catch((error) => error);
    const result = await exit;
    if (!result.ok) this.signal?.throwIfAborted();
    if (failure instanceof TufsealError) throw failure;
    if (systemCode(failure) && failure.syscall === "read")
      throw new TufsealError("store", `cannot read a file for git: ${messageOf(failure)}`);
    return { ...result, output: Buffer.concat(chunks).toString() };
  }

  async run(args: readonly string[], input?: Input): Promise<string> {
    const result = await this.attempt(args, input);
    if (!result.ok) throw new TufsealError("store", `git ${args[0]} failed in ${this.folder}: ${result.complaint}`);
    return result.output;
  }

  /** A server's words reach logs, so they lose their control characters too. */
  tidy(text: string): string {
    const lines = this.secrets.reduce((rest, secret) => rest.replaceAll(secret, "***"), text).split(/[\r\n]+/);
    return lines
      .map((line) => line.replace(/^(fatal|error): |\p{Cc}/gu, "").trim())
      .filter((line) => line && !/^(hint:|remote:$|warning: (filtering|lazy fetching))/.test(line))
      .join("; ")
      .replace(/\/\/[^/@\s]*:[^/@\s]*@/g, "//***@")
      .slice(0, COMPLAINT_CHARACTERS);
  }
}
