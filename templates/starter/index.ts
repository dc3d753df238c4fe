import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import {
  type Config,
  type Host,
  hasCode,
  type InitResult,
  loadConfig,
  messageOf,
  parseConfig,
  type Request,
  run,
  type Settings,
  TufsealError,
  writeWhole,
} from "../../core/index.ts";
import { generate } from "../generate.ts";
import { projectsOf } from "../model/project.ts";
import { siteOf } from "../model/site.ts";
import { render } from "../render.ts";
import { answersFor, type PlatformFlags } from "./answers.ts";
import { type Clone, cloneAround, pathBetween } from "./clone.ts";
import { PUBLIC_ROOT_KEY, platformConfig, requireAgreement } from "./config.ts";
import { startScript } from "./script.ts";
import { stepsLeft } from "./steps.ts";

export type { PlatformFlags };

export interface PlatformResult extends InitResult {
  /** The root's private key, while it is still on this machine. */
  rootKey?: string;
  generated: string[];
  /** What is left to do, in order. */
  steps: string[];
}

type InitRequest = Request<"init"> & { config?: string };

/** Writes a config, creates its repository and generates its jobs. Each part that a run has done is kept by the next. */
export async function startPlatform(flags: PlatformFlags, request: InitRequest, host: Host): Promise<PlatformResult> {
  const file = resolve(host.cwd, request.config ?? "tufseal.yml");
  const folder = dirname(file);
  if (flags.rootKeyFile?.endsWith(".pem") === false) {
    throw new TufsealError("usage", "--root-key-file must name a file that ends in .pem");
  }
  const isNew = !existsSync(file);
  if (isNew) await writeConfig(file, flags, request, host);
  const config = await loadConfig(file);
  if (!isNew) requireAgreement(config, flags, request as Settings);

  const rootKey = await makeRootKey(config, flags, request, host);
  const keys = rootKey && [`file:${rootKey}`, ...onlineKeys(config), ...[request.keys ?? []].flat()];
  const started = await run("init", { ...request, config: file, ...(keys && { keys }) }, host);
  const result = { ...started, created: [...(isNew ? [file] : []), ...started.created], rootKey };
  if (started.outcome === "parked") return { ...result, generated: [], steps: [] };

  const generated = await generate({ config: file }, host);
  const site = await siteOf(config, () => {});
  const projects = projectsOf(site);
  const platform = flags.github ? "github" : "concourse";
  const out = resolve(host.cwd, generated.out);
  const { workflows } = site.pipelines.github ?? {};
  const joined = projects.flatMap(({ github }) =>
    workflows && github.workflow ? `${workflows}/${github.workflow}` : [],
  );
  // The generated folder may hold other people's files too.
  const inOut = generated.files
    .map((one) => pathBetween(out, resolve(host.cwd, one)))
    .filter((one) => !one.startsWith("../"));
  const parts = [...new Set(inOut.map((one) => one.replace(/\/.*/, "")))].sort().concat("start.sh");
  const files = [basename(file), "root.json", PUBLIC_ROOT_KEY, ...joined].filter((one) =>
    existsSync(join(folder, one)),
  );
  files.push(...parts.map((part) => pathBetween(folder, join(out, part))));
  const script = startScript(site, platform, { out: pathBetween(folder, out), back: pathBetween(out, folder), files });
  writeWhole(join(out, "start.sh"), Buffer.from(script), { mode: 0o777 });
  return { ...result, generated: generated.files, steps: stepsLeft(site, projects, platform, generated, host.cwd) };
}

/** Only once the flags give sound jobs and Vault has made a key, so that a mistake in either leaves no config behind. */
async function writeConfig(file: string, flags: PlatformFlags, request: InitRequest, host: Host): Promise<void> {
  const clone = await cloneAround(dirname(file), host);
  const answers = await answersFor(flags, request as Settings, clone, host);
  const taken = ["root.json", PUBLIC_ROOT_KEY, "pipelines/start.sh"].filter((one) =>
    existsSync(join(clone.folder, one)),
  );
  if (taken.length > 0) {
    throw new TufsealError("refused", `init would write ${taken.join(" and ")}: move that away, or use another folder`);
  }
  // Repositories that share keys accept each other's releases.
  const stem = `${answers.project}-${randomBytes(4).toString("hex")}`;
  const text = platformConfig(answers, stem, join(clone.folder, basename(file)), clone);
  await requireSound(file, text, clone, host);
  const vault = { ...request.vault, address: answers.settings.vault?.address };
  await run("keyGenerate", { config: false, vault, ref: `vault:${stem}-targets`, key_type: request.key_type }, host);
  onDisk(file, () => writeFileSync(file, text, { flag: "wx", flush: true }));
}

async function requireSound(file: string, text: string, { folder }: Clone, host: Host): Promise<void> {
  try {
    // The root that the jobs will pin does not exist yet.
    const config = await parseConfig(file, `${text}trust: { root_sha256: "${"0".repeat(64)}" }\n`);
    await render(await siteOf(config, () => {}), join(folder, "pipelines"), host);
  } catch (error) {
    if (!hasCode(error, "config")) throw error;
    const problems = error.message.replaceAll(`${file}:`, "").replace(/^\d+:\d+: /gm, "");
    throw new TufsealError("usage", `these flags do not give a valid config, so nothing was written:\n${problems}`);
  }
}

function onlineKeys({ layout }: Config): string[] {
  const roles = [...Object.values(layout?.roles ?? {}), ...(layout?.delegations ?? [])];
  return [...roles.flatMap(({ keys }) => keys), layout?.historyKey ?? ""].filter((ref) => ref.startsWith("vault:"));
}

/** Outside the clone, from which a build could pack it or an image could copy it. Gives its file, if it is here. */
async function makeRootKey(config: Config, flags: PlatformFlags, { key_type }: InitRequest, host: Host) {
  const folder = dirname(config.file);
  const published = join(folder, PUBLIC_ROOT_KEY);
  const { root, targets } = config.layout?.roles ?? {};
  const stem = /^vault:([\w.-]+)-targets$/.exec(targets?.keys[0] ?? "")?.[1];
  if (!stem || !root?.keys.includes(`file:${published}`)) return undefined;
  const home = join(host.env.HOME ?? homedir(), ".tufseal");
  const file = flags.rootKeyFile ? resolve(host.cwd, flags.rootKeyFile) : join(home, `${stem}-root.pem`);
  if (existsSync(published)) return existsSync(file) ? file : undefined;

  onDisk(file, () => mkdirSync(dirname(file), { recursive: true, mode: 0o700 }));
  const quiet: Host = { ...host, emit: (event) => event.type !== "info" && host.emit(event) };
  if (!existsSync(file)) await run("keyGenerate", { config: false, ref: `file:${file}`, key_type }, quiet);
  const { pem } = await run("keyPublic", { config: false, ref: `file:${file}` }, host);
  onDisk(published, () => {
    mkdirSync(dirname(published), { recursive: true });
    writeWhole(published, Buffer.from(pem));
  });
  return file;
}

function onDisk(file: string, write: () => void): void {
  try {
    write();
  } catch (error) {
    throw new TufsealError("store", `cannot write ${file}: ${messageOf(error)}`);
  }
}
