import * as z from "zod/mini";
import { field, flag, list, map, nested, text } from "../schema/fields.ts";

const steps = (description: string) => field("list", z.array(z.record(z.string(), z.unknown())), description);

const hooks = (platform: string) =>
  nested(
    {
      before_build: steps("Steps that run after the checkout and before the build."),
      after_build: steps("Steps that run after the build and before signing. They hold no signing identity."),
      after_publish: steps("Steps that run once the release has been fetched and verified."),
      template: text("A YAML file that is merged over the generated one."),
    },
    `Your own additions to the project's ${platform}.`,
  );

/** What a project may set for itself, or take from `defaults`. */
export const projectSettings = {
  source: text("The git repository that is released."),
  tags: text("Each tag that matches this pattern is a release. Default: `v*`."),
  private: flag("Concourse needs the `source_token` or `source_key` secret to read `source`."),
  build: nested(
    {
      image: text("The container image that the build runs in."),
      run: text("A shell script, run in the checkout. `$RELEASE` is the release's name."),
      env: map("Environment variables, taken as text."),
      secrets: map("Environment variables, each with the name of the platform's secret that fills it."),
    },
    "How the release is built.",
  ),
  files: list("What to sign: files, folders or patterns, relative to the checkout."),
  prefix: text("Put before each file's name. Default: `{name}/{release}`."),
  image: nested(
    {
      repository: text("Where the image is pushed, such as `registry.example.com/app`. Its tag is the release's name."),
      context: text("The folder to build. Default: the checkout."),
      dockerfile: text("Default: `Dockerfile` in `context`."),
      prefix: text("Put before the image's name. Default: `{name}`."),
    },
    "A container image to build, push and sign.",
  ),
  role: text("The delegation that signs. Default: the first one that covers the project's names."),
  custom: map("Fields to record with each target."),
  replace: flag("Allow other bytes under a name that is already published."),
  split_duties: flag("Hold only the role's own key, and leave publishing to the refresh job."),
  platforms: field("list", z.array(z.enum(["concourse", "github"])), "Default: each one that `pipelines` sets up."),
  concourse: hooks("pipeline"),
  github: hooks("workflow"),
};

export const pipelines = nested(
  {
    repository: text("The git repository that holds this config."),
    concourse: nested({ image: text("The tufseal image, built from its Dockerfile.") }, "Write Concourse pipelines."),
    github: nested({ action: text("The tufseal Action, as `uses:` names it.") }, "Write GitHub workflows."),
  },
  "What `generate` writes.",
);
