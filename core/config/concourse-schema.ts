import * as z from "zod/mini";
import { field, flag, nested, oneOrMany, text } from "../schema/fields.ts";
import { anyYaml11 } from "../schema/shape.ts";
import { additions, identifier, matching, mount } from "./pipeline-fields.ts";

export const concourseProject = nested(
  {
    job: matching(
      /^([\w.-]|\{name\})+\/([\w.-]|\{name\})+$/,
      "must be a pipeline's name, a slash and a job's name, as in app/release",
      "A job of your own, as `PIPELINE/JOB`, in place of `build`.",
    ),
    team: identifier("The team that owns the pipeline. Default: `pipelines.concourse.team`."),
    auto_approve: flag("Start approval jobs without a person."),
    allow_task_files: flag("Allow your steps to name a task's `file`. Whoever can edit that file can then sign."),
    old_tags: field(
      "list",
      oneOrMany(z.string().check(z.regex(/^[\w*@][\w.*/@+-]*$/, "may hold only letters, digits, * and . _ - / @ +"))),
      "Tags, or patterns, to release although they are older than the pipeline.",
    ),
    ...additions(anyYaml11),
  },
  "The project's Concourse pipeline.",
);

export const concoursePipelines = nested(
  {
    image: text("The tufseal image, as `NAME:TAG`."),
    private_image: flag("Pull that image with the `pull_username` and `pull_password` secrets."),
    url: text("Concourse's external URL, which issues its tokens. Default: `CONCOURSE_URL` when Vault is set up."),
    team: identifier("The team that owns the pipelines. Default: `main`."),
    worker_role: field(
      "list",
      oneOrMany(z.string().check(z.regex(/^arn:[\w-]+:iam::\d{12}:\S+$/, "must be the ARN of an AWS role or user"))),
      "The workers' own AWS role, which the generated trust policy lets assume `s3.role_arn`.",
    ),
    auth_mount: mount("concourse"),
    image_builder: text("The task image that builds images. Default: `concourse/oci-build-task`."),
    refresh_template: text("A YAML file that is merged over the refresh pipeline, as for an alert when it fails."),
  },
  "Write Concourse pipelines.",
);
