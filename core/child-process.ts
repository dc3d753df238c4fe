import {
  type ChildProcess,
  type ChildProcessWithoutNullStreams,
  execFileSync,
  type SpawnOptions,
  spawn,
} from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { onAbort } from "./cancellation.ts";
import { TufsealError } from "./errors.ts";

/** A program that is still there this long after it was asked to end is killed. */
const ENDING_MS = 1000;
const MOST_ANSWER_CHARACTERS = 1024 * 1024;

/** Starts a program with piped streams. It ends, with all that it started, when `signal` is aborted. */
export function startProgram(
  program: string,
  args: readonly string[],
  { signal, ...options }: SpawnOptions,
): ChildProcessWithoutNullStreams {
  signal?.throwIfAborted();
  const child = spawn(program, args, { windowsHide: true, ...options }).on("error", () => {});
  if (!child.stdin) throw new TufsealError("store", `cannot start ${program}: too many files are open`);
  // A program that stops reading says why when it exits.
  child.stdin.on("error", () => {});
  const started = child as ChildProcessWithoutNullStreams;
  const stopListening = onAbort(signal, () => endProgram(started));
  return started.on("close", stopListening);
}

/** Runs a credential helper. `output` is undefined if it is not installed. */
export async function askProgram(
  program: string,
  input: string,
  { timeout, ...options }: SpawnOptions & { timeout: number },
): Promise<{ ok: boolean; output: string | undefined }> {
  const child = startProgram(program, ["get"], options);
  const timer = setTimeout(endProgram, timeout, child);
  let output = "";
  child.stdout.setEncoding("utf8").on("data", (text: string) => {
    output += text;
    if (output.length > MOST_ANSWER_CHARACTERS) endProgram(child);
  });
  child.stderr.resume();
  child.stdin.end(input);
  const [code, error] = await once(child, "close").then(
    ([code]) => [code],
    (error: NodeJS.ErrnoException) => [undefined, error.code],
  );
  clearTimeout(timer);
  options.signal?.throwIfAborted();
  return { ok: code === 0, output: error === "ENOENT" ? undefined : output };
}

/**
 * Git's HTTP helper and ssh outlive a git that is ended, so each descendant is ended too. A process group of their own
 * would do that in one call, but would cut them off from the terminal on which they ask for a passphrase.
 */
export function endProgram(child: ChildProcess): void {
  if (child.pid !== undefined && child.exitCode === null && child.signalCode === null && !child.killed) {
    const descendants = descendantsOf(child.pid);
    child.kill();
    for (const pid of descendants) unlessGone(() => process.kill(pid));
    const timer = setTimeout(() => child.kill("SIGKILL"), ENDING_MS);
    child.once("exit", () => clearTimeout(timer));
  }
  for (const stream of child.stdio) stream?.destroy();
}

function descendantsOf(pid: number): number[] {
  const processes = unlessGone(listProcesses) ?? [];
  const family = [pid];
  for (const member of family) for (const [id, parent] of processes) if (parent === member && id) family.push(id);
  return family.slice(1);
}

/** Each process's ID and its parent's. Slim Linux images have no `ps`. */
function listProcesses(): number[][] {
  if (process.platform === "win32") return [];
  if (process.platform !== "linux") {
    const table = execFileSync("/bin/ps", ["-A", "-o", "pid=", "-o", "ppid="], { encoding: "utf8", env: {} });
    return table.split("\n").map((row) => row.trim().split(/\s+/).map(Number));
  }
  const ids = readdirSync("/proc").filter((name) => /^\d+$/.test(name));
  const parentOf = (id: string) => /\) \S (\d+)[^)]*$/.exec(readFileSync(`/proc/${id}/stat`, "latin1"))?.[1];
  return ids.map((id) => [Number(id), Number(unlessGone(() => parentOf(id)))]);
}

function unlessGone<T>(act: () => T): T | undefined {
  try {
    return act();
  } catch {
    return undefined;
  }
}
