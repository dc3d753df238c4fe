import * as z from "zod/mini";
import { DEFAULT_DEPTH } from "../artifacts/patterns.ts";
import { LIMITS } from "../limits.ts";
import { count, duration, field, flag, list, nested, oneOrMany, text } from "../schema/fields.ts";
import { settingsSchema } from "../schema/settings.ts";
import { identifier, matching } from "./pipeline-fields.ts";
import { pipelines, projectSettings } from "./pipeline-schema.ts";

export const DEFAULT_LIFETIMES = {
  root: "365d",
  targets: "365d",
  snapshot: "30d",
  timestamp: "2d",
  delegation: "365d",
} as const;

const role = (kind: keyof typeof DEFAULT_LIFETIMES) => ({
  keys: list("The keys that may sign, such as `vault:NAME` or `file:PATH`."),
  threshold: count("How many of them must sign. Default: 1."),
  expires: duration(`How long each version is valid. Default: \`${DEFAULT_LIFETIMES[kind]}\`.`),
  max_key_age: duration("How long a key may serve before `rotate --due` replaces it. Default: for ever."),
});

/** A list of maps, or the single map that people write in its place. */
const entries = <T extends z.core.$ZodLooseShape>(shape: T, description: string) =>
  field("list", oneOrMany(z.strictObject(shape)), description);

const between = (least: number, most: number, description: string) =>
  field("count", z.int().check(z.minimum(least), z.maximum(most)), description);

export const delegationSchema = z.strictObject({
  name: identifier("The role's name."),
  renamed_from: identifier("The role's former name. The role keeps its releases, their order and its revocations."),
  ...role("delegation"),
  paths: list("The names that it may sign, such as `app/`, `app/**` or `app/*.tgz`."),
  depth: between(1, LIMITS.pathDepth, `How many levels a name under \`**\` may have. Default: ${DEFAULT_DEPTH}.`),
  terminating: flag(
    "Keep later roles from signing names in these paths. Default: only if one of them could do so with fewer keys.",
  ),
  parent: list("The role or roles that delegate to it. Default: `targets`."),
  bins: between(2, LIMITS.bins, "Split its list of targets into this many files: a power of two."),
  succinct: flag("Write the bins as `succinct_roles`, not as `path_hash_prefixes`."),
});

export const consentSchema = z.strictObject({
  witness: identifier("Keep what this role lists, and sign it with its new keys."),
  empty: identifier("Drop what this role lists."),
  strand: identifier("Go on although clients lose this role's files, as when it is removed."),
  change: matching(
    /^[0-9a-f]{32}$/,
    `must be the ID that "tufseal plan" shows for the change`,
    "The one change that the choice is for, as `plan` names it.",
  ),
});

export const supportedVersionSchema = z.strictObject({
  version: count("A major version of the TUF specification."),
  path: field("text", z.string(), "The folder that holds its metadata."),
  features: list("The optional features that it uses."),
  "root-filename": text("The name of its first root file."),
  "root-digest": text("That file's digest."),
});

/** Required keys are checked after defaults are merged, so every field here is optional. */
export const configSchema = z.strictObject({
  ...settingsSchema.shape,
  url: text("Where consumers read the repository. It is the store if `store` is not set."),
  roles: nested(
    {
      root: nested(role("root"), "Says which keys are trusted."),
      targets: nested(
        { ...role("targets"), bin_keys: list("The keys of the bins that another tool put directly below it.") },
        "Says who may sign which names.",
      ),
      snapshot: nested(role("snapshot"), "Lists the current version of every role."),
      timestamp: nested(role("timestamp"), "Says that the snapshot is fresh."),
    },
    "The four top-level roles. A consumer's config needs none.",
  ),
  history: nested(
    { key: text("The Ed25519 key that signs the log, such as `vault:NAME` or `file:PATH`. Only `refresh` needs it.") },
    "Keep a log of every change, which anyone can prove complete.",
  ),
  delegations: entries(delegationSchema.shape, "Delegated roles, in order of priority."),
  consent: entries(consentSchema.shape, "The choices that one change to the roles needs, in place of `apply`'s flags."),
  supported_versions: entries(
    supportedVersionSchema.shape,
    "The specification versions that the repository offers (TAP 14).",
  ),
  becomes_obsolete: text("The date on which the repository becomes obsolete, such as `2030-01-31` (TAP 14)."),
  defaults: nested(projectSettings, "Settings that every project starts from."),
  projects: entries({ name: identifier("The project's name."), ...projectSettings }, "One release pipeline each."),
  pipelines,
});

/** The config as it was written: valid in form, with its paths still relative. */
export type WrittenConfig = z.output<typeof configSchema>;
export type WrittenDelegation = NonNullable<WrittenConfig["delegations"]>[number];
