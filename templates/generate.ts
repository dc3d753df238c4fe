import { dirname, relative, resolve } from "node:path";
import { type Host, loadConfig, TufsealError } from "../core/index.ts";
import { siteOf } from "./model/site.ts";
import { type Drift, findDrift, mendDrift } from "./output/folder.ts";
import { render } from "./render.ts";

export interface GenerateOptions {
  /** Default: `tufseal.yml`. */
  config?: string;
  /** Default: `pipelines.out`, or `pipelines` beside the config. */
  out?: string;
  /** Write nothing, and fail if anything would change. */
  check?: boolean;
}

/** Paths are relative to the working folder. */
export interface GenerateResult {
  out: string;
  files: string[];
  written: string[];
  removed: string[];
}

const NAMES_SHOWN = 20;

/** Writes a config's pipelines, workflows and Vault policies. A refusal leaves every file as it was. */
export async function generate(
  options: GenerateOptions,
  host: Pick<Host, "cwd" | "emit"> & Partial<Host>,
): Promise<GenerateResult> {
  const config = await loadConfig(resolve(host.cwd, options.config ?? "tufseal.yml"));
  const site = await siteOf(config, (message) => host.emit({ type: "warning", message }));
  const usual = resolve(dirname(config.file), site.pipelines.out ?? "pipelines");
  const out = options.out ? resolve(host.cwd, options.out) : usual;
  const { files, folders } = await render(site, out, { env: {}, now: () => new Date(), ...host });

  const shown = (path: string) => relative(host.cwd, path) || ".";
  const drift = findDrift(files, folders);
  const list = (...kinds: (keyof Drift)[]) => {
    const lines = kinds.flatMap((kind) => drift[kind].map((path) => `\n  ${kind}: ${shown(path)}`));
    const more = lines.length > NAMES_SHOWN ? `\n  and ${lines.length - NAMES_SHOWN} more` : "";
    return lines.slice(0, NAMES_SHOWN).join("") + more;
  };
  if (drift.foreign.length > 0) {
    throw new TufsealError("refused", `files that tufseal did not write are in the way: move them${list("foreign")}`);
  }
  const differences = list("changed", "missing", "stale");
  if (options.check && differences) {
    throw new TufsealError(
      "mismatch",
      `the generated files differ from the config: run tufseal generate${differences}`,
    );
  }
  mendDrift(files, drift);
  return {
    out: shown(out),
    files: [...files.keys()].map(shown),
    written: [...drift.changed, ...drift.missing].map(shown),
    removed: drift.stale.map(shown),
  };
}
