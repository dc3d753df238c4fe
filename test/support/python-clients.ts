// python-tuf as a cold and a warm client of a folder, in one process for any number of questions.
import { spawn } from "node:child_process";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { programs } from "./peer.ts";
import { python } from "./python-tuf.ts";

export interface TargetEntry {
  hashes: { sha256?: string; sha512?: string };
  custom?: { tier?: string; tufseal?: { releases?: { name: string }[]; stored?: false; executable?: true } };
}

export interface ClientReport {
  /** Neither field is set for a name that the repository does not have. */
  targets: Record<string, { entry?: TargetEntry; error?: string }>;
  expired?: string;
}

interface Question {
  store: string;
  root: string;
  /** The folder in which the warm client keeps what it trusts. */
  caches: string;
  names: readonly string[];
  /** In seconds. */
  now: number;
}

export function startClients(scratch?: string) {
  const env = { PYTHONUTF8: "1", AWS_EC2_METADATA_DISABLED: "true", TMPDIR: scratch };
  const child = spawn(python as string, [join(programs, "python_clients.py")], {
    env,
    stdio: ["pipe", "pipe", "inherit"],
  });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    async ask(question: Question): Promise<{ cold: ClientReport; warm: ClientReport }> {
      child.stdin.write(`${JSON.stringify(question)}\n`);
      const { value, done } = await lines.next();
      if (done) throw new Error("python-tuf crashed");
      return JSON.parse(value);
    },
    stop: () => void child.stdin.end(),
  };
}

export type Clients = ReturnType<typeof startClients>;
