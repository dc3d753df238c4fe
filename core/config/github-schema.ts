import * as z from "zod/mini";
import { duration, flag, list, nested, text } from "../schema/fields.ts";
import { additions, identifier, matching, mount } from "./pipeline-fields.ts";

const uses = (action: string) => text(`In place of \`${action}\`.`);
const id = (description: string) => matching(/^[1-9]\d*$/, "must be the number that GitHub gives as id", description);

export const githubProject = nested(
  {
    workflow: matching(
      /^([\w.-]|\{name\})+\.ya?ml$/,
      "must be the name of a file in .github/workflows, as in release.yml",
      "A workflow of your own in `source`, such as `release.yml`, in place of `build`.",
    ),
    runner: list("The build's `runs-on`. Default: `pipelines.github.runner`."),
    environment: identifier("The environment whose reviewers approve. Default: `tufseal-approval`."),
    auto_approve: flag("Let approval jobs sign without checking that a second person has reviewed the run."),
    repository_id: id("The ID of `source`, which Vault requires. Default: `setup.sh` looks it up."),
    owner_id: id("The ID of its owner, which Vault then requires of all that owner's repositories."),
    timeout: duration("The time-out of the build, and of your own steps. Default: `2h`."),
    ...additions(z.unknown()),
  },
  "The project's GitHub workflow.",
);

export const githubPipelines = nested(
  {
    action: text("The tufseal Action, as `uses:` names it. A commit hash is kept as a pin."),
    host: text("The host of an Enterprise Server, or `NAME.ghe.com`. Default: `github.com`."),
    issuer: text("The issuer of identity tokens. Default: the usual one for `host`."),
    repository_id: id("The ID of `pipelines.repository`, which Vault requires. Default: `setup.sh` looks it up."),
    owner_id: id("The ID of its owner, which Vault then requires of all that owner's repositories."),
    pages: flag(
      "Ask for a Pages build after publishing to a git store in the job's repository. Default: true with `url`.",
    ),
    require_reviewers: flag(
      "The promote, revoke and reject jobs refuse to run in an environment without required reviewers. Default: true.",
    ),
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
);
