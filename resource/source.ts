import * as z from "zod/mini";
import {
  choice,
  duration,
  flag,
  inputSchemas,
  list,
  nested,
  secret,
  settingsSchema,
  TufsealError,
  text,
  validate,
} from "../core/index.ts";

export const sourceSchema = z.extend(settingsSchema, {
  paths: list("Only targets that match one of these patterns, such as `app/**`. Not for `watch: pending` or `state`."),
  role: list("Only these roles: their subtrees for `watch: releases`, their changes for `watch: pending`."),
  semver: inputSchemas.releases.shape.semver,
  order: inputSchemas.get.shape.order,
  built_from: inputSchemas.get.shape.built_from,
  as_of: inputSchemas.get.shape.as_of,
  watch: choice(["releases", "pending", "state", "tags"], "What the versions are. Default: `releases`."),
  require_pin: flag(
    "For a job that acts on one release or pending change: the latest version is a placeholder, whose `get` fails.",
  ),
  tags: nested(
    {
      uri: text("The git repository's URL."),
      filter: text("Only the tags that match. `*` stands for any text."),
      prefix: text("Starts each tag, and is no part of its release's name."),
      token: secret("A token for HTTPS."),
      private_key: secret("An SSH private key."),
      known_hosts: text("The server's SSH host keys. Default: trust the first seen."),
      plain_http: flag("Send the token to an `http://` URL that is not on loopback."),
      wait: duration("How long a new tag may take to become a release. Default: `2h`."),
    },
    "For `watch: tags`: the tags that should become releases.",
  ),
});

export type Source = ReturnType<typeof readSource>;

export function readSource(value: unknown) {
  const {
    watch = "releases",
    paths,
    role,
    tags,
    semver,
    order,
    built_from,
    require_pin,
    as_of,
    ...settings
  } = validate(sourceSchema, value ?? {}, "source");
  if (!settings.store && !settings.metadata_url) throw new TufsealError("usage", "source.store is required");
  // A container's working folder is no place to look for a config.
  return {
    watch,
    paths,
    role,
    tags,
    // Resources often share one source, so what another `watch` has no use for is no error.
    semver: watch === "releases" ? semver : undefined,
    order: order ?? "version",
    built_from,
    requirePin: require_pin === true && (watch === "releases" || watch === "pending"),
    settings: { ...settings, config: false as const, as_of },
  };
}
