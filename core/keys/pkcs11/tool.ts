import { endProgram, startProgram } from "../../child-process.ts";
import { messageOf, systemCode, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";

const PROGRAM = "pkcs11-tool";
const PIN_VARIABLE = "TUFSEAL_PKCS11_PIN";
/** Long enough for a person to touch a token, or for a card to make an RSA key. */
const LOGGED_IN_TIMEOUT_MS = 300_000;
const READ_TIMEOUT_MS = 30_000;

export interface Call {
  args: string[];
  input?: Uint8Array;
  /** Without `pin`, the reader has a PIN pad. */
  login?: { pin?: string };
}

/** A run of the tool that failed. */
export class ToolError extends TufsealError {
  constructor(message: string) {
    super("key", message);
  }
}

/** Runs OpenSC's `pkcs11-tool`, and gives its output. The module comes from the environment alone. */
export async function runTool({ env, cwd, signal }: Host, { args, input, login }: Call): Promise<Buffer> {
  const module = env.TUFSEAL_PKCS11_MODULE ? ["--module", env.TUFSEAL_PKCS11_MODULE] : [];
  const pin = login?.pin === undefined ? [] : ["--pin", `env:${PIN_VARIABLE}`];
  const own = [...module, ...(login ? ["--login", ...pin] : []), ...args];
  // Modules read variables of their own, so only what is known to be secret is held back.
  const inherited = Object.entries(env).filter(([name]) => !/^(TUFSEAL|VAULT|BAO|INPUT)_/.test(name));
  const options = { cwd, env: { ...Object.fromEntries(inherited), [PIN_VARIABLE]: login?.pin }, signal };
  // Node's stdin is a socket, which cannot be opened by name. `cat` makes it a pipe, so a private key touches no disk.
  const child = args.includes("/dev/stdin")
    ? startProgram("sh", ["-c", 'cat | "$@"', "sh", PROGRAM, ...own], options)
    : startProgram(PROGRAM, own, options);

  const output: Buffer[] = [];
  let said = "";
  child.stdout.on("data", (chunk: Buffer) => output.push(chunk));
  child.stderr.setEncoding("utf8").on("data", (text: string) => {
    said = (said + text).slice(-4000);
  });
  child.stdin.end(input);
  const timeoutMs = login ? LOGGED_IN_TIMEOUT_MS : READ_TIMEOUT_MS;
  let timer: NodeJS.Timeout | undefined;
  return new Promise<Buffer>((resolve, reject) => {
    const fail = (message: string) => reject(new ToolError(message));
    timer = setTimeout(() => {
      endProgram(child);
      fail(`${PROGRAM} gave no answer within ${timeoutMs / 1000}s`);
    }, timeoutMs);
    child.on("error", (error) => {
      fail(systemCode(error) === "ENOENT" ? `${PROGRAM} is not on the PATH: install OpenSC` : messageOf(error));
    });
    child.on("close", (code, endedBy) => {
      if (code === 0) resolve(Buffer.concat(output));
      else fail(`${PROGRAM} failed: ${complaintIn(said) || `it ended with ${endedBy ?? code}`}`);
    });
  }).finally(() => clearTimeout(timer));
}

function complaintIn(said: string): string {
  const lines = said.split(/[\r\n]+/).map((line) => line.replace(/^error: |\p{Cc}/gu, "").trim());
  const telling = lines.filter((line) => line && !/^(Using |PSS parameters|Aborting)/.test(line));
  return telling.slice(-3).join("; ").slice(0, 500);
}
