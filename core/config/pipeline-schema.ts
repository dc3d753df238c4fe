import * as z from "zod/mini";
import {
  choice,
  count,
  duration,
  durationOrAuto,
  field,
  flag,
  list,
  map,
  nested,
  oneOrMany,
  text,
} from "../schema/fields.ts";
import { inputSchemas } from "../schema/inputs.ts";
import { concoursePipelines, concourseProject } from "./concourse-schema.ts";
import { githubPipelines, githubProject } from "./github-schema.ts";
import { identityPipelines, identityProject } from "./identity-schema.ts";
import { identifier, matching } from "./pipeline-fields.ts";

/** What a project may set for itself, or take from `defaults`. */
const channel = z.strictObject({
  name: text("The channel's name."),
  to: text("The prefix that it replaces."),
  role: text("The delegation that signs it."),
  keys: list("The keys that its job signs with."),
  semver: text("Only versions in this range, such as `^1`, may be promoted to it."),
  strip_version: inputSchemas.promote.shape.strip_version,
  installer: inputSchemas.promote.shape.installer,
});

export const projectSettings = {
  source: text("The URL of the git repository that is released."),
  tags: text("Each tag that matches this pattern is a release. Default: `v*`, or any with `tag_prefix`."),
  tag_prefix: matching(
    /^(?![./-])([\w./@-]|\{name\})+$/,
    "may hold only letters, digits, {name} and . _ - / @",
    "Starts each tag, and is no part of the release's name or the image's tag, such as `cli/` or `@acme/ui@`.",
  ),
  private: flag("Concourse reads an HTTPS `source` with the `source_token` secret."),
  checkout: nested(
    {
      submodules: flag("Fetch the submodules, and theirs. Default: true."),
      lfs: flag("Fetch the files that are in Git LFS. Default: true."),
      history: flag("Fetch every commit and tag. Default: true."),
    },
    "What the checkout holds, on both platforms.",
  ),
  build: nested(
    {
      image: text("The container image that the build runs in. Concourse needs one."),
      private_image: flag("Pull that image with the `pull_username` and `pull_password` secrets."),
      run: text("A script for `sh -e`, run in the checkout, with `$PROJECT` and `$RELEASE` set."),
      env: map("Environment variables, taken as text."),
      matrix: field(
        "map",
        z.union([z.record(z.string(), oneOrMany(z.string())), z.array(z.record(z.string(), z.string()))]),
        "Variables with their values, as in `{ OS: [linux, darwin] }`, or a list of maps. The script runs once for each " +
          "combination, and all are signed as one release. `files`, `build.image` and `github.runner` may use `{OS}`.",
      ),
      secrets: map("Environment variables, each with the name of the platform's secret that fills it."),
    },
    "How the release's files are built.",
  ),
  files: list("What to sign: files, folders or patterns, relative to the checkout."),
  exclude: list("Leave out what matches, by its name or its path below a folder in `files`."),
  allow_secret: list("Sign what matches in the same way, although it looks secret."),
  follow_links: flag("Sign what links lead to, even a folder, or a file outside the folder that holds the link."),
  image: nested(
    {
      repository: text("Where it is pushed, such as `registry.example.com/app`. Its tag is the release's name."),
      context: text("The folder to build. Default: the checkout."),
      dockerfile: text("Relative to the checkout. Default: `Dockerfile` in `context`."),
    },
    "A container image to build, push and sign.",
  ),
  sbom: list("CycloneDX or SPDX files that the build writes, as JSON, to sign and to attach to the image."),
  prefix: text("Put before each target's name. Default: `{name}/{release}`, or `{name}` for an image alone."),
  role: text("The delegation that signs. Default: the one named like the project, else the first that covers it."),
  keys: list("The Vault keys that the release job signs with. Default: the role's first."),
  custom: map("Fields to record with each target."),
  replace: flag("Allow new content under a published name."),
  keep: count("Keep this many releases, and prune older ones."),
  keep_per: inputSchemas.sign.shape.keep_per,
  moving: inputSchemas.sign.shape.moving,
  provenance: flag("Add a signed SLSA statement of how each release was built."),
  channels: field(
    "list",
    oneOrMany(z.union([z.string(), channel])),
    "One promotion job each: a name, or `{ name, to, role, keys, semver, strip_version, installer }`. `to` is `CHANNEL/{name}` by default, `semver` is the range of versions that the channel takes, and the last two are as for `promote`.",
  ),
  split_duties: flag("Hold only the role's own keys, and leave publishing to the refresh job."),
  platforms: field(
    "list",
    oneOrMany(z.enum(["concourse", "github"])),
    "`concourse`, `github` or both. Default: each one that `pipelines` sets up and that can build `source`.",
  ),
  concourse: concourseProject,
  github: githubProject,
  identity: identityProject,
};

