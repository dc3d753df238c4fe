import { dirname, resolve } from "node:path";
import * as z from "zod/mini";
import type { TufsealError } from "../errors.ts";
import type { KeyKinds } from "../keys/kinds.ts";
import { type Settings, settingsSchema } from "../schema/settings.ts";
import { anyYaml11 } from "../schema/shape.ts";
import { type Problem, problemsOf } from "../schema/validate.ts";
import { readTextFile } from "../text-file.ts";
import type { Layout } from "./layout.ts";
import { resolveSettings } from "./locations.ts";
import { attempt } from "./problems.ts";
import { layoutOf } from "./roles.ts";
import { configSchema, type WrittenConfig } from "./schema.ts";
import { YamlFile } from "./yaml/file.ts";

export interface Config {
  file: string;
  /** With absolute paths. `trust` defaults to the `root.json` beside the config, whether or not it exists. */
  settings: Settings;
  /** Absent from a consumer's config. */
  layout: Layout | undefined;
  written: WrittenConfig;
  /** An error that gives each problem's line and column. */
  error(problems: readonly Problem[]): TufsealError;
}

export async function loadConfig(file: string, kinds?: KeyKinds): Promise<Config> {
  const absolute = resolve(file);
  return parseConfig(absolute, await readTextFile(absolute, "the config"), kinds);
}

/** `file` is an absolute path: it names the config in errors, and relative paths start from its folder. */
export async function parseConfig(file: string, text: string, kinds?: KeyKinds): Promise<Config> {
  const yaml = parseYaml(file, text);
  const parsed = z.safeParse(configSchema, yaml.read(configSchema) ?? {}, { reportInput: true });
  if (!parsed.success) throw yaml.error(problemsOf(configSchema, parsed.error.issues));
  const written = parsed.data;
  const problems: Problem[] = [];
  const layout = layoutOf(written, dirname(file), problems, kinds);
  const settings = settingsOf(written, dirname(file), problems, kinds);
  if (problems.length > 0) throw yaml.error(problems);
  return { file, settings, layout, written, error: (found) => yaml.error(found) };
}

export async function loadTemplate(file: string, platform: "concourse" | "github"): Promise<unknown> {
  return parseYaml(file, await readTextFile(file, "the template")).read(
    platform === "concourse" ? anyYaml11 : undefined,
  );
}

function settingsOf(written: WrittenConfig, folder: string, problems: Problem[], kinds?: KeyKinds): Settings {
  const filled = { ...(written.url && { store: written.url }), trust: { root: "root.json" }, ...written };
  const settings: Settings = {};
  for (const [key, value] of Object.entries(filled).filter(([key]) => key in settingsSchema.shape)) {
    const place = key === "store" && !written.store ? "url" : key;
    Object.assign(
      settings,
      attempt(problems, [place], () => resolveSettings({ [key]: value }, folder, kinds)),
    );
  }
  return settings;
}

function parseYaml(file: string, text: string): YamlFile {
  return new YamlFile(text, (line, column, problem) => `${file}:${line}:${column}: ${problem}`);
}
