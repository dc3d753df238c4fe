import { basename } from "node:path";
import type { Config, Layout, WrittenConfig } from "../../core/index.ts";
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
  if (platforms.length === 0) {
    refuse(["pipelines"], "names no platform: add concourse: { image: … }, github: { action: … } or both");
  }
  checkText(pipelines, ["pipelines"], platforms, refuse);
  const settings = await jobSettings(config, refuse, warn);
  checkText(settings, [], platforms, refuse);
  return {
    config,
    layout,
    pipelines,
    platforms,
    repository: gitRepository(pipelines.repository, ["pipelines", "repository"], refuse),
    branch: pipelines.branch ?? "main",
    configPath: configPathOf(pipelines.path ?? basename(config.file), platforms, refuse),
    prefix: pipelines.prefix ?? "tufseal",
    audience: pipelines.audience ?? settings.vault.address,
    settings,
    sourceOfImage: new Map(),
    refuse,
    warn,
  };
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

export function secretName({ pipelines }: Site, key: SecretKey): string {
  return pipelines.secrets?.[key] ?? `tufseal_${key}`;
}

export function authMount({ pipelines }: Site, platform: PlatformName): string {
  return pipelines[platform]?.auth_mount ?? `jwt-${platform}`;
}
