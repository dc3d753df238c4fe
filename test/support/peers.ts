// Four independent TUF clients behind one interface. Importing this file installs them.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Job, jsonClient, type PeerTarget, peer, programs, type Report, runPeer } from "./peer.ts";
import { pythonTuf } from "./python-tuf.ts";
import { cargoTool, goProgram } from "./tools.ts";

export type { Peer } from "./peer.ts";
export * from "./python-tuf.ts";

export const goTufProgram = await goProgram("go-tuf-client", join(programs, "go-tuf"));
export const tuftool = await cargoTool("tuftool", "0.17.0");

export const goTuf = peer("go-tuf", goTufProgram, jsonClient());
export const tufJs = peer("tuf-js", process.execPath, jsonClient(join(programs, "tuf-js.mjs")));
/** `tuftool` keeps no metadata, so each call starts again from `root`. */
export const tough = peer("tough", tuftool, toughClient);
export const peers = [pythonTuf, goTuf, tufJs, tough];

async function toughClient(program: string, job: Job): Promise<Report> {
  const repository = ["--root", join(job.cache, "root.json"), "--metadata-url", job.metadataUrl];
  const clone = ["clone", ...repository, "--metadata-only", "--metadata-dir", join(job.out, "metadata")];
  const loaded = await runPeer(program, clone, job);
  if (!loaded.ok) return { error: loaded.stderr.trim() };
  // tuftool stops at the first name that fails, so each name gets a run of its own.
  const targets: PeerTarget[] = [];
  for (const [index, name] of job.names.entries()) {
    const out = join(job.out, `tree-${index}`);
    const download = ["download", ...repository, "--targets-url", job.targetsUrl, `--target-name=${name}`, out];
    const { ok, stderr } = await runPeer(program, download, job);
    if (ok) writeFileSync(join(job.out, String(index)), readFileSync(join(out, name)));
    const missing = /Target '.*' not found|not found in|was not found/.test(stderr) && !stderr.includes("http");
    targets.push(ok ? {} : missing ? { missing } : { error: stderr.trim() });
  }
  return { targets };
}
