import { spawn } from "node:child_process";
import { once } from "node:events";
import { onAbort } from "../cancellation.ts";
import { endProgram } from "../child-process.ts";
import { messageOf } from "../errors.ts";
import type { Environment, Host } from "../host.ts";

const STANDARD_ERROR = 2;

/**
 * Runs the user's command in the system's shell, and says how it failed, if it did. It writes to standard error itself:
 * standard output has the result, and a pipe would break under a service that it leaves running.
 */
export async function runCommand(command: string, variables: Environment, host: Host): Promise<string | undefined> {
  let stopListening = () => {};
  try {
    const env = { ...host.env, ...variables };
    const child = spawn(command, {
      shell: true,
      cwd: host.cwd,
      env,
      stdio: ["ignore", STANDARD_ERROR, STANDARD_ERROR],
    });
    stopListening = onAbort(host.signal, () => endProgram(child));
    const [code, signal] = await once(child, "exit");
    return code === 0 ? undefined : signal ? `was ended by ${signal}` : `exited with ${code}`;
  } catch (error) {
    return `could not start (${messageOf(error)})`;
  } finally {
    stopListening();
  }
}
