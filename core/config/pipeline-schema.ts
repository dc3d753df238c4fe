import * as z from "zod/mini";
import { LIMITS } from "../limits.ts";
import { duration, field, flag, list, map, nested, oneOrMany, text } from "../schema/fields.ts";

const matching = (pattern: RegExp, rule: string, description: string) =>
  field("text", z.string().check(z.regex(pattern, rule)), description);

export const identifier = (description: string) =>
  matching(
    new RegExp(`^[a-z0-9][a-z0-9._-]{0,${LIMITS.roleNameLength - 1}}$`),
    `may hold only a-z 0-9 . _ and -: up to ${LIMITS.roleNameLength} of them, starting with a letter or a digit`,
    description,
  );

const mount = (platform: string) =>
  matching(
    /^\w[\w-]*(\/\w[\w-]*)*$/,
    "must be a path of letters, digits, _ and -",
    `The JWT auth mount in Vault. Default: \`jwt-${platform}\`.`,
  );

const steps = (description: string) => field("list", oneOrMany(z.record(z.string(), z.unknown())), description);

const additions = {
  before_build: steps("Your steps, after the checkout and before the build."),
  after_build: steps("Your steps, after the build and before signing. They hold no signing identity."),
  after_publish: steps("Your steps, once the release has been fetched and verified."),
  template: text("A YAML file that is merged over the generated one."),
};

/** What a project may set for itself, or take from `defaults`. */
export const projectSettings = {
  source: text("The URL of the git repository that is released."),
  tags: text("Each tag that matches this pattern is a release. Default: `v*`."),
  private: flag("Concourse reads an HTTPS `source` with the `source_token` secret."),
  build: nested(
    {
      image: text("The container image that the build runs in. Concourse needs one."),
      private_image: flag("Pull that image with the `pull_username` and `pull_password` secrets."),
      run: text("A script for `sh -e`, run in the checkout, with `$PROJECT` and `$RELEASE` set."),
      env: map("Environment variables, taken as text."),
      secrets: map("Environment variables, each with the name of the platform's secret that fills it."),
    },
    "How the release's files are built.",
  ),
  files: list("What to sign: files, folders or patterns, relative to the checkout."),
  image: nested(
    {
      repository: text("Where it is pushed, such as `registry.example.com/app`. Its tag is the release's name."),
      context: text("The folder to build. Default: the checkout."),
      dockerfile: text("Relative to the checkout. Default: `Dockerfile` in `context`."),
    },
    "A container image to build, push and sign.",
  ),
  prefix: text("Put before each target's name. Default: `{name}/{release}`, or `{name}` for an image alone."),
  role: text("The delegation that signs. Default: the one named like the project, else the first that covers it."),
  keys: list("The Vault keys that the release job signs with. Default: the role's first."),
  custom: map("Fields to record with each target."),
  replace: flag("Allow other bytes under a name that is already published."),
  split_duties: flag("Hold only the role's own keys, and leave publishing to the refresh job."),
  platforms: field(
    "list",
    oneOrMany(z.enum(["concourse", "github"])),
    "`concourse`, `github` or both. Default: each one that `pipelines` sets up and that can build `source`.",
  ),
  concourse: nested(
    {
      team: identifier("The team that owns the pipeline. Default: `pipelines.concourse.team`."),
      auto_approve: flag("Start approval jobs without a person."),
      ...additions,
    },
    "The project's Concourse pipeline.",
  ),
  github: nested(
    {
      runner: list("The build's `runs-on`. Default: `pipelines.github.runner`."),
      environment: identifier("The environment whose reviewers approve. Default: `tufseal-approval`."),
      ...additions,
    },
    "The project's GitHub workflow.",
  ),
};

const secret = (description: string) =>
  matching(/^\w[\w./:-]*$/, "must be the name of a secret, without brackets", description);

const uses = (action: string) => text(`In place of \`${action}\`.`);

export const pipelines = nested(
  {
    repository: text("The URL of the git repository that holds this config."),
    branch: matching(
      /^\w[\w./-]*$/,
      "must be a branch's name",
      "Its branch; on GitHub, the default one, since no other has schedules. Default: `main`.",
    ),
    path: text("The config's path in that repository. Default: its file name."),
    private: flag("Concourse reads an HTTPS `repository` with the `source_token` secret."),
    out: text("The folder that `generate` writes to. Default: `pipelines`."),
    prefix: identifier("Starts the name of each pipeline, workflow, policy and Vault role. Default: `tufseal`."),
    audience: text("The audience of identity tokens; on Concourse, `/` and the role follow. Default: `vault.address`."),
    apply: flag("Apply the config when it changes on `branch`. Default: true if `targets` has a key in Vault."),
    refresh: nested(
      {
        every: duration("Default: `6h`, or less where a lifetime or split duties ask for it."),
        fail_within: duration("Fail when a role that it cannot renew expires within this time. Default: `14d`."),
        renew: list("Roles that it renews besides `snapshot` and `timestamp`. It gets their keys."),
      },
      "The timed job that renews roles and publishes parked changes.",
    ),
    secrets: nested(
      {
        s3_access_key_id: secret("For an `s3://` store without `s3.role_arn`."),
        s3_secret_access_key: secret("Goes with `s3_access_key_id`."),
        git_token: secret("For a `git+https://` store."),
        git_private_key: secret("For a `git+ssh://` store."),
        http_token: secret("For reading `url`. Used only if it is named here, or `http.token` is set."),
        registry_username: secret("For pushing and reading a project's image."),
        registry_password: secret("Goes with `registry_username`."),
        pull_username: secret("For pulling a `private_image`."),
        pull_password: secret("Goes with `pull_username`."),
        source_token: secret("For Concourse to read a `private` HTTPS repository."),
        source_private_key: secret("For Concourse to read a repository over SSH."),
      },
      "Names of the platform's secrets. Default: `tufseal_` and the key, in capitals on GitHub.",
    ),
    concourse: nested(
      {
        image: text("The tufseal image, as `NAME:TAG`."),
        private_image: flag("Pull that image with the `pull_username` and `pull_password` secrets."),
        url: text("Concourse's external URL, which issues its tokens. Default: `CONCOURSE_URL` when Vault is set up."),
        team: identifier("The team that owns the pipelines. Default: `main`."),
        auth_mount: mount("concourse"),
        image_builder: text("The task image that builds images. Default: `concourse/oci-build-task`."),
        refresh_template: text("A YAML file that is merged over the refresh pipeline, as for an alert when it fails."),
      },
      "Write Concourse pipelines.",
    ),
    github: nested(
      {
        action: text("The tufseal Action, as `uses:` names it. A commit hash is kept as a pin."),
        host: text("The host of an Enterprise Server. Default: `github.com`."),
        issuer: text("The issuer of identity tokens. Default: the usual one for `host`."),
        auth_mount: mount("github"),
        runner: list("`runs-on`. Default: `ubuntu-latest`."),
        workflows: text("Write this repository's own workflows to this folder, such as `.github/workflows`."),
        refresh_template: text("A YAML file that is merged over the refresh workflow, as for an alert when it fails."),
        uses: nested(
          {
            checkout: uses("actions/checkout@v6"),
            upload_artifact: uses("actions/upload-artifact@v7"),
            download_artifact: uses("actions/download-artifact@v8"),
            docker_login: uses("docker/login-action@v4"),
            docker_build: uses("docker/build-push-action@v7"),
          },
          "Pins for the other actions, each as `uses:` names it.",
        ),
      },
      "Write GitHub workflows.",
    ),
  },
  "What `generate` writes.",
);
