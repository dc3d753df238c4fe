// The config's part of the library. What needs the YAML parser loads it on first use.
import type { JsonObject } from "../json.ts";
import type { TrustSettings } from "../schema/settings.ts";
import type { Config } from "./load.ts";

export { expandChoices, expandPaths, pathMatcher } from "../artifacts/patterns.ts";
export { formatDuration, parseDuration } from "../duration.ts";
export type { DelegationLayout, Layout, RoleLayout } from "./layout.ts";
export { isInline } from "./locations.ts";
export * from "./projects/release-job.ts";
export * from "./projects/settings.ts";
export { type RoleFinder, roleFinder } from "./projects/signing-role.ts";
export type { WrittenConfig } from "./schema.ts";
export type { Config };

export async function loadConfig(file: string): Promise<Config> {
  return (await import("./load.ts")).loadConfig(file);
}

/** A config that is yet to be written to `file`. */
export async function parseConfig(file: string, text: string): Promise<Config> {
  return (await import("./load.ts")).parseConfig(file, text);
}

/** A pipeline template, read by the same rules and within the same limits as the config. */
export async function loadTemplate(file: string, platform: "concourse" | "github"): Promise<unknown> {
  return (await import("./load.ts")).loadTemplate(file, platform);
}

export async function configJsonSchema(): Promise<JsonObject> {
  return (await import("./json-schema.ts")).configJsonSchema();
}

export async function portableTrust(trust: TrustSettings): Promise<TrustSettings> {
  return (await import("./portable-trust.ts")).portableTrust(trust);
}

/** For the Action, whose inputs hold YAML. */
export const loadYaml = () => import("./yaml/file.ts");
