import { basename } from "node:path";
import { authMountOf, type Config, type Layout, namePrefixOf, type WrittenConfig } from "../../core/index.ts";
import { type GitRepository, gitRepository } from "./addresses.ts";
import { type JobSettings, jobSettings } from "./settings.ts";
import { checkText, type PlatformName, type Refuse, relativePath } from "./text.ts";

export type Pipelines = NonNullable<WrittenConfig["pipelines"]>;
export type SecretKey = keyof NonNullable<Pipelines["secrets"]>;

/** What all of a config's pipelines share. */
export interface Site {
  config: Config;
  layout: Layout;
  pipelines: Pipelines;
  platforms: PlatformName[];
  /** The one platform that looks after the repository as a whole, and so holds the keys of `targets`. */
  upkeep: PlatformName | "identity";
  /** Where the config lives. */
  repository: GitRepository;
  branch: string;
  configPath: string;
  prefix: string;
  audience: string;
  settings: JobSettings;
  /** For each image that a project builds, its source as `owner/name`. `projectsOf` fills it. */
  sourceOfImage: Map<string, string | undefined>;
  refuse: Refuse;
  warn(message: string): void;
}

export async function siteOf(config: Config, warn: Site["warn"]): Promise<Site> {
  const refuse: Refuse = (path, message) => {
    throw config.error([{ path, message }]);
  };
  const { layout, written } = config;
  const { pipelines = {} } = written;
  const platforms = (["concourse", "github"] as const).filter((platform) => pipelines[platform]);
  if (!layout) refuse(["roles"], "is required to generate pipelines");
  if (platforms.length > 0 && pipelines.identity) {
    refuse(["pipelines", "identity"], `has no effect, since ${platforms[0]} looks after the repository: remove it`);
  }
  if (platforms.length === 0 && !pipelines.identity) {
    refuse(
      ["pipelines"],
      "names no platform: add concourse: { image: … }, github: { action: … } or both. On another CI system, name the job that refreshes in identity: { issuer, claims }",
    );
  }
  checkText(pipelines, ["pipelines"], platforms, refuse);
  const settings = await jobSettings(config, refuse, warn);
  checkText(settings, [], platforms, refuse);
  return {
    config,
    layout,
    pipelines,
    platforms,
    upkeep: pipelines.identity ? "identity" : upkeepPlatform(pipelines, platforms, refuse, warn),
    repository: gitRepository(pipelines.repository, ["pipelines", "repository"], refuse),
    branch: pipelines.branch ?? "main",
    configPath: configPathOf(pipelines.path ?? basename(config.file), platforms, refuse),
    prefix: namePrefixOf(pipelines),
    audience: pipelines.audience ?? settings.vault.address,
    settings,
    sourceOfImage: new Map(),
    refuse,
    warn,
  };
}

function upkeepPlatform(pipelines: Pipelines, platforms: PlatformName[], refuse: Refuse, warn: Site["warn"]) {
  const { upkeep = platforms[0] as PlatformName } = pipelines;
  if (!platforms.includes(upkeep)) refuse(["pipelines", "upkeep"], `is ${upkeep}, but there is no pipelines.${upkeep}`);
  const idle = platforms.find((platform) => platform !== upkeep && pipelines[platform]?.refresh_template);
  if (idle) warn(`pipelines.${idle}.refresh_template has no effect, as ${upkeep} refreshes: see pipelines.upkeep`);
  return upkeep;
}

function configPathOf(written: string, platforms: PlatformName[], refuse: Refuse): string {
  const place = ["pipelines", "path"];
  checkText(written, place, platforms, refuse);
  if (/[*?[\]+!]/.test(written)) refuse(place, "must not hold one of * ? [ ] + !");
  return relativePath(written, place, refuse);
}

/** Only a repository on GitHub's own host may be bound by name: elsewhere, that name may be a stranger's. */
export function githubSlug({ pipelines }: Site, { host, slug }: GitRepository): string | undefined {
  return host === githubHost(pipelines) ? slug : undefined;
}

export function githubHost(pipelines: Pipelines): string {
  return pipelines.github?.host?.toLowerCase() ?? "github.com";
}

/** `job` is for a secret of which each job has its own. */
export function secretName({ pipelines }: Site, key: SecretKey, job?: string): string {
  return (pipelines.secrets?.[key] ?? `tufseal_${key}`) + (job ? `-${job.replace(/\W/g, "-")}` : "");
}

export function authMount({ pipelines }: Site, platform: PlatformName): string {
  return authMountOf(pipelines, platform);
}
