// One interface to any TUF client that runs as a program.
import { execFile } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export interface PeerRequest {
  /** Has `metadata/` and `targets/` below it. */
  url: string;
  /** The root that trust starts from: its bytes, or a file's path. */
  root: Uint8Array | string;
  names?: string[];
  /** A folder that keeps the client's trusted metadata between calls. `root` then seeds only the first call. */
  cache?: string;
  timeoutMs?: number;
}

/** One of the three: verified and downloaded, not in the repository, or refused. */
export interface PeerTarget {
  bytes?: Buffer;
  missing?: true;
  error?: string;
}

export interface PeerResult {
  /** Why the top-level metadata was refused. Every target then has this error too. */
  error?: string;
  targets: Map<string, PeerTarget>;
}

export interface Peer {
  name: string;
  /** False where its toolchain is missing: skip its tests. */
  available: boolean;
  /** Updates, then looks up and downloads each name. A refusal is in the result; a crash or a time-out throws. */
  fetch(request: PeerRequest): Promise<PeerResult>;
  /** Each name's content as text. Throws on any refusal. */
  read(request: PeerRequest): Promise<Record<string, string>>;
}

/** What a client program is asked. It saves the target at index N of `names` as `out/N`. */
export interface Job {
  metadataUrl: string;
  targetsUrl: string;
  cache: string;
  out: string;
  names: string[];
  timeoutMs: number;
}

export interface Report {
  error?: string;
  targets?: PeerTarget[];
}

export const programs = fileURLToPath(new URL("peers/", import.meta.url));

/** Runs a peer's program with no proxy and no credentials in its environment. */
export function runPeer(program: string, args: string[], { input = "", timeoutMs = 120_000 } = {}) {
  const env = { PATH: process.env.PATH, PYTHONUTF8: "1", AWS_EC2_METADATA_DISABLED: "true" };
  return new Promise<{ ok: boolean; stdout: string; stderr: string }>((resolve, reject) => {
    const child = execFile(program, args, { env, timeout: timeoutMs, maxBuffer: 1 << 28 }, (error, stdout, stderr) => {
      if (error && typeof error.code !== "number") reject(new Error(`${program} did not finish: ${error.message}`));
      else resolve({ ok: !error, stdout, stderr });
    });
    child.stdin?.on("error", () => {}).end(input);
  });
}

export function jsonClient(...args: string[]) {
  return async (program: string, job: Job): Promise<Report> => {
    const { ok, stdout, stderr } = await runPeer(program, [...args, JSON.stringify(job)], job);
    if (!ok) throw new Error(`${program} crashed: ${stderr}`);
    return JSON.parse(stdout);
  };
}

export function peer(
  name: string,
  program: string | undefined,
  client: (program: string, job: Job) => Promise<Report>,
): Peer {
  async function fetch({ url, root, names = [], cache, timeoutMs = 120_000 }: PeerRequest): Promise<PeerResult> {
    if (!program) throw new Error(`${name} is not available`);
    const out = mkdtempSync(join(tmpdir(), "tufseal-peer-"));
    try {
      const trusted = join(cache ?? out, `${name}-metadata`);
      if (!existsSync(trusted)) {
        mkdirSync(trusted, { recursive: true });
        writeFileSync(join(trusted, "root.json"), typeof root === "string" ? readFileSync(root) : root);
      }
      const urls = { metadataUrl: `${url}/metadata/`, targetsUrl: `${url}/targets/` };
      const { error, targets } = await client(program, { ...urls, cache: trusted, out, names, timeoutMs });
      const outcome = (index: number): PeerTarget => {
        const target = targets?.[index] ?? { error };
        return target.error || target.missing ? target : { bytes: readFileSync(join(out, String(index))) };
      };
      return { error, targets: new Map(names.map((target, index) => [target, outcome(index)])) };
    } finally {
      rmSync(out, { recursive: true, force: true });
    }
  }

  async function read(request: PeerRequest): Promise<Record<string, string>> {
    const { error, targets } = await fetch(request);
    if (error) throw new Error(`${name} refused the repository: ${error}`);
    return Object.fromEntries(
      [...targets].map(([target, { bytes, error }]) => {
        if (!bytes) throw new Error(`${name} refused ${target}: ${error ?? "not found"}`);
        return [target, bytes.toString()];
      }),
    );
  }

  return { name, available: program !== undefined, fetch, read };
}
