import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { cleanEnv } from "./cli.ts";
import { unusedPort } from "./vault.ts";

export interface Daemon {
  /** `127.0.0.1:PORT`. */
  host: string;
  stop(): Promise<void>;
}

/** Starts a server on a free loopback port, and waits until `isReady` holds. */
export async function startDaemon(
  home: string,
  commandFor: (host: string) => string[],
  isReady: (log: string, host: string) => boolean | Promise<boolean>,
): Promise<Daemon> {
  let log = "";
  // Another process can take the port between our finding it and the server's binding it.
  for (let attempt = 0; attempt < 5; attempt++) {
    const host = `127.0.0.1:${await unusedPort()}`;
    const [program = "", ...args] = commandFor(host);
    const child = spawn(program, args, { env: cleanEnv(home) });
    const kill = () => child.kill("SIGKILL");
    process.once("exit", kill);
    log = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (log += chunk));
    while (child.exitCode === null && !child.signalCode) {
      if (await isReady(log, host)) {
        const stop = async () => {
          process.off("exit", kill);
          if (kill()) await once(child, "exit");
        };
        return { host, stop };
      }
      await sleep(30);
    }
  }
  throw new Error(`the server did not start:\n${log}`);
}
