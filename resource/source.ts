import * as z from "zod/mini";
import { choice, list, settingsSchema, TufsealError, validate } from "../core/index.ts";

export const sourceSchema = z.extend(settingsSchema, {
  paths: list("Only targets that match one of these patterns, such as `app/**`. Applies to `watch: releases`."),
  role: list("Only these roles: their subtrees for `watch: releases`, their changes for `watch: pending`."),
  watch: choice(["releases", "pending", "state"], "What the versions are. Default: `releases`."),
});

export type Source = ReturnType<typeof readSource>;

export function readSource(value: unknown) {
  const { watch = "releases", paths, role, ...settings } = validate(sourceSchema, value ?? {}, "source");
  if (!settings.store && !settings.metadata_url) throw new TufsealError("usage", "source.store is required");
  // A container's working folder is no place to look for a config.
  return { watch, paths, role, settings: { ...settings, config: false as const } };
}
