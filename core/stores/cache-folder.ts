import { join } from "node:path";
import type { Host } from "../host.ts";
import type { Settings } from "../schema/settings.ts";

/** The folder for what a session remembers between runs, if there is one. */
export function cacheFolder({ settings, host: { env } }: { settings: Settings; host: Host }): string | undefined {
  if (settings.cache) return settings.cache === "none" ? undefined : settings.cache;
  const base = env.XDG_CACHE_HOME || env.LOCALAPPDATA || (env.HOME && join(env.HOME, ".cache"));
  return base ? join(base, "tufseal") : undefined;
}
