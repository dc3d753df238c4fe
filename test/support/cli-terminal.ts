import { spawn } from "node:child_process";
import { once } from "node:events";
import { CLI, type Env, type Workspace } from "./cli.ts";
import { systemTool } from "./tools.ts";

/** Node cannot open a pseudo-terminal by itself. */
export const ptyProgram = systemTool("python3");
const PTY = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])) % 256)";

/** Runs the CLI on a terminal. Each answer is typed once its prompt has appeared. Signal N gives the code 256 - N. */
export async function onTerminal(ws: Workspace, args: string[], answers: [string, string][] = [], env: Env = {}) {
  const options = { cwd: ws.dir, env: { ...ws.env, TERM: "xterm", ...env } };
  const child = spawn(ptyProgram as string, ["-c", PTY, process.execPath, CLI, ...args], options);
  const waiting = [...answers];
  let screen = "";
  let seen = 0;
  child.stdout.setEncoding("utf8").on("data", (text) => {
    screen += text;
    if (waiting.length === 0 || !screen.includes(waiting[0][0], seen)) return;
    seen = screen.length;
    child.stdin.write(waiting.shift()?.[1]);
  });
  const [code] = await once(child, "close");
  if (waiting.length > 0) throw new Error(`never asked "${waiting[0][0]}":\n${screen}`);
  return { code, screen };
}