const secret = (description: string) =>
  matching(/^\w[\w./:-]*$/, "must be the name of a secret, without brackets", description);

export const pipelines = nested(
  {
    repository: text("The URL of the git repository that holds this config."),
    branch: matching(
      /^\w[\w./-]*$/,
      "must be a branch's name",
      "Its branch; on GitHub, the default one, since no other has schedules. Default: `main`.",
    ),
    path: text("The config's path in that repository. Default: its file name."),
    private: flag("The repository is private. Concourse then reads it over HTTPS with the `source_token` secret."),
    out: text("The folder that `generate` writes to. Default: `pipelines`."),
    prefix: identifier("Starts the name of each pipeline, workflow, policy and Vault role. Default: `tufseal`."),
    audience: text("The audience of identity tokens; on Concourse, `/` and the role follow. Default: `vault.address`."),
    rewritten_from: text("After a force push to `branch`: the commit that the failed apply job names."),
    apply: flag("Apply the config when it changes on `branch`. Default: true if `targets` has a key in Vault."),
    upkeep: choice(
      ["concourse", "github"],
      "With both platforms, the one that runs the refresh, gc, rotate and apply jobs. Default: `concourse`.",
    ),
    s3_per_job: flag(
      "Give each job its own log-in to an `s3://` store: `-JOB` follows `s3.role_arn`, or the names of the two S3 secrets.",
    ),
    outgoing_keys: field(
      "list",
      oneOrMany(z.string().check(z.regex(/^vault:\w([\w.-]*\w)?$/, "must be a key in Vault, as in vault:NAME"))),
      "Former keys of `snapshot` and `timestamp`, which jobs keep while the new root waits for its signatures.",
    ),
    refresh: nested(
      {
        every: duration("How often it runs. Default: `6h`, or less with short lifetimes or `split_duties`."),
        fail_within: durationOrAuto(
          "Fail when a role that it cannot renew expires within this time. Default: `auto`, a tenth of its lifetime.",
        ),
        watch_url: flag("Fail when `url` is stale. Default: true."),
        url_lag: duration("How far `url` may lag behind the store. Default: `1h`."),
        renew: list("Roles that it renews besides `snapshot` and `timestamp`. It gets their keys."),
      },
      "The timed job that renews roles and publishes pending changes.",
    ),
    gc: nested(
      {
        run: flag("Generate it. Default: true."),
        artifacts: flag("Also remove the artifacts of pruned and revoked releases."),
        grace: duration("Keep what was in use within this time. Default: `7d`, or the timestamp's lifetime if longer."),
      },
      "The daily job that removes old metadata.",
    ),
    secrets: nested(
      {
        s3_access_key_id: secret("For an `s3://` store without `s3.role_arn`."),
        s3_secret_access_key: secret("Goes with `s3_access_key_id`."),
        git_token: secret("For a `git+https://` store."),
        git_private_key: secret("For a `git+ssh://` store."),
        http_token: secret("For reading `url`. Used only if it is named here, or `http.token` is set."),
        http_password: secret("For reading `url`, if `http.username` is set."),
        http_headers: secret("One `Name: value` a line. Used only if it is named here, or `http.headers` is set."),
        registry_username: secret("For pushing and reading a project's image."),
        registry_password: secret("Goes with `registry_username`."),
        packages_username: secret("For a workflow to reach a GitHub package of another repository."),
        packages_token: secret(
          "Goes with `packages_username`: a classic token with `write:packages` and `delete:packages`.",
        ),
        pull_username: secret("For pulling a `private_image`."),
        pull_password: secret("Goes with `pull_username`."),
        source_token: secret("For Concourse to read a `private` HTTPS repository."),
        source_private_key: secret("For Concourse to read a repository over SSH."),
      },
      "Names of the platform's secrets. Default: `tufseal_` and the key. GitHub has them in capitals, with `_` for `-`.",
    ),
    concourse: concoursePipelines,
    github: githubPipelines,
    identity: identityPipelines,
  },
  "What `generate` writes.",
);
