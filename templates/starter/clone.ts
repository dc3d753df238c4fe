import { execFile } from "node:child_process";
import { existsSync, readdirSync, realpathSync } from "node:fs";
import { join, relative, sep } from "node:path";
import { promisify } from "node:util";
import { type Host, loadTemplate, TufsealError } from "../../core/index.ts";
import { isFields } from "../output/yaml.ts";

/** The git clone that a new config goes into. Outside a clone, the config's folder stands for one. */
export interface Clone {
  top: string;
  /** The config's folder. */
  folder: string;
  workflows: string;
  origin?: string;
  /** The default branch. */
  branch?: string;
}

export interface ReleaseWorkflow {
  file: string;
  /** Its tags, where one pattern that Vault reads alike names them. */
  tags?: string;
}

export async function cloneAround(path: string, { env }: Host): Promise<Clone> {
  if (!existsSync(path)) throw new TufsealError("usage", `there is no folder ${path} for the config: create it`);
  const folder = realpathSync(path);
  const git = (...args: string[]) =>
    promisify(execFile)("git", args, { cwd: folder, env }).then(
      ({ stdout }) => stdout.trim() || undefined,
      () => undefined,
    );
  const [top = folder, origin, remoteHead, head] = await Promise.all([
    git("rev-parse", "--show-toplevel"),
    git("config", "--get", "remote.origin.url"),
    git("symbolic-ref", "--short", "refs/remotes/origin/HEAD"),
    git("symbolic-ref", "--short", "HEAD"),
  ]);
  return {
    top,
    folder,
    workflows: join(top, ".github", "workflows"),
    // A person's log-in is no part of the address that jobs read.
    origin: origin?.replace(/^(https?:\/\/)[^/]*@/i, "$1"),
    branch: remoteHead?.slice("origin/".length) ?? head,
  };
}

/** As a config or a script spells it on every system. */
export const pathBetween = (from: string, to: string) => relative(from, to).replaceAll(sep, "/");

/** Those that a tag or a GitHub release starts. */
export async function releaseWorkflows({ workflows }: Clone): Promise<ReleaseWorkflow[]> {
  const found: ReleaseWorkflow[] = [];
  const files = existsSync(workflows) ? readdirSync(workflows).filter((file) => /\.ya?ml$/.test(file)) : [];
  for (const file of files.sort()) {
    // GitHub runs no workflow that does not parse.
    const document = await loadTemplate(join(workflows, file), "github").catch(() => undefined);
    const on = isFields(document) ? document.on : undefined;
    const events = isFields(on) ? Object.keys(on) : [on].flat();
    const tags = isFields(on) && isFields(on.push) ? [on.push.tags ?? []].flat().map(String) : [];
    if (tags.length === 0 && !events.includes("release")) continue;
    found.push({ file, tags: tags.length === 1 ? /^[\w.*-]+$/.exec(tags[0] ?? "")?.[0] : undefined });
  }
  return found;
}

/** The one kind of project whose build and release file need no guess. */
export function npmBuild({ top }: Clone) {
  if (!existsSync(join(top, "package.json"))) return undefined;
  const install = existsSync(join(top, "package-lock.json")) ? "npm ci && " : "";
  return { run: `${install}npm pack`, image: "node:24", files: "*.tgz" };
}
