import { sharedController } from "./cancellation.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
/** Concourse and GitHub kill a job 10 seconds after they ask it to stop. */
const PATIENCE_MS = 8000;

/**
 * For the front doors: turns the signals that ask a program to stop into an abort of `work`. Once that has cleaned up,
 * the program dies of the signal, so that a calling script stops too.
 */
export async function interruptible(program: NodeJS.Process, work: (signal: AbortSignal) => Promise<void>) {
  const stopping = sharedController();
  let received: NodeJS.Signals | undefined;
  const die = (name: NodeJS.Signals) => {
    program.once("exit", () => program.removeAllListeners(name).kill(program.pid, name));
    program.exit(1);
  };
  // A second signal changes nothing: `npx` passes on the one that the terminal sent to both.
  const stop = (name: NodeJS.Signals) => {
    if (received) return;
    received = name;
    setTimeout(die, PATIENCE_MS, name);
    stopping.abort(new Error(`interrupted by ${name}`));
  };
  for (const name of SIGNALS) program.on(name, stop);
  try {
    await work(stopping.signal);
  } finally {
    if (received) die(received);
    for (const name of SIGNALS) program.off(name, stop);
  }
}
